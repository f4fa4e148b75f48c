"""The things that are computed and stored: P-value tables, thresholds, a procedure's runs, and their survivors."""

from dataclasses import dataclass, is_dataclass
from typing import Any, Literal, NamedTuple

from hcwatch.procedures.registry import ProcedureSpec
from hcwatch.simulation.alarm_probability import AlarmProbability
from hcwatch.simulation.change import Shape
from hcwatch.simulation.following import LONGEST_RUN
from hcwatch.simulation.scenario import Scenario
from hcwatch.simulation.splitting.effort import Effort
from hcwatch.streams.spec import NoiseSpec, StreamSpec

EXCEEDANCE_LEVELS = tuple(10 ** (-k / 2) for k in range(1, 13))
# Stores hold keys that were made without these fields.
_LEFT_OUT_IF_NONE = {"table_windows", "noise", "n_streams", "shape", "alarm_probability", "effort", "is_followed"}
TARGETS_IN_A_VALIDATION = 3
_HORIZONS_TO_AN_ALARM = 10


@dataclass(frozen=True)
class Table:
    stream: StreamSpec


@dataclass(frozen=True)
class Threshold:
    null: "Run"
    n_trials: int
    target_arl: float | None
    alarm_probability: AlarmProbability | None = None  # in its place
    is_followed: Literal[True] | None = None  # whether it also rests on the null runs' survivors

    @property
    def arl(self) -> float:
        """The target, or what the probability comes to if run lengths are exponential."""
        if self.alarm_probability:
            return self.alarm_probability.arl
        assert self.target_arl is not None
        return self.target_arl

    @property
    def sample(self) -> "Sample":
        return Sample(self.null, self.n_trials)

    @property
    def survivors(self) -> "Survivors | None":
        return Survivors(self.null, self.n_trials, self.target_arl) if self.is_followed else None


@dataclass(frozen=True)
class Run:
    """One procedure on a scenario's trials, which are stored in ranges so that more can be added.

    A trial gives its record highs, its stop, or at `times` (all, if empty) its values or counts of small P-values.
    A stop with a `level` also counts the streams that are named at the alarm. A trial of splitting is a repeat.
    """

    mode: Literal["records", "stops", "values", "exceedances", "splitting"]
    scenario: Scenario
    procedure: ProcedureSpec
    last_time: int
    calibrated: Threshold | None = None
    given: tuple[tuple[float, ...], ...] = ()
    times: tuple[int, ...] = ()
    level: float | None = None
    effort: Effort | None = None  # of splitting

    @property
    def last_step(self) -> int:
        """Validation runs that are long for their ARL go on past `last_time`: the few that get there cost little."""
        threshold = self.calibrated
        if not threshold or not threshold.target_arl or self.scenario.purpose != "validation":
            return self.last_time
        is_long = self.last_time >= TARGETS_IN_A_VALIDATION * threshold.target_arl
        if is_long and threshold.null.scenario.noise == self.scenario.noise:
            return min(_HORIZONS_TO_AN_ALARM * self.last_time, LONGEST_RUN)
        return self.last_time


@dataclass(frozen=True)
class Survivors:
    """Null runs followed past their horizon: at all thresholds up to that of a target, or else at one."""

    run: Run
    n_trials: int
    target_arl: float | None = None
    calibrated: Threshold | None = None
    given: tuple[tuple[float, ...], ...] = ()

    @property
    def sample(self) -> "Sample":
        return Sample(self.run, self.n_trials)


class Sample(NamedTuple):
    """The first trials of a run."""

    run: Run
    n_trials: int


Item = Table | Threshold | Run | Survivors
Need = Table | Threshold | Sample | Survivors


def item_and_count(need: Need) -> tuple[Item, int]:
    """Anything but a sample counts as one trial."""
    return (need.run, need.n_trials) if isinstance(need, Sample) else (need, 1)


def inputs_of(item: Item) -> list[Need]:
    """What the item is computed from."""
    if isinstance(item, Table):
        return []
    if isinstance(item, Threshold):
        return [item.sample, item.survivors] if item.survivors else [item.sample]
    inputs: list[Need] = [item.sample] if isinstance(item, Survivors) else []
    if stream := (item.run if isinstance(item, Survivors) else item).procedure.stream:
        inputs.append(Table(stream))
    if item.calibrated:
        inputs.append(item.calibrated)
    return inputs


def run_simulated(item: Item) -> Run | None:
    """The run whose trials are simulated to compute the item, if any."""
    if isinstance(item, Survivors):
        return item.run
    return item if isinstance(item, Run) else None


def run_behind(item: Item) -> Run | None:
    """That run, or a threshold's null run."""
    return item.null if isinstance(item, Threshold) else run_simulated(item)


def noises_of(item: Item) -> list[NoiseSpec]:
    """The noise that computing the item draws, unless that is normal or none."""
    run = run_simulated(item)
    noise = item.stream.noise if isinstance(item, Table) else run and run.scenario.noise
    return [noise] if noise else []


def rule_of(item: Item) -> str:
    """The workflow's rule that makes the item."""
    if isinstance(item, Table):
        return "pvalue_table"
    if isinstance(item, Threshold):
        return "calibrate"
    if isinstance(item, Survivors):
        return "simulate_null" if item.target_arl else "validate"
    if item.scenario.is_null:
        return "validate" if item.scenario.purpose == "validation" else "simulate_null"
    return "simulate_alternative" if item.procedure.name in ("hc", "hc_2008") else "evaluate_baselines"


def as_json(value: Any, with_paths: bool = True) -> Any:
    """An item as JSON values. Without paths, a user's file is known by its digest, wherever it lies."""
    if isinstance(value, ProcedureSpec) and not with_paths:
        parameters = [(name, setting) for name, setting in value.parameters if name != "file"]
        return [value.name, parameters, as_json(value.stream, with_paths)]
    if isinstance(value, NoiseSpec) and not with_paths:
        where = ("file", "layout") if value.model == "replay" else ("file",)
        return [value.model, [(name, setting) for name, setting in value.parameters if name not in where]]
    if is_dataclass(value):
        fields = {name: as_json(getattr(value, name), with_paths) for name in value.__dataclass_fields__}
        return {name: each for name, each in fields.items() if each is not None or name not in _LEFT_OUT_IF_NONE}
    return value


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def _noise_from_json(owner: Any) -> NoiseSpec | None:
    fields = owner.get("noise")
    return NoiseSpec(fields["model"], _as_tuples(fields["parameters"])) if fields else None


def _stream_from_json(fields: Any) -> StreamSpec:
    return StreamSpec(**fields | {"noise": _noise_from_json(fields)})


def _scenario_from_json(fields: Any) -> Scenario:
    shape = Shape(**fields["shape"]) if "shape" in fields else None
    return Scenario(**fields | {"noise": _noise_from_json(fields), "shape": shape})


def _run_from_json(fields: Any) -> Run:
    procedure = fields["procedure"]
    stream = _stream_from_json(procedure["stream"]) if procedure["stream"] else None
    return Run(
        mode=fields["mode"],
        scenario=_scenario_from_json(fields["scenario"]),
        procedure=ProcedureSpec(procedure["name"], _as_tuples(procedure["parameters"]), stream),
        last_time=fields["last_time"],
        calibrated=_threshold_from_json(fields["calibrated"]) if fields["calibrated"] else None,
        given=_as_tuples(fields["given"]),
        times=tuple(fields["times"]),
        level=fields["level"],
        effort=Effort(**fields["effort"]) if "effort" in fields else None,
    )


def _threshold_from_json(fields: Any) -> Threshold:
    probability = AlarmProbability(**fields["alarm_probability"]) if "alarm_probability" in fields else None
    null = _run_from_json(fields["null"])
    return Threshold(null, fields["n_trials"], fields["target_arl"], probability, fields.get("is_followed"))


def _survivors_from_json(fields: Any) -> Survivors:
    calibrated = _threshold_from_json(fields["calibrated"]) if fields["calibrated"] else None
    run, given = _run_from_json(fields["run"]), _as_tuples(fields["given"])
    return Survivors(run, fields["n_trials"], fields["target_arl"], calibrated, given)


def item_from_json(fields: Any) -> Item:
    """The inverse of `as_json`."""
    if "mode" in fields:
        return _run_from_json(fields)
    if "run" in fields:
        return _survivors_from_json(fields)
    if "null" in fields:
        return _threshold_from_json(fields)
    return Table(_stream_from_json(fields["stream"]))
