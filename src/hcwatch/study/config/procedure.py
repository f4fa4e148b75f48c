"""The keys of one entry in an experiment's `procedures`."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PlainValidator, model_validator

from hcwatch.procedures.custom import RESERVED_PARAMETERS
from hcwatch.procedures.registry import CUSTOM, PROCEDURES
from hcwatch.streams.spec import MAX_WINDOW, MIN_ASSUMED_SHIFT, SETTLED_TABLE_WINDOWS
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
    scalar,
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
    "assumed_shift",
}
# Beside a file, these names are labels: configs that gave them to users' own procedures keep working.
_ALSO_LABELS = {"mei", "multiscale"}
Arl = Annotated[float, number(1, 10**9, above=True)]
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


class Procedure(Tunable):
    name: Annotated[str, choice(*PROCEDURES, CUSTOM)]
    label: Name
    file: str | None = None
    parameters: dict[str, Annotated[Any, sweep(PlainValidator(scalar))]] | None = None
    threshold: Annotated[tuple[Annotated[tuple[Level, ...], LIST], ...], LIST] | None = None

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        if (self.name == CUSTOM) != (self.file is not None):
            raise KeyProblem("file", "is needed by a procedure of your own, and by no other.")
        if self.parameters and (self.name != CUSTOM or self.parameters.keys() & RESERVED_PARAMETERS):
            raise KeyProblem("parameters", "goes with file, and cannot hold file, digest, name, stream or setting.")
        detector = PROCEDURES.get(self.name)
        own = detector.defaults.keys() & _PARAMETERS if detector else set()
        if not detector or detector.reads_pvalues:
            own |= {"window", "table_windows", "assumed_shift"}
        elif "shift" in detector.defaults:
            own.add("assumed_shift")
        if foreign := (self.model_fields_set & _PARAMETERS) - own:
            takes = ", ".join(sorted(own)) or "none"
            raise KeyProblem(min(foreign), f"does not apply to {self.name}, which takes: {takes}.")
        if any(len(row) != len(self._components) for row in self.threshold_rows):
            raise KeyProblem("threshold", f"needs one number a step for each of: {', '.join(self._components)}.")
        return self

    @property
    def _components(self) -> tuple[str, ...]:
        return ("statistic",) if self.name == CUSTOM else PROCEDURES[self.name].components

    @property
    def threshold_rows(self) -> tuple[tuple[float, ...], ...]:
        """Times by components; empty if none is given. With several components, a flat list has a value for each."""
        if not self.threshold:
            return ()
        if len(self._components) > 1 and all(len(row) == 1 for row in self.threshold):
            return (tuple(value for (value,) in self.threshold),)
        return self.threshold


def _spelt_out(given: Any) -> Any:
    """A bare name or file is short for a mapping, and the label defaults to the name."""
    if isinstance(given, str):
        given = {"file": given} if given.endswith(".py") else {"name": given}
    if not isinstance(given, dict):
        return given
    if "file" in given and str(given.get("name")).lower() not in PROCEDURES.keys() - _ALSO_LABELS:
        stem = str(given["file"]).rpartition("/")[2].removesuffix(".py")
        return {"label": given.get("name", stem), **given, "name": CUSTOM}
    return {"label": as_word(given.get("name")), **given}


Procedures = Annotated[tuple[Annotated[Procedure, BeforeValidator(_spelt_out)], ...], LIST]


def procedures_named(*names: str) -> tuple[Procedure, ...]:
    """Built-in procedures with their default keys."""
    return tuple(Procedure(name=name, label=name) for name in names)
