"""An experiment as its arms, one for each procedure and cell of its grid, and the runs that an arm can ask for."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from hcwatch.errors import InputError
from hcwatch.procedures.registry import CUSTOM, PROCEDURES, ProcedureSpec
from hcwatch.simulation.calibration import too_few_runs, warm_up_of
from hcwatch.simulation.scenario import Scenario, shift_from_r
from hcwatch.simulation.theory import asymptotic_delay
from hcwatch.streams.registry import STATISTICS
from hcwatch.streams.spec import DEFAULT_TABLE_WINDOWS, MIN_ASSUMED_SHIFT, SETTLED_TABLE_WINDOWS, StreamSpec
from hcwatch.study.config.experiment import Simulated
from hcwatch.study.config.procedure import Procedure
from hcwatch.study.config.study import Config
from hcwatch.study.items import Need, Run, Sample, Threshold

MAX_ARMS = 20_000
# In the order of a Cell's fields.
GRID_KEYS = ("n_streams", "n_affected", "beta", "shift", "r", "sigma", "change_time", "statistic", "target_arl")
_DEFAULTS = {"null_trials": 500, "null_horizon": 5000, "window": 200, "table_windows": DEFAULT_TABLE_WINDOWS}


@dataclass(frozen=True)
class Cell:
    """One value of each grid key."""

    n_streams: int
    n_affected: int | None
    beta: float | None
    given_shift: float | None
    r: float | None
    sigma: float
    change_time: int
    statistic: str
    target_arl: float

    @property
    def shift(self) -> float | None:
        return self.given_shift if self.r is None else shift_from_r(self.r, self.n_streams)

    @property
    def asymptotic_delay(self) -> int | None:
        """A given count k and shift stand for beta = 1 - log k / log N and r = shift^2 / (2 log N)."""
        if self.n_streams < 2 or not self.shift:
            return None
        log_n = math.log(self.n_streams)
        beta = 1 - math.log(self.n_affected) / log_n if self.n_affected else self.beta
        r = self.r or self.shift**2 / (2 * log_n)
        if beta is None or r < 1e-12:
            return None
        return asymptotic_delay(r, beta, self.sigma)


@dataclass(frozen=True)
class Arm:
    seed: int
    name: str  # the experiment's
    experiment: Simulated
    entry: Procedure
    cell: Cell
    file_digests: Mapping[str, str] = field(compare=False)

    def setting(self, key: str, defaults: Mapping[str, Any] = _DEFAULTS) -> Any:
        """The procedure's own value, or else the experiment's, or else the default."""
        values = getattr(self.entry, key), getattr(self.experiment, key), defaults.get(key)
        return next((value for value in values if value is not None), None)

    def refusal(self, key: str, message: str) -> InputError:
        """An error about one of the experiment's keys."""
        return InputError(f"experiments.{self.name}.{key} {message}")

    def _assumed_shift(self, statistic: str) -> float:
        shift = self.experiment.assumed_shift or self.cell.shift
        if shift is None:
            raise self.refusal("shift", f"is missing; {statistic} needs shift, r or assumed_shift.")
        if shift < MIN_ASSUMED_SHIFT:
            raise self.refusal(
                "shift" if self.cell.r is None else "r",
                f"gives a shift of {shift:.3g}, and {statistic} assumes at least {MIN_ASSUMED_SHIFT}; "
                "set assumed_shift.",
            )
        return shift

    def stream(self, source: str | None = None) -> StreamSpec:
        """The cell's statistic, with P-values from the source, or else the experiment's, or else its default."""
        statistic = STATISTICS[self.cell.statistic]
        source = source or self.experiment.pvalues or next(iter(statistic.table_revisions))
        is_simulated, takes_table_windows = source == "monte_carlo", "table_windows" in statistic.parameters
        return StreamSpec(
            statistic=self.cell.statistic,
            pvalues=source,
            shift=self._assumed_shift(self.cell.statistic.upper()) if "shift" in statistic.parameters else None,
            window=self.setting("window") if "window" in statistic.parameters else None,
            two_sided="two_sided" in statistic.parameters and self.experiment.two_sided,
            paths=self.experiment.table_paths if is_simulated else None,
            seed=self.seed if is_simulated else None,
            table_windows=self.setting("table_windows") if is_simulated and takes_table_windows else None,
        )

    @cached_property
    def procedure(self) -> ProcedureSpec:
        entry = self.entry
        if entry.file is not None:
            own = entry.parameters or {}
            return ProcedureSpec.of(CUSTOM, self.stream(), file=entry.file, digest=self.file_digests[entry.file], **own)
        detector = PROCEDURES[entry.name]
        defaults = detector.defaults_at(self.cell.n_streams)
        parameters = {key: self.setting(key, defaults) for key in defaults if key != "shift"}
        if "shift" in defaults:
            parameters["shift"] = self._assumed_shift(entry.name)
        if entry.name == "oracle":
            if not self.changed.shift or self.changed.is_null:
                raise self.refusal("procedures", "has oracle, which needs a shift other than 0 and n_affected or beta.")
            parameters = {"shift": self.changed.shift, "n_affected": float(self.changed.mean_affected)}
        spec = ProcedureSpec.of(entry.name, self.stream() if detector.reads_pvalues else None, **parameters)
        if objection := detector.objection(self.cell.n_streams, **dict(spec.parameters)):
            raise self.refusal("procedures", f"has {entry.name} with n_streams {self.cell.n_streams}: {objection}.")
        return spec

    @cached_property
    def changed(self) -> Scenario:
        """The cell's streams, with its change."""
        cell = self.cell
        return Scenario(
            seed=self.seed,
            purpose="change",
            n_streams=cell.n_streams,
            n_affected=cell.n_affected,
            beta=cell.beta,
            shift=cell.shift or 0.0,
            sigma=cell.sigma,
            change_time=cell.change_time,
        )

    def unchanged(self, purpose: str) -> Scenario:
        """The cell's streams without a change. Each purpose has draws of its own."""
        return Scenario(self.seed, purpose, self.cell.n_streams)

    @property
    def last_time(self) -> int:
        """The step at which a trial with a change reaches the horizon."""
        return self.cell.change_time - 1 + self.experiment.horizon

    def past_the_warm_up(self, horizon: int) -> int:
        """Null runs of a statistic that starts keen last twice its warm-up at least, or its ARL would be misjudged."""
        stream = self.procedure.stream
        if stream and STATISTICS[stream.statistic].starts_keen:
            return max(horizon, 2 * warm_up_of(self.procedure))
        return horizon

    @property
    def null(self) -> Sample:
        """The record highs of the null runs that set thresholds."""
        horizon = self.past_the_warm_up(self.setting("null_horizon"))
        run = Run("records", self.unchanged("null"), self.procedure, horizon)
        return Sample(run, self.setting("null_trials"))

    @cached_property
    def given(self) -> tuple[tuple[float, ...], ...]:
        """The threshold, as times by components, if it is not calibrated."""
        return self.experiment.given_threshold(self)

    @cached_property
    def calibrated(self) -> Threshold | None:
        """The threshold for the target ARL, unless one is given."""
        if self.given:
            return None
        run, n_trials = self.null
        if reason := too_few_runs(n_trials, run.last_time, self.cell.target_arl):
            raise self.refusal("null_trials", f"is too small for {self.entry.label}: {reason}")
        return Threshold(run, n_trials, self.cell.target_arl)

    def to_the_alarm(self, scenario: Scenario, last_time: int) -> Run:
        """Trials that stop when the statistic exceeds the arm's threshold."""
        return Run("stops", scenario, self.procedure, last_time, self.calibrated, self.given)

    def values(self, scenario: Scenario, times: tuple[int, ...] = ()) -> Run:
        """Trials that give the statistic at these times, or at all up to the horizon."""
        return Run("values", scenario, self.procedure, max(times, default=self.last_time), times=times)

    @property
    def caution(self) -> str | None:
        """What a user who has not chosen the length of the P-value table should know."""
        stream = self.procedure.stream
        if not stream or not stream.table_windows or self.entry.table_windows or self.experiment.table_windows:
            return None
        return (
            f"{stream.statistic}'s P-values are tabled for {stream.table_windows} windows and are too small after "
            "that, which calibration allows for but which slows logp_sum, chen_chan and their like. Set "
            f"table_windows: {SETTLED_TABLE_WINDOWS} for P-values that are valid at all times, or "
            f"{stream.table_windows} to keep these."
        )

    def needs(self) -> list[Need]:
        """What its experiment asks for, if the procedure suits that kind."""
        experiment, label = self.experiment, self.entry.label
        if len(self.procedure.detector_class.components) > 1 and not experiment.takes_several_components:
            raise self.refusal("procedures", f"has {label}; a {experiment.kind} experiment needs a single statistic.")
        if len(self.given) > 1 and not experiment.takes_threshold_sequences:
            raise self.refusal("procedures", f"gives {label} a threshold sequence, which {experiment.kind} cannot use.")
        return experiment.needs(self)


def user_files(config: Config) -> list[str]:
    """The files of the users' procedures in all experiments."""
    simulated = [each for each in config.experiments.values() if isinstance(each, Simulated)]
    return sorted({entry.file for each in simulated for entry in each.procedures if entry.file is not None})


def arms_of(config: Config, file_digests: Mapping[str, str]) -> dict[str, list[Arm]]:
    """By experiment; none for one that simulates nothing."""
    arms: dict[str, list[Arm]] = {name: [] for name in config.experiments}
    count = 0
    for name, experiment in config.experiments.items():
        if not isinstance(experiment, Simulated):
            continue
        grids: list[tuple] = [getattr(experiment, key) or (None,) for key in GRID_KEYS]
        count += math.prod(map(len, grids)) * len(experiment.procedures)
        if count > MAX_ARMS:
            raise InputError(
                f"experiments.{name} brings cells times procedures to {count:,}; the limit is {MAX_ARMS:,}."
            )
        for values in itertools.product(*grids):
            cell = Cell(*values)
            arms[name] += [Arm(config.seed, name, experiment, one, cell, file_digests) for one in experiment.procedures]
    return arms
