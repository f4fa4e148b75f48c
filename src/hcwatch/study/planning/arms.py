"""An arm, which is one procedure in one cell of an experiment's grid, and the runs that it can ask for."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from hcwatch.errors import InputError
from hcwatch.procedures.registry import CUSTOM, PROCEDURES, ProcedureSpec
from hcwatch.simulation.calibration import too_few_runs, warm_up_of
from hcwatch.simulation.scenario import Scenario
from hcwatch.simulation.splitting.effort import REPEATS, effort_for
from hcwatch.streams.noise.registry import model_of
from hcwatch.streams.registry import STATISTICS
from hcwatch.streams.spec import DEFAULT_TABLE_WINDOWS, MIN_ASSUMED_SHIFT, NoiseSpec, StreamSpec
from hcwatch.study.config.experiment import Simulated
from hcwatch.study.config.procedure import Procedure
from hcwatch.study.config.sweeps import Variant
from hcwatch.study.config.values import values_of
from hcwatch.study.items import Need, Run, Sample, Survivors, Threshold
from hcwatch.study.planning.cells import Cell
from hcwatch.study.planning.drift import may_drift, may_never_settle

_DEFAULTS = {
    "null_trials": 500,
    "null_horizon": 5000,
    "window": 200,
    "table_windows": DEFAULT_TABLE_WINDOWS,
    "splitting_repeats": REPEATS,
    "validation_repeats": REPEATS // 2,
}
_MOST_TRIALS = 10**7


@dataclass(frozen=True)
class Arm:
    name: str  # the experiment's
    experiment: Simulated
    variant: Variant
    cell: Cell
    noise: NoiseSpec | None
    file_digests: Mapping[str, str] = field(compare=False)
    stateful_files: Collection[str] = field(default=(), compare=False)

    @property
    def entry(self) -> Procedure:
        return self.variant.entry

    def setting(self, key: str, defaults: Mapping[str, Any] = _DEFAULTS) -> Any:
        """The variant's own value, or else the procedure's, or else the experiment's, or else the default."""
        values = self.variant.settings.get(key), getattr(self.entry, key), getattr(self.experiment, key)
        return next((values_of(value)[0] for value in values if value is not None), defaults.get(key))

    @property
    def calibration_noise(self) -> NoiseSpec | None:
        """The noise that sets thresholds and Monte Carlo tables."""
        return self.noise if self.cell.calibrate_on == "noise" else None

    @property
    def is_calibrated_on_its_noise(self) -> bool:
        return self.calibration_noise == self.noise

    @property
    def is_ideal(self) -> bool:
        """Whether the noise is normal, and the change one equal, abrupt rise."""
        return self.noise is None and self.cell.shape is None

    @property
    def asymptotic_delay(self) -> int | None:
        return self.cell.asymptotic_delay if self.is_ideal else None

    @property
    def misses_falls(self) -> bool:
        """Whether streams may fall, and the procedure looks for rises alone."""
        return self.cell.signs == "mixed" and not self.procedure.sees_falls

    def refusal(self, key: str, message: str) -> InputError:
        """An error about one of the experiment's keys."""
        return InputError(f"experiments.{self.name}.{key} {message}")

    def _assumed_shift(self, statistic: str) -> float:
        shift = self.setting("assumed_shift") or self.cell.shift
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
        model = model_of(self.calibration_noise)
        noise = self.calibration_noise if is_simulated and not model.has_normal_streams else None
        return StreamSpec(
            statistic=self.cell.statistic,
            pvalues=source,
            shift=self._assumed_shift(self.cell.statistic.upper()) if "shift" in statistic.parameters else None,
            window=self.setting("window") if "window" in statistic.parameters else None,
            two_sided="two_sided" in statistic.parameters and self.experiment.two_sided,
            paths=self.experiment.table_paths if is_simulated else None,
            seed=self.cell.seed if is_simulated else None,
            table_windows=self.setting("table_windows") if is_simulated and takes_table_windows else None,
            noise=noise,
            n_streams=self.cell.n_streams if noise and not model.is_exchangeable else None,
        )

    @cached_property
    def procedure(self) -> ProcedureSpec:
        entry = self.entry
        if entry.file is not None:
            own = self.variant.own_parameters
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

    @property
    def assumed_shift(self) -> float | None:
        """What the procedure, or the statistic that it reads, is tuned to."""
        stream = self.procedure.stream
        return stream.shift if stream else dict(self.procedure.parameters).get("shift")

    @cached_property
    def changed(self) -> Scenario:
        """The cell's streams, with its change."""
        cell = self.cell
        return Scenario(
            seed=cell.seed,
            purpose="change",
            n_streams=cell.n_streams,
            n_affected=cell.n_affected,
            beta=cell.beta,
            shift=cell.shift or 0.0,
            sigma=cell.sigma,
            change_time=cell.change_time,
            noise=self.noise,
            shape=cell.shape,
        )

    def unchanged(self, purpose: str) -> Scenario:
        """The cell's streams without a change. Each purpose has draws of its own."""
        return Scenario(self.cell.seed, purpose, self.cell.n_streams, noise=self.noise)

    def for_calibration(self, purpose: str) -> Scenario:
        """The same under the noise that sets thresholds."""
        return replace(self.unchanged(purpose), noise=self.calibration_noise)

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

    def _record_highs(self, scenario: Scenario) -> Sample:
        """For a probability, the runs by default last as long as it looks ahead, and are as many as it needs."""
        n_trials, horizon = self.setting("null_trials"), self.past_the_warm_up(self.setting("null_horizon"))
        if target := self.cell.alarm_probability:
            n_trials = self.setting("null_trials", {"null_trials": min(target.enough_runs, _MOST_TRIALS)})
            horizon = max(self.setting("null_horizon", {}) or 0, target.within)
        return Sample(Run("records", scenario, self.procedure, horizon), n_trials)

    @property
    def null(self) -> Sample:
        """The record highs of null runs under the cell's noise. They set thresholds, unless normal ones do."""
        return self._record_highs(self.unchanged("null"))

    @cached_property
    def given(self) -> tuple[tuple[float, ...], ...]:
        """The threshold, as times by components, if it is not calibrated."""
        return self.experiment.given_threshold(self)

    def _why_not_direct(self) -> str | None:
        """Why the null runs cannot support the target, if they cannot."""
        run, n_trials = self.null
        if target := self.cell.alarm_probability:
            return target.too_few_runs(n_trials)
        assert self.cell.target_arl
        return too_few_runs(n_trials, run.last_time, self.cell.target_arl)

    @cached_property
    def splits(self) -> bool:
        """Whether its threshold is found by splitting: as the config says, or else where null runs are too few."""
        if way := self.setting("calibration"):
            return way == "splitting"
        return not self.given and self._why_not_direct() is not None

    def repeats(self, scenario: Scenario, count: int) -> Sample:
        """Of splitting, down to the cell's target or to `split_to`, whichever is rarer."""
        if reason := model_of(scenario.noise).why_not_copied:
            cause = "" if self.setting("calibration") else f" Without splitting, {self._why_not_direct()}"
            message = f"has {self.cell.noise}, whose runs cannot be split: {reason}."
            raise self.refusal("noise", message + (cause if self.splits else ""))
        target = self.cell.alarm_probability or max(self.cell.target_arl or 0, self.setting("split_to") or 0)
        effort = effort_for(self.procedure, scenario.noise, target)
        return Sample(Run("splitting", scenario, self.procedure, effort.horizon, effort=effort), count)

    @cached_property
    def calibrated(self) -> Threshold | None:
        """The threshold for the cell's target, unless one is given."""
        if self.given:
            return None
        if self.splits:
            run, n_trials = self.repeats(self.for_calibration("splitting"), self.setting("splitting_repeats"))
        elif reason := self._why_not_direct():
            message = f"is too small for {self.entry.label}: {reason} Or set calibration: splitting."
            raise self.refusal("null_trials", message)
        else:
            run, n_trials = self._record_highs(self.for_calibration("null"))
        target, probability = self.cell.target_arl, self.cell.alarm_probability
        if target and not probability and not self.splits and may_drift(run, self.stateful_files, target):
            return Threshold(run, n_trials, target, is_followed=True)
        return Threshold(run, n_trials, target, probability)

    def survivors(self, sample: Sample) -> Survivors | None:
        """Those of these null runs at the arm's threshold, if they must be followed for its ARL."""
        run, threshold = sample.run, self.calibrated
        if self.cell.within:  # the ARL is then a by-product, and is left out if the runs end within the warm-up
            drifts = may_never_settle(run, self.stateful_files)
        elif threshold and self.is_calibrated_on_its_noise:
            drifts = may_drift(run, self.stateful_files, threshold.arl)
        else:
            drifts = may_drift(run, self.stateful_files)
        is_followed = drifts and sample.n_trials and not run.effort
        return Survivors(run, sample.n_trials, calibrated=threshold, given=self.given) if is_followed else None

    def to_the_alarm(self, scenario: Scenario, last_time: int) -> Run:
        """Trials that stop when the statistic exceeds the arm's threshold."""
        return Run("stops", scenario, self.procedure, last_time, self.calibrated, self.given)

    def values(self, scenario: Scenario, times: tuple[int, ...] = ()) -> Run:
        """Trials that give the statistic at these times, or at all up to the horizon."""
        return Run("values", scenario, self.procedure, max(times, default=self.last_time), times=times)

    def needs(self) -> list[Need]:
        """What its experiment asks for, if the procedure suits that kind."""
        experiment, label = self.experiment, self.entry.label
        if len(self.procedure.detector_class.components) > 1 and not experiment.takes_several_components:
            raise self.refusal("procedures", f"has {label}; a {experiment.kind} experiment needs a single statistic.")
        if len(self.given) > 1 and not experiment.takes_threshold_sequences:
            raise self.refusal("procedures", f"gives {label} a threshold sequence, which {experiment.kind} cannot use.")
        return experiment.needs(self)
