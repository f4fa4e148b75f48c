"""The promised rate of false alarms, tried on training rows that the model has not seen."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hcwatch.errors import counted
from hcwatch.monitor.alarms.incidents import IncidentLog
from hcwatch.monitor.alarms.watch import Watch
from hcwatch.monitor.alarms.watcher import Watcher
from hcwatch.monitor.in_control.model import learn
from hcwatch.monitor.in_control.robust import known
from hcwatch.monitor.options import MIN_TRAINING_ROWS, Options
from hcwatch.monitor.rows.cohort import Cohort, Rows
from hcwatch.monitor.rows.columns import Columns, varying
from hcwatch.monitor.sensors.faults import Faults

_SPANS = ((1 / 2, 3 / 4), (3 / 4, 1))  # each is watched by a model of all the rows before it
_TOLERATED_RATE = 2  # times the promise
_FAR_BEYOND = 100  # times the training rows
_LARGE_ERROR = 0.3


@dataclass(frozen=True)
class Check:
    """`rate` is the alarms for each held-out row, between the ends of an exact Poisson interval at 95 %.

    `verdict` is "unruly" if that interval lies above the promise. It is "supported" if an alarm was due and the rate is
    at most twice the promise, and otherwise "too few".
    """

    rows: int
    alarms: int
    expected: float
    verdict: str
    rate: float | None = None  # None if no row could be held out
    rate_low: float | None = None
    rate_high: float | None = None

    @classmethod
    def of(cls, rows: int, alarms: int, arl: float) -> Self:
        if not rows:
            return cls(0, 0, 0.0, "too few")
        expected, (low, high) = rows / arl, poisson_interval(alarms)
        verdict = "supported" if expected >= 1 and alarms <= _TOLERATED_RATE * expected else "too few"
        if alarms > 1 and low > expected:
            verdict = "unruly"
        return cls(rows, alarms, expected, verdict, alarms / rows, low / rows, high / rows)

    def in_words(self) -> str:
        if not self.rows:
            return "The training rows are too few to hold some out and count their false alarms."
        count, (low, high) = counted(self.alarms, "alarm"), poisson_interval(self.alarms)
        ratios = [f"{float(f'{each / self.expected:.2g}'):,g}" for each in (self.alarms, low, high)]
        found = (
            f"{self.rows:,} held-out training rows gave {count} where {self.expected:,.2f} are promised: "
            f"{ratios[0]} times the promised rate, with a 95 % interval of {ratios[1]} to {ratios[2]}."
        )
        return found + " They are too unruly to support the promise." * (self.verdict == "unruly")


def poisson_interval(count: int) -> tuple[float, float]:
    """Garwood's, for the mean, at 95 %."""
    from scipy.special import gammaincinv

    return float(gammaincinv(count, 0.025)) if count else 0.0, float(gammaincinv(count + 1, 0.975))


def _alarms_between(rows: Rows, start: int, stop: int, watch: Watch, columns: Columns) -> int:
    kinds, values = watch.model.own.kinds, rows.raw[:stop].copy()
    # A stream that cannot be learnt yet keeps its place, as noise and then missing, so that the threshold holds.
    unseen = (known(values[:start]) < MIN_TRAINING_ROWS) | ~varying(values[:start], kinds)
    values[:start, unseen] = np.random.default_rng(watch.options.seed).standard_normal((start, unseen.sum()))
    values[start:, unseen] = np.nan
    rows, kinds = rows.part(0, stop)._replace(raw=values), np.where(unseen, "mean", kinds)
    learnt = learn(rows.part(0, start), kinds, watch.model.periods, watch.options)
    watch, log = Watch.starting(watch.options, learnt.model, watch.table, watch.thresholds, start), IncidentLog()
    stretches = Watcher(watch, replace(columns, kinds=kinds), np.zeros(0, int)).up_to_each_crossing(rows.part(start))
    return sum(log.take(each, watch.options.settle) is not None for stretch in stretches for each in stretch.news)


def _faults_between(training: np.ndarray, start: int, stop: int, columns: Columns, arl: float) -> int:
    faults, count = Faults.learn(training[:start], columns.watched, columns.kinds, arl), 0
    while start < stop:
        screened = faults.screen(training[start:stop], start, [None] * (stop - start), columns.all_names, arl)
        start, count = start + len(screened.usable), count + len(screened.alarms)
    return count


def check_promise(cohort: Cohort, watch: Watch) -> Check:
    """A span is left out if the rows before it are too few to learn from, or lack two of the shortest cycle."""
    rows, sensed = cohort.rows, cohort.sensed
    n_rows, shortest = len(rows.times), min(watch.model.periods, default=0)
    spans = [(round(first * n_rows), round(last * n_rows)) for first, last in _SPANS]
    spans = [(start, stop) for start, stop in spans if start >= max(MIN_TRAINING_ROWS, 2 * shortest)]
    alarms = sum(_alarms_between(rows, start, stop, watch, cohort.columns) for start, stop in spans)
    for span in spans:
        start, stop = (end * len(sensed) // n_rows for end in span)  # holidays are left out of those
        alarms += _faults_between(sensed, start, stop, cohort.columns, watch.options.arl)
    return Check.of(sum(stop - start for start, stop in spans), alarms, watch.options.arl)


def beyond_the_evidence(arl: float, training_rows: int, relative_error: float) -> list[str]:
    """Warnings for a promise that the training rows, or the simulation, can hardly vouch for."""
    warnings = []
    if arl > max(_FAR_BEYOND * training_rows, Options.arl):
        warnings.append(
            f"{training_rows:,} training rows are too few to vouch for one false alarm in {arl:,.0f}. The threshold "
            "assumes that the streams will do nothing that those rows did not show, and rarer glitches and drifts "
            "will raise alarms too."
        )
    if arl > Options.arl and relative_error > _LARGE_ERROR:
        warnings.append(
            f"The simulation fixes the rate of false alarms only to {relative_error:.0%}, or worse. More training rows "
            "or a shorter window would narrow that."
        )
    return warnings
