"""An experiment as its arms, one for each procedure and cell of its grid, and the items that each arm needs."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from hcwatch.errors import InputError
from hcwatch.procedures.custom import file_hash
from hcwatch.procedures.registry import CUSTOM, PROCEDURES, ProcedureSpec
from hcwatch.simulation.calibration import too_few_runs
from hcwatch.simulation.scenario import Scenario, shift_from_r
from hcwatch.streams.spec import MIN_ASSUMED_SHIFT, StreamSpec
from hcwatch.study import published, schema
from hcwatch.study.items import Need, Run, Threshold
from hcwatch.study.schema import Config, Procedure, Simulated

MAX_ARMS = 20_000
_DEFAULTS = {"null_trials": 500, "null_horizon": 5000, "window": 200}
_MOST_DEFAULT_VALIDATION_TRIALS = 400


@dataclass(frozen=True)
class Cell:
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


@dataclass(frozen=True)
class Arm:
    seed: int
    name: str
    experiment: Simulated
    entry: Procedure
    cell: Cell

    def setting(self, key: str) -> Any:
        """The procedure's own value, or else the experiment's, or else the default."""
        values = getattr(self.entry, key), getattr(self.experiment, key), _DEFAULTS.get(key)
        return next((value for value in values if value is not None), None)

    def _refuse(self, key: str, message: str) -> InputError:
        return InputError(f"experiments.{self.name}.{key} {message}")

    def stream(self, source: str | None = None) -> StreamSpec:
        experiment, is_cusum = self.experiment, self.cell.statistic == "cusum"
        source = source or experiment.pvalues or ("exact" if is_cusum else "monte_carlo")
        paths, seed = (experiment.table_paths, self.seed) if source == "monte_carlo" else (None, None)
        if not is_cusum:
            return StreamSpec("glr", source, None, self.setting("window"), experiment.two_sided, paths, seed)
        shift = experiment.assumed_shift or self.cell.shift
        if shift is None:
            raise self._refuse("shift", "is missing; CUSUM needs shift, r or assumed_shift.")
        if shift < MIN_ASSUMED_SHIFT:
            message = (
                f"gives a shift of {shift:.3g}, and CUSUM assumes at least {MIN_ASSUMED_SHIFT}; set assumed_shift."
            )
            raise self._refuse("shift" if self.cell.r is None else "r", message)
        return StreamSpec("cusum", source, shift, paths=paths, seed=seed)

    @cached_property
    def procedure(self) -> ProcedureSpec:
        entry = self.entry
        if entry.name == CUSTOM:
            assert entry.file
            parameters = {"file": entry.file, "digest": file_hash(entry.file), **(entry.parameters or {})}
            return ProcedureSpec.of(CUSTOM, self.stream(), **parameters)
        detector = PROCEDURES[entry.name]
        parameters = {key: self.setting(key) for key in detector.defaults if self.setting(key) is not None}
        if entry.name == "oracle":
            if not self.changed.shift or self.changed.is_null:
                raise self._refuse("procedures", "has oracle, which needs a shift other than 0 and n_affected or beta.")
            parameters = {"shift": self.changed.shift, "n_affected": float(self.changed.mean_affected)}
        spec = ProcedureSpec.of(entry.name, self.stream() if detector.reads_pvalues else None, **parameters)
        if objection := detector.objection(self.cell.n_streams, **dict(spec.parameters)):
            raise self._refuse("procedures", f"has {entry.name} with n_streams {self.cell.n_streams}: {objection}.")
        return spec

    @cached_property
    def changed(self) -> Scenario:
        cell = self.cell
        change = cell.n_affected, cell.beta, cell.shift or 0.0, cell.sigma, cell.change_time
        return Scenario(self.seed, "change", cell.n_streams, *change)

    def unchanged(self, purpose: str = "null") -> Scenario:
        return Scenario(self.seed, purpose, self.cell.n_streams)

    @property
    def last_time(self) -> int:
        return self.cell.change_time - 1 + self.experiment.horizon

    @property
    def null(self) -> tuple[Run, int]:
        run = Run("records", self.unchanged(), self.procedure, self.setting("null_horizon"))
        return run, self.setting("null_trials")

    @cached_property
    def given(self) -> tuple[tuple[float, ...], ...]:
        """The threshold, as times by components, if it is not calibrated."""
        if not isinstance(self.experiment, schema.PublishedThresholds):
            return self.entry.threshold_rows if self.entry.threshold else ()
        threshold = published.threshold(self.entry.name, self.cell.n_streams)
        if threshold is None:
            message = f"has {self.entry.name} with n_streams {self.cell.n_streams}; {published.COVERAGE}"
            raise self._refuse("procedures", message)
        return ((threshold,),)

    @cached_property
    def calibrated(self) -> Threshold | None:
        if self.given:
            return None
        run, n_trials = self.null
        if reason := too_few_runs(n_trials, run.last_time, self.cell.target_arl):
            raise self._refuse("null_trials", f"is too small for {self.entry.label}: {reason}")
        return Threshold(run, n_trials, self.cell.target_arl)

    def _stops(self, scenario: Scenario, last_time: int) -> Run:
        return Run("stops", scenario, self.procedure, last_time, self.calibrated, self.given)

    @property
    def validation(self) -> tuple[Run, int]:
        """Published thresholds owe nothing to the null runs, which therefore measure their ARL."""
        if isinstance(self.experiment, schema.PublishedThresholds):
            return self.null
        n_trials = self.setting("validation_trials")
        if n_trials is None:
            n_trials = min(self.setting("null_trials"), _MOST_DEFAULT_VALIDATION_TRIALS)
        horizon = self.setting("validation_horizon") or max(
            math.ceil(3 * self.cell.target_arl), self.setting("null_horizon")
        )
        return self._stops(self.unchanged("validation"), min(horizon, 10**9)), n_trials

    @property
    def delays(self) -> tuple[Run, int]:
        run = self._stops(self.changed, self.last_time)
        if isinstance(self.experiment, schema.Localisation):
            run = replace(run, level=self.experiment.level)
        return run, self.experiment.trials

    def values(self, changed: bool, times: tuple[int, ...] = ()) -> Run:
        scenario = self.changed if changed else self.unchanged("values")
        return Run("values", scenario, self.procedure, max(times, default=self.last_time), times=times)

    @property
    def histograms(self) -> tuple[Run, int]:
        """The statistic halfway to the change and some steps after it."""
        assert isinstance(self.experiment, schema.Trajectory)
        change_time = self.cell.change_time
        return self.values(
            True, (change_time // 2, change_time + self.experiment.histogram_delay)
        ), self.experiment.trials

    @property
    def changed_records(self) -> tuple[Run, int]:
        return Run("records", self.changed, self.procedure, self.last_time), self.experiment.trials

    @property
    def exceedances(self) -> dict[StreamSpec, Run]:
        assert isinstance(self.experiment, schema.PValueDiagnostics)
        sources = ["exact"] * (self.cell.statistic == "cusum") + ["monte_carlo", "asymptotic"]
        times, scenario = self.experiment.times, self.unchanged("values")
        return {
            stream: Run("exceedances", scenario, ProcedureSpec.of("logp_min", stream), times[-1], times=times)
            for stream in map(self.stream, sources)
        }

    def _check_fits_the_kind(self) -> None:
        experiment, label, detector = self.experiment, self.entry.label, self.procedure.detector_class
        if isinstance(experiment, schema.Localisation) and not detector.reads_pvalues:
            raise self._refuse("procedures", f"has {label}, which has no P-values to name streams by.")
        if len(detector.components) > 1 and not isinstance(experiment, schema.Delays | schema.Survival):
            raise self._refuse("procedures", f"has {label}; a {experiment.kind} experiment needs a single statistic.")
        if len(self.given) > 1 and not isinstance(experiment, schema.Delays):
            raise self._refuse("procedures", f"gives {label} a threshold sequence, which {experiment.kind} cannot use.")
        if isinstance(experiment, schema.Trajectory) and self.cell.change_time < 2:
            raise self._refuse("change_time", "is 1; a trajectory needs at least 2.")

    def needs(self) -> list[Need]:
        self._check_fits_the_kind()
        trials = self.experiment.trials
        match self.experiment:
            case schema.Delays():
                return [self.delays, self.validation]
            case schema.Survival():
                return [self.null, *([(self.calibrated, 1)] if self.calibrated else [])]
            case schema.Trajectory():
                return [(self.values(True), 1), (self.values(False), 1), self.histograms]
            case schema.DetectionProbability():
                return [(self.values(True), trials), (self.values(False), trials)]
            case schema.Tradeoff():
                return [self.null, self.changed_records]
        return [(run, trials) for run in self.exceedances.values()]


def arms_of(config: Config) -> dict[str, list[Arm]]:
    arms: dict[str, list[Arm]] = {name: [] for name in config.experiments}
    count = 0
    for name, experiment in config.experiments.items():
        if not isinstance(experiment, Simulated):
            continue
        keys = ["n_streams", "n_affected", "beta", "shift", "r", "sigma", "change_time", "statistic", "target_arl"]
        grids = [getattr(experiment, key) or (None,) for key in keys]
        count += math.prod(map(len, grids)) * len(experiment.procedures)
        if count > MAX_ARMS:
            raise InputError(
                f"experiments.{name} brings cells times procedures to {count:,}; the limit is {MAX_ARMS:,}."
            )
        cells = itertools.starmap(Cell, itertools.product(*grids))
        arms[name] = [
            Arm(config.seed, name, experiment, entry, cell) for cell in cells for entry in experiment.procedures
        ]
    return arms
