"""What is computed and stored: P-value tables, thresholds, a procedure's runs, their survivors, and recorded alarms."""

from dataclasses import dataclass, is_dataclass, replace
from functools import cache
from typing import Any, Literal, NamedTuple, get_args, get_type_hints

import numpy as np

from hcwatch.chain.filters.base import FilterSpec
from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.chain.statistics.spec import StreamSpec, UserStatistic
from hcwatch.simulation.alarm_probability import AlarmProbability
from hcwatch.simulation.following import LONGEST_RUN
from hcwatch.simulation.splitting.effort import Effort
from hcwatch.sources.families.mix import StreamGroup, groups_of
from hcwatch.sources.families.spec import FamilySpec, PartSpec, UserFamily
from hcwatch.sources.noise.base import NoiseSpec
from hcwatch.sources.recordings import RecordingSpec
from hcwatch.sources.scenario import Scenario

EXCEEDANCE_LEVELS = tuple(10 ** (-k / 2) for k in range(1, 13))
# Stores hold keys that were made without these fields.
_LEFT_OUT_IF_NONE = {
    "table_windows",
    "noise",
    "n_streams",
    "shape",
    "alarm_probability",
    "effort",
    "is_followed",
    "user",
    "family",
    "ratio",
    "duration",
    "change",
    "scoring",
    "filter",
    "training",
    "runs_per_set",
    "guarantee",
    "n_parts",
    "tilts_a_step",
    "shakes",
    "may_differ",
    "is_shuffled",
}
_GROUPS_IN_A_PART = 4
TARGETS_IN_A_VALIDATION = 3
_HORIZONS_TO_AN_ALARM = 10


@dataclass(frozen=True)
class NullLaw:
    stream: StreamSpec


@dataclass(frozen=True)
class Threshold:
    null: "Run"
    n_trials: int
    target_arl: float | None
    alarm_probability: AlarmProbability | None = None  # in its place
    is_followed: Literal[True] | None = None  # whether it also rests on the null runs' survivors
    guarantee: float | None = None  # the share of training sets that reach the target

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
        if (
            not threshold
            or not threshold.target_arl
            or self.scenario.purpose != "validation"
            or self.scenario.runs_per_set
        ):
            return self.last_time
        is_long = self.last_time >= TARGETS_IN_A_VALIDATION * threshold.target_arl
        if is_long and threshold.null.scenario.streams == self.scenario.streams:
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


@dataclass(frozen=True)
class RecordingRun:
    """One procedure's alarms on a recording: at its threshold and on added steps, or else at every level."""

    recording: RecordingSpec
    procedure: ProcedureSpec
    calibrated: Threshold | None
    given: tuple[tuple[float, ...], ...]
    rest: int  # rows after an alarm
    steps: tuple[tuple[int, int], ...] = ()  # the row and the stream of each, in the order of rows
    step_size: float = 0.0
    at_every_level: bool = False


class Sample(NamedTuple):
    """The first trials of a run."""

    run: Run
    n_trials: int


Item = NullLaw | Threshold | Run | Survivors | RecordingRun
Need = NullLaw | Threshold | Sample | Survivors | RecordingRun


def item_and_count(need: Need) -> tuple[Item, int]:
    """Anything but a sample counts as one trial."""
    return (need.run, need.n_trials) if isinstance(need, Sample) else (need, 1)


def inputs_of(item: Item) -> list[Need]:
    """What the item is computed from."""
    if isinstance(item, NullLaw):
        return []
    if isinstance(item, Threshold):
        return [item.sample, item.survivors] if item.survivors else [item.sample]
    inputs: list[Need] = [item.sample] if isinstance(item, Survivors) else []
    if stream := (item.run if isinstance(item, Survivors) else item).procedure.stream:
        inputs.append(NullLaw(stream))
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
    noise = item.stream.noise if isinstance(item, NullLaw) else run and run.scenario.noise
    return [noise] if noise else []


def family_of(item: Item) -> FamilySpec | None:
    """The family of the streams that computing the item is about."""
    run = run_simulated(item)
    return item.stream.family if isinstance(item, NullLaw) else run.scenario.family if run else None


def users_code_of(item: Item) -> set[tuple[str, str]]:
    """The users' Python files that computing the item runs, each with its digest."""
    run = item if isinstance(item, RecordingRun) else run_simulated(item)
    stream = item.stream if isinstance(item, NullLaw) else run and run.procedure.stream
    specs = [
        run and run.procedure,
        run and run.procedure.filter,
        *(each for each in noises_of(item) if each.model == "custom"),
    ]
    uses = [dict(spec.parameters) for spec in specs if spec]
    uses += [vars(stream.user)] if stream and stream.user else []
    uses += [vars(user) for user in family.users] if (family := family_of(item)) else []
    return {(use["file"], use["digest"]) for use in uses if "file" in use}


def diagnosed_groups(scenario: Scenario) -> list[StreamGroup]:
    """The streams whose small P-values are counted together: all, or in a family those with close parameters."""
    if scenario.family is None:
        return [StreamGroup(PartSpec("normal"), np.arange(scenario.n_streams), None)]
    return groups_of(scenario.family, scenario.n_streams, _GROUPS_IN_A_PART)


def rule_of(item: Item) -> str:
    """The workflow's rule that makes the item."""
    if isinstance(item, NullLaw):
        return "pvalue_table"
    if isinstance(item, Threshold):
        return "calibrate"
    if isinstance(item, Survivors):
        return "simulate_null" if item.target_arl else "validate"
    if isinstance(item, RecordingRun):
        return "watch_recording"
    if item.scenario.is_null:
        return "validate" if item.scenario.purpose == "validation" else "simulate_null"
    return "simulate_alternative" if item.procedure.stage_class.is_higher_criticism else "evaluate_baselines"


def _without(parameters: tuple[tuple[str, Any], ...], *names: str) -> list[tuple[str, Any]]:
    return [(name, setting) for name, setting in parameters if name not in names]


def as_json(value: Any, with_paths: bool = True) -> Any:
    """An item as JSON values. Without paths, a user's file is known by its digest, wherever it lies."""
    if isinstance(value, ProcedureSpec) and not with_paths:
        first = [as_json(each, with_paths) for each in (value.scoring, value.filter) if each]
        return [value.name, _without(value.parameters, "file"), as_json(value.stream, with_paths), *first]
    if isinstance(value, FilterSpec) and not with_paths:
        return [value.name, _without(value.parameters, "file"), value.is_for_a_fall]
    if isinstance(value, NoiseSpec) and not with_paths:
        where = ("file", "layout") if value.model == "replay" else ("file",)
        return [value.model, _without(value.parameters, *where)]
    if isinstance(value, UserStatistic | UserFamily) and not with_paths:
        return as_json(replace(value, file=""))
    if isinstance(value, RecordingSpec) and not with_paths:
        return value.digest
    if isinstance(value, FamilySpec):
        return {"parts": [as_json(part, with_paths) for part in value.parts]}
    if is_dataclass(value):
        fields = {name: as_json(getattr(value, name), with_paths) for name in value.__dataclass_fields__}
        return {name: each for name, each in fields.items() if each is not None or name not in _LEFT_OUT_IF_NONE}
    return value


@cache
def _field_classes(kind: Any) -> dict[str, Any]:
    """For each field, the dataclass that it may hold, if any."""
    return {
        name: next((each for each in (hint, *get_args(hint)) if is_dataclass(each)), None)
        for name, hint in get_type_hints(kind).items()
    }


def _from_json(kind: Any, value: Any) -> Any:
    """Numbers keep their types, on which keys depend."""
    if isinstance(value, dict):
        return kind(**{name: _from_json(_field_classes(kind)[name], each) for name, each in value.items()})
    return tuple(_from_json(kind, each) for each in value) if isinstance(value, list) else value


def item_from_json(fields: Any) -> Item:
    """The inverse of `as_json`."""
    kinds = {"mode": Run, "run": Survivors, "null": Threshold, "stream": NullLaw, "recording": RecordingRun}
    return _from_json(next(kind for field, kind in kinds.items() if field in fields), fields)
