"""An arm, which is one procedure in one cell of an experiment's grid, and the runs that it can ask for."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Self

from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.chain.statistics.registry import STATISTICS
from hcwatch.files import digest
from hcwatch.simulation.calibration import too_few_runs, warm_up_of
from hcwatch.simulation.splitting.effort import WANTED_ERROR, can_be_steered, effort_for
from hcwatch.sources.noise.registry import model_of
from hcwatch.sources.scenario import Scenario
from hcwatch.study.items import Run, Sample, Survivors, Threshold, as_json
from hcwatch.study.planning.drift import may_drift, may_never_settle
from hcwatch.study.planning.shortcuts import Shortcut, shortcut_for
from hcwatch.study.planning.stages import ArmStages

_MOST_TRIALS = 10**7


def name_of(runs: Run | Threshold | None) -> str:
    """In `more_runs`."""
    return digest(as_json(runs, with_paths=False))


class Arm(ArmStages):
    @property
    def asymptotic_delay(self) -> int | None:
        return self.cell.asymptotic_delay if self.is_ideal else None

    def calibrated_on(self, what: str) -> Self:
        """The same arm with another value of `calibrate_on`."""
        return replace(self, cell=replace(self.cell, calibrate_on=what))

    def unchanged(self, purpose: str) -> Scenario:
        """The cell's streams without a change. Each purpose has draws of its own."""
        cell = self.cell
        return Scenario(
            cell.seed, purpose, cell.n_streams, noise=self.noise, family=self.family, training=cell.training
        )

    def for_calibration(self, purpose: str) -> Scenario:
        """The same under the noise that sets thresholds."""
        scenario = replace(self.unchanged(purpose), noise=self.calibration_noise, family=self.calibration_family)
        return replace(scenario, training=None) if self.cell.calibrate_on == "known" else scenario

    def procedure_on(self, scenario: Scenario) -> ProcedureSpec:
        """Normal streams that set a family's threshold need no scoring, and those without training no filter."""
        procedure = self.procedure if scenario.family else replace(self.procedure, scoring=None)
        return procedure if scenario.training == self.cell.training else replace(procedure, filter=None)

    def in_training_sets(self, scenario: Scenario) -> tuple[Scenario, int]:
        """With several runs after each set of training rows, and the number of all those runs."""
        if reason := model_of(scenario.noise).why_not_copied:
            raise self.refusal("noise", f"has {self.cell.noise}, whose runs cannot share training rows: {reason}.")
        runs = self.setting("runs_per_set")
        return replace(scenario, runs_per_set=runs), runs * self.setting("training_sets")

    @property
    def guarantee(self) -> float | None:
        """The share of training sets that must reach the target, if the threshold is set for that."""
        depends_on_training = self.is_filtered and self.cell.calibrate_on != "known"
        return self.variant.settings.get("guarantee") if depends_on_training and not self.given else None

    def _guaranteed(self) -> Threshold:
        """Runs as long as the target give about 0.63 alarms each in the sets that matter."""
        if not self.cell.training:
            raise self.refusal("training", "is missing; a guarantee is for a share of the training sets.")
        if not self.cell.target_arl:
            raise self.refusal("guarantee", "is for a target_arl, and not for a false_alarm_probability.")
        if self.splits:
            raise self.refusal("guarantee", "needs counted null runs; remove calibration: splitting.")
        scenario, n_trials = self.in_training_sets(self.for_calibration("null"))
        horizon = self.past_the_warm_up(math.ceil(self.cell.target_arl))
        run = Run("records", scenario, self.procedure_on(scenario), horizon)
        return Threshold(run, n_trials, self.cell.target_arl, guarantee=self.guarantee)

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
        return Sample(Run("records", scenario, self.procedure_on(scenario), horizon), n_trials)

    @property
    def null(self) -> Sample:
        """The record highs of null runs under the cell's noise. They set thresholds, unless normal ones do."""
        return self._record_highs(self.unchanged("null"))

    @cached_property
    def given(self) -> tuple[tuple[float, ...], ...]:
        """The threshold, as times by components, if it is not calibrated."""
        if own := self.entry.stage_class.own_threshold:
            return ((own,),)
        with self.refusing():
            return self.experiment.given_threshold(self.entry, self.cell.n_streams)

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
        if self.entry.stage_class.own_threshold:
            return False
        if way := self.setting("calibration"):
            return way == "splitting"
        return not (self.given or self.guarantee) and self._why_not_direct() is not None

    def repeats(self, scenario: Scenario, count: int) -> Sample:
        """Of splitting, down to the cell's target or to `split_to`, whichever is rarer."""
        if self.entry.stage_class.own_threshold:
            raise self.refusal("procedures", f"has {self.entry.name}, whose runs cannot be split.")
        if reason := model_of(scenario.noise).why_not_copied:
            cause = "" if self.setting("calibration") else f" Without splitting, {self._why_not_direct()}"
            message = f"has {self.cell.noise}, whose runs cannot be split: {reason}."
            raise self.refusal("noise", message + (cause if self.splits else ""))
        target = self.cell.alarm_probability or max(self.cell.target_arl or 0, self.setting("split_to") or 0)
        procedure = self.procedure_on(scenario)
        may_differ = may_never_settle(Run("splitting", scenario, procedure, 0), self.plugins)
        effort = effort_for(procedure, scenario.noise, target, may_differ)
        return Sample(Run("splitting", scenario, procedure, effort.horizon, effort=effort), count)

    @cached_property
    def shortcut(self) -> Shortcut | None:
        """Importance sampling for its target, if the config leaves the way open and that is much the cheaper."""
        if not can_be_steered(self.procedure, self.calibration_noise) or self.experiment.needs_null_runs:
            return None
        target = self.cell.target_arl
        if not target or self.cell.alarm_probability or self.setting("calibration") or self.splits or self.guarantee:
            return None
        counted = self._record_highs(self.for_calibration("null"))
        if self.more_runs and self.more_runs.get(name_of(counted.run), 0) >= counted.n_trials:
            return None
        return shortcut_for(counted, self.repeats(self.for_calibration("splitting"), 1).run, target)

    @property
    def splitting_error(self) -> float | None:
        """The relative error of the ARL up to which repeats are added. There is none if only their number is given."""
        if not self.calibrated or not self.calibrated.null.effort:
            return None
        if error := self.setting("splitting_error"):
            return error
        if self.shortcut:
            return self.shortcut.error
        return None if self.setting("splitting_repeats", {}) else WANTED_ERROR

    @cached_property
    def name_of_its_null_runs(self) -> str:
        """Arms that share a threshold share this."""
        return name_of(self._as_configured)

    @cached_property
    def name_of_its_trials(self) -> str:
        return name_of(Run("stops", self.changed, self.procedure, self.last_time, self._as_configured, self.given))

    @property
    def n_trials(self) -> int:
        """With a change."""
        asked = self.experiment.trials
        return self.more_runs.get(self.name_of_its_trials, asked) if self.more_runs else asked

    @cached_property
    def calibrated(self) -> Threshold | None:
        """The threshold for the cell's target, unless one is given."""
        threshold = self._as_configured
        if threshold and self.more_runs:
            return replace(threshold, n_trials=self.more_runs.get(self.name_of_its_null_runs, threshold.n_trials))
        return threshold

    @cached_property
    def _as_configured(self) -> Threshold | None:
        if self.given:
            return None
        if self.guarantee:
            return self._guaranteed()
        if self.splits:
            run, n_trials = self.repeats(self.for_calibration("splitting"), self.setting("splitting_repeats"))
        elif self.shortcut:
            run, n_trials = self.shortcut.sampled
        elif reason := self._why_not_direct():
            message = f"is too small for {self.entry.label}: {reason} Or set calibration: splitting."
            raise self.refusal("null_trials", message)
        else:
            run, n_trials = self._record_highs(self.for_calibration("null"))
        target, probability = self.cell.target_arl, self.cell.alarm_probability
        if target and not probability and not run.effort and may_drift(run, self.plugins, target):
            return Threshold(run, n_trials, target, is_followed=True)
        return Threshold(run, n_trials, target, probability)

    @property
    def meets_its_target(self) -> bool:
        """Whether its mean rate of false alarms should be the target's. Under a guarantee it is lower."""
        return bool(self.calibrated) and self.is_calibrated_on_its_noise and not self.guarantee

    def survivors(self, sample: Sample) -> Survivors | None:
        """Those of these null runs at the arm's threshold, if they must be followed for its ARL."""
        run, threshold = sample.run, self.calibrated
        if self.cell.within:  # the ARL is then a by-product, and is left out if the runs end within the warm-up
            drifts = may_never_settle(run, self.plugins)
        elif threshold and self.meets_its_target:
            drifts = may_drift(run, self.plugins, threshold.arl)
        else:
            drifts = may_drift(run, self.plugins)
        is_followed = drifts and sample.n_trials and not run.effort
        return Survivors(run, sample.n_trials, calibrated=threshold, given=self.given) if is_followed else None

    def to_the_alarm(self, scenario: Scenario, last_time: int) -> Run:
        """Trials that stop when the statistic exceeds the arm's threshold."""
        return Run("stops", scenario, self.procedure, last_time, self.calibrated, self.given)

    def values(self, scenario: Scenario, times: tuple[int, ...] = ()) -> Run:
        """Trials that give the statistic at these times, or at all up to the horizon."""
        return Run("values", scenario, self.procedure_on(scenario), max(times, default=self.last_time), times=times)
