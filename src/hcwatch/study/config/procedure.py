"""The keys of one entry in an experiment's `procedures`."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from hcwatch.chain.procedures.base import Procedure
from hcwatch.chain.procedures.custom import RESERVED_PARAMETERS
from hcwatch.chain.procedures.registry import CUSTOM, PROCEDURES, ProcedureSpec
from hcwatch.chain.statistics.spec import MAX_WINDOW, MIN_ASSUMED_SHIFT, SETTLED_TABLE_WINDOWS
from hcwatch.study.config.entries import Parameters, stem_of
from hcwatch.study.config.filter import Filters
from hcwatch.study.config.statistic import Statistics
from hcwatch.study.config.values import (
    LIST,
    KeyProblem,
    Level,
    Name,
    Section,
    Steps,
    Swept,
    Trials,
    as_word,
    choice,
    number,
    sweep,
)

_PARAMETERS = {
    "alpha0",
    "window",
    "table_windows",
    "p0",
    "lambda1",
    "lambda2",
    "min_norm",
    "direction",
    "top",
    "smoothing",
    "explained",
    "assumed_shift",
    "assumed_ratio",
    "assumed_family",
    "statistic",
}
Arl = Annotated[float, number(1, 10**9, above=True)]
Ratio = number(1e-6, 10**6)
Way = Annotated[str, choice("direct", "splitting")]
Repeats = Annotated[int, number(4, 10_000, whole=True)]


class Tunable(Section):
    """Keys that an experiment sets for all its procedures, and a procedure for itself."""

    alpha0: Annotated[Swept[float], sweep(number(0, 1, above=True))] = None
    window: Annotated[Swept[int], sweep(number(1, MAX_WINDOW, whole=True))] = None
    table_windows: Annotated[Swept[int], sweep(number(1, SETTLED_TABLE_WINDOWS, whole=True))] = None
    p0: Annotated[Swept[float], sweep(number(1e-9, 1))] = None
    lambda1: Annotated[Swept[float], sweep(number(0, 100))] = None
    lambda2: Annotated[Swept[float], sweep(number(0, 100, above=True))] = None
    min_norm: Annotated[Swept[float], sweep(number(0, 100, above=True))] = None
    direction: Annotated[Swept[str], sweep(choice("up", "both"))] = None
    top: Annotated[Swept[int], sweep(number(1, 10**7, whole=True))] = None
    assumed_shift: Annotated[Swept[float], sweep(number(MIN_ASSUMED_SHIFT, 100))] = None
    null_trials: Trials | None = None
    null_horizon: Steps | None = None
    validation_trials: Annotated[int, number(0, 10**7, whole=True)] | None = None
    validation_horizon: Steps | None = None
    calibration: Way | None = None
    validation_by: Way | None = None
    splitting_repeats: Repeats | None = None
    validation_repeats: Repeats | None = None
    split_to: Arl | None = None
    assumed_ratio: Annotated[Swept[float], sweep(Ratio)] = None
    assumed_family: Annotated[Swept[str], sweep(choice("own", "normal"))] = None
    filter: Filters | None = None
    guarantee: Annotated[Swept[float], sweep(number(0.5, 0.999))] = None
    training_sets: Annotated[int, number(10, 10**5, whole=True)] | None = None
    runs_per_set: Annotated[int, number(8, 10**4, whole=True)] | None = None
    smoothing: Annotated[Swept[float], sweep(number(0.001, 1))] = None
    explained: Annotated[Swept[float], sweep(number(0, 1, above=True, below=True))] = None
    splitting_error: Annotated[float, number(0, 1, above=True, below=True)] | None = None
    max_repeats: Repeats | None = None

    @model_validator(mode="after")
    def _one_assumed_change(self) -> Self:
        if self.assumed_shift and self.assumed_ratio:
            raise KeyProblem("assumed_ratio", "is given, and so is assumed_shift; give only one of them.")
        return self


class ProcedureEntry(Tunable):
    name: Annotated[str, choice(*PROCEDURES, CUSTOM)]
    label: Name
    file: str | None = None
    parameters: Parameters | None = None
    statistic: Statistics | None = None
    threshold: Annotated[tuple[Annotated[tuple[Level, ...], LIST], ...], LIST] | None = None

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        if (self.name == CUSTOM) != (self.file is not None):
            raise KeyProblem("file", "is needed by a procedure of your own, and by no other.")
        if self.parameters and (self.name != CUSTOM or self.parameters.keys() & RESERVED_PARAMETERS):
            raise KeyProblem("parameters", "goes with file, and cannot hold file, digest, name, stream or setting.")
        stage = self.stage_class
        own = stage.defaults.keys() & _PARAMETERS
        if stage.reads_pvalues:
            own |= {"window", "table_windows", "assumed_shift", "assumed_ratio", "statistic"}
        elif "shift" in stage.defaults:
            own |= {"assumed_shift", "assumed_ratio"}
        if not (stage.is_oracle or stage.own_threshold):
            own.add("assumed_family")
        if stage.own_threshold and (idle := self.model_fields_set & {"filter", "threshold", "guarantee"}):
            raise KeyProblem(min(idle), f"does not apply to {self.name}, which has its own filter and threshold.")
        if foreign := (self.model_fields_set & _PARAMETERS) - own:
            takes = ", ".join(sorted(own)) or "none"
            raise KeyProblem(min(foreign), f"does not apply to {self.name}, which takes: {takes}.")
        if any(len(row) != len(stage.components) for row in self.threshold_rows):
            raise KeyProblem("threshold", f"needs one number a step for each of: {', '.join(stage.components)}.")
        return self

    @property
    def stage_class(self) -> type[Procedure]:
        return ProcedureSpec(self.name).stage_class

    @property
    def threshold_rows(self) -> tuple[tuple[float, ...], ...]:
        """Times by components; empty if none is given. With several components, a flat list has a value for each."""
        if not self.threshold:
            return ()
        if len(self.stage_class.components) > 1 and all(len(row) == 1 for row in self.threshold):
            return (tuple(value for (value,) in self.threshold),)
        return self.threshold


def _spelt_out(given: Any) -> Any:
    """A bare name or file is short for a mapping, and the label defaults to the name."""
    if isinstance(given, str):
        given = {"file": given} if given.endswith(".py") else {"name": given}
    if not isinstance(given, dict):
        return given
    built_in = PROCEDURES.get(str(given.get("name")).lower())
    if "file" in given and (built_in is None or built_in.may_label_a_file):
        return {"label": given.get("name", stem_of(given["file"])), **given, "name": CUSTOM}
    return {"label": as_word(given.get("name")), **given}


Procedures = Annotated[tuple[Annotated[ProcedureEntry, BeforeValidator(_spelt_out)], ...], LIST]


def procedures_named(*names: str) -> tuple[ProcedureEntry, ...]:
    """Built-in procedures with their default keys."""
    return tuple(ProcedureEntry(name=name, label=name) for name in names)
