"""The keys of a config, with their defaults and limits."""

import re
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, PlainValidator, model_validator

from hcwatch.procedures.registry import CUSTOM, PROCEDURES
from hcwatch.streams.spec import DEFAULT_PATHS, MAX_WINDOW, MIN_ASSUMED_SHIFT
from hcwatch.study.values import LIST, SORTED, KeyProblem, Section, choice, number, scalar


def checked_name(value: Any) -> str:
    text = str(value)
    if not text.strip() or len(text) > 80 or not text.isprintable():
        raise ValueError(f"is {text!r:.100}; a name has 1 to 80 printable characters.")
    return text


def _folder(value: Any) -> str:
    text = str(value)
    if isinstance(value, list | dict) or not text.strip() or not text.isprintable():
        raise ValueError(f"is {value!r:.100}; it must be the path of a folder.")
    if found := re.search(r"""[{}$`"'\\*?\[\]]|<\w+>|^[-~]|^\s|\s$""", text):
        raise ValueError(f"is {text!r}; {found.group()!r} there is not safe in a workflow's paths.")
    return text


Name = Annotated[str, PlainValidator(checked_name)]
Streams = Annotated[int, number(1, 10**7, whole=True)]
Trials = Annotated[int, number(2, 10**7, whole=True)]
TrialsOrNone = Annotated[int, number(0, 10**7, whole=True)]
Steps = Annotated[int, number(1, 10**8, whole=True)]
Share = Annotated[float, number(0, 1, above=True)]
Beta = Annotated[float, number(0, 1)]
Shift = Annotated[float, number(-100, 100)]
Strength = Annotated[float, number(0, 100, above=True)]
Level = Annotated[float, number(-1e300, 1e300)]
Statistic = Annotated[str, choice("cusum", "glr")]
PARAMETERS = ("alpha0", "window", "p0", "lambda1", "lambda2", "min_norm")


class Tunable(Section):
    """Keys that an experiment sets for all its procedures, and a procedure for itself."""

    alpha0: Share | None = None
    window: Annotated[int, number(1, MAX_WINDOW, whole=True)] | None = None
    p0: Annotated[float, number(1e-9, 1)] | None = None
    lambda1: Annotated[float, number(0, 100)] | None = None
    lambda2: Strength | None = None
    min_norm: Strength | None = None
    null_trials: Trials | None = None
    null_horizon: Steps | None = None
    validation_trials: TrialsOrNone | None = None
    validation_horizon: Steps | None = None


class Procedure(Tunable):
    name: Annotated[str, choice(*PROCEDURES, CUSTOM)]
    label: Name
    file: str | None = None
    parameters: dict[str, Annotated[Any, PlainValidator(scalar)]] | None = None
    threshold: Annotated[tuple[Annotated[tuple[Level, ...], LIST], ...], LIST] | None = None

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        if (self.name == CUSTOM) != (self.file is not None):
            raise KeyProblem("file", "is needed by a procedure of your own, and by no other.")
        if self.parameters and (
            self.name != CUSTOM or self.parameters.keys() & {"file", "digest", "name", "stream", "setting"}
        ):
            raise KeyProblem("parameters", "goes with file, and cannot hold file, digest, name, stream or setting.")
        detector = PROCEDURES.get(self.name)
        own = {*(detector.defaults if detector else ())}
        if not detector or detector.reads_pvalues:
            own.add("window")
        for key in self.model_fields_set & {*PARAMETERS} - own:
            raise KeyProblem(key, f"does not apply to {self.name}, which takes: {', '.join(sorted(own)) or 'none'}.")
        components = detector.components if detector else ("statistic",)
        if self.threshold and {len(row) for row in self.threshold_rows} != {len(components)}:
            raise KeyProblem("threshold", f"needs one number a step for each of: {', '.join(components)}.")
        return self

    @property
    def threshold_rows(self) -> tuple[tuple[float, ...], ...]:
        """Times by components. For CWS a flat list is one value for each component."""
        assert self.threshold
        if self.name == "cws" and all(len(row) == 1 for row in self.threshold):
            return (tuple(row[0] for row in self.threshold),)
        return self.threshold


def _entry(given: Any) -> Any:
    """A bare name or file is short for a mapping, and the label defaults to the name."""
    if isinstance(given, str):
        given = {"file" if given.endswith(".py") else "name": given}
    if not isinstance(given, dict):
        return given
    if "file" in given and str(given.get("name")).lower() not in PROCEDURES:
        stem = str(given["file"]).rpartition("/")[2].removesuffix(".py")
        return {"label": given.get("name", stem), **given, "name": CUSTOM}
    return {"label": str(given.get("name")).strip().lower().replace("-", "_").replace(" ", "_"), **given}


Procedures = Annotated[tuple[Annotated[Procedure, BeforeValidator(_entry)], ...], LIST]
_BOTH_HC = (Procedure(name="hc", label="hc"), Procedure(name="hc_2008", label="hc_2008"))


class Simulated(Tunable):
    """What all simulated experiments share."""

    needs_change: ClassVar[bool] = True
    kind: str
    n_streams: Annotated[tuple[Streams, ...], LIST, SORTED]
    n_affected: Annotated[tuple[Streams, ...], LIST, SORTED] | None = None
    beta: Annotated[tuple[Beta, ...], LIST, SORTED] | None = None
    shift: Annotated[tuple[Shift, ...], LIST, SORTED] | None = None
    r: Annotated[tuple[Strength, ...], LIST, SORTED] | None = None
    sigma: Annotated[tuple[Strength, ...], LIST, SORTED] = (1.0,)
    change_time: Annotated[tuple[Steps, ...], LIST, SORTED] = (1,)
    statistic: Annotated[tuple[Statistic, ...], LIST, SORTED] = ("cusum",)
    target_arl: Annotated[tuple[Annotated[float, number(1, 10**9, above=True)], ...], LIST, SORTED] = (5000.0,)
    pvalues: Annotated[str, choice("exact", "monte_carlo", "asymptotic")] | None = None
    table_paths: Annotated[int, number(10_000, 10**8, whole=True)] = DEFAULT_PATHS
    assumed_shift: Annotated[float, number(MIN_ASSUMED_SHIFT, 100)] | None = None
    two_sided: bool = True
    procedures: Procedures = _BOTH_HC
    trials: Trials = 500
    horizon: Steps = 1000

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for first, second in [("n_affected", "beta"), ("shift", "r")]:
            one, other = getattr(self, first), getattr(self, second)
            if one and other:
                raise KeyProblem(second, f"is {list(other)} and {first} is {list(one)}; give only one of them.")
            if not (one or other) and self.needs_change:
                raise KeyProblem(first, f"is missing; give {first} or {second}.")
        if self.n_affected and self.n_affected[-1] > self.n_streams[0]:
            message = f"has {self.n_affected[-1]}; it must be at most n_streams, which has {self.n_streams[0]}."
            raise KeyProblem("n_affected", message)
        if self.pvalues == "exact" and "glr" in self.statistic:
            raise KeyProblem("pvalues", "is exact, which only cusum has; glr takes monte_carlo or asymptotic.")
        labels = [procedure.label for procedure in self.procedures]
        for label in labels:
            if labels.count(label) > 1:
                raise KeyProblem("procedures", f"has {label} twice; give one of them another label.")
        return self


class Delays(Simulated):
    """The kinds that measure delays over a grid."""


class WithHistogram(Delays):
    histogram_r: Strength | None = None
    histogram_beta: Beta | None = None

    @model_validator(mode="after")
    def _on_the_grid(self) -> Self:
        for key, value, grid in [("r", self.histogram_r, self.r), ("beta", self.histogram_beta, self.beta)]:
            if value is not None and value not in (grid or ()):
                raise KeyProblem(f"histogram_{key}", f"is {value}; it must be one of the values of {key}.")
        return self


class Localisation(Delays):
    level: Share = 0.05


class SteadyState(Delays):
    change_time: Annotated[tuple[Steps, ...], LIST, SORTED] = (1, 301)


class Heteroscedastic(Delays):
    sigma: Annotated[tuple[Strength, ...], LIST, SORTED] = (0.5, 1.0, 2.0)


class PublishedThresholds(Delays):
    procedures: Procedures = tuple(
        Procedure(name=name, label=name) for name in ("hc", "logp_min", "logp_sum", "ssbh", "chen_chan", "xs", "chan")
    )


class Trajectory(Simulated):
    change_time: Annotated[tuple[Steps, ...], LIST, SORTED] = (2000,)
    horizon: Annotated[int, number(1, 10**6, whole=True)] = 1000
    histogram_delay: Steps = 100


class Survival(Simulated):
    needs_change = False
    thresholds: Annotated[tuple[Level, ...], LIST, SORTED] = (5.0,)


class DetectionProbability(Simulated):
    horizon: Annotated[int, number(1, 10_000, whole=True)] = 20
    level: Annotated[float, number(0, 0.5, above=True)] = 0.05


class Tradeoff(Simulated):
    pass


class PValueDiagnostics(Simulated):
    needs_change = False
    statistic: Annotated[tuple[Statistic, ...], LIST, SORTED] = ("cusum", "glr")
    procedures: Procedures = (Procedure(name="logp_min", label="logp_min"),)
    times: Annotated[tuple[Steps, ...], LIST, SORTED] = (1, 10, 300)


class Theory(Section):
    """Delay against beta at `r` for each `sigma`, and against r up to `max_r` for each `beta`."""

    kind: str
    r: Strength = 0.05
    sigma: Annotated[tuple[Strength, ...], LIST, SORTED] = (0.5, 1.0, 2.0)
    beta: Annotated[tuple[Beta, ...], LIST, SORTED] = (0.6, 0.75, 0.9)
    max_r: Strength = 0.25


Experiment = Simulated | Theory
KINDS: dict[str, type[Experiment]] = {
    "comparison": Delays,
    "trajectory": Trajectory,
    "theory": Theory,
    "survival": Survival,
    "delay_grid": WithHistogram,
    "convergence": WithHistogram,
    "detection_probability": DetectionProbability,
    "tradeoff": Tradeoff,
    "heteroscedastic": Heteroscedastic,
    "localisation": Localisation,
    "steady_state": SteadyState,
    "pvalue_diagnostics": PValueDiagnostics,
    "published_thresholds": PublishedThresholds,
}


def _experiment(given: Any) -> Experiment:
    if not isinstance(given, dict):
        raise ValueError(f"is {given!r:.80}; it must be a mapping of keys to values.")
    if "kind" not in given:
        raise KeyProblem("kind", f"is missing; allowed: {', '.join(KINDS)}.")
    try:
        kind = choice(*KINDS).func(given["kind"])
    except ValueError as error:
        raise KeyProblem("kind", str(error)) from None
    return KINDS[kind].model_validate(given | {"kind": kind})


class Config(Section):
    seed: Annotated[int, number(0, 2**53 - 1, whole=True)] = 1
    results_dir: Annotated[str, PlainValidator(_folder)] = "results"
    job_seconds: Annotated[float, number(0, 86_400, above=True)] | None = None
    experiments: dict[Name, Annotated[Any, PlainValidator(_experiment)]]

    @model_validator(mode="after")
    def _some_experiments(self) -> Self:
        if not 0 < len(self.experiments) <= 200:
            raise KeyProblem("experiments", f"has {len(self.experiments)} entries; it must have 1 to 200.")
        return self
