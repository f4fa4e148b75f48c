"""Importance sampling for XS and Chan under normal noise, after Siegmund and Yakir (2000).

A copy of a null run picks a step T and a window length w, and has each stream's sum over that window tilted, so that
the sum S(T, w) of the streams' terms is near an alarm. If step T then sets a record, that is given the weight

    1 / (1 + sum over tilts and lengths v of rate(tilt, v) exp(theta S(T, v)) / Z^N),

where `rate` counts such copies at a step. The 1 stands for the run itself, whose records get the same weight. So the
weights have the right mean at every threshold, and none is above 1 (Veach and Guibas 1995).
"""

import math

import numpy as np

from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.chain.procedures.window_mixture import XieSiegmund, mixing_share
from hcwatch.chain.statistics.window_sums import WindowSums
from hcwatch.kernels.elementary import LN2
from hcwatch.kernels.lanes import LANES, aligned_zeros
from hcwatch.kernels.mixtures import mixture_statistics
from hcwatch.kernels.tilting import Copies, NullRun, records_of_copies
from hcwatch.simulation.splitting.effort import Effort
from hcwatch.simulation.splitting.records import WeightedRecords
from hcwatch.simulation.splitting.tilted_law import TiltedLaw
from hcwatch.sources.block import Block
from hcwatch.sources.draws import seeded_rng
from hcwatch.sources.noise.normal import Normal

REVISION = 1  # raise it when these records change; they are then simulated again
_LEAST_DEVIATIONS = 2.5  # of a tilt; commoner alarms are left to the runs themselves
_SHARE_AT_THE_TARGET = 2 / 3  # of the copies; weaker tilts serve lower targets
_SHORT_WINDOW = 10  # lengths are picked in proportion to 1 / (w + this)
_TERMS_AT_A_TIME = 2**20


def _tilts(n_streams: int, p0: float, column: int, target: float) -> list[TiltedLaw]:
    """The strongest first. Each moves the sum over streams by about one standard deviation less than the last."""
    strongest = math.sqrt(2 * (math.log(target) + 1))
    deviations = [strongest, *np.arange(strongest - 1, _LEAST_DEVIATIONS, -1)]
    return [TiltedLaw.with_divergence(each**2 / 2 / n_streams, p0, column) for each in deviations]


def _successes(n_tries: int, chance: float, random: np.random.Generator) -> np.ndarray:
    """Which of so many independent tries succeed. The gaps between them are geometric."""
    batch, places = int(n_tries * chance) + 100, np.full(1, -1)
    while places[-1] < n_tries:
        gaps = 1 + np.log1p(-random.random(batch)) // math.log1p(-chance)
        places = np.r_[places, places[-1] + np.cumsum(gaps).astype(int)]
    return places[1 : np.searchsorted(places, n_tries)]


class TiltingSampler:
    def __init__(self, n_streams: int, procedure: ProcedureSpec, effort: Effort) -> None:
        assert issubclass(procedure.stage_class, XieSiegmund)
        assert effort.tilts_a_step
        parameters, self._column = dict(procedure.parameters), procedure.stage_class.column
        self._n_streams, self._effort, self._noise = n_streams, effort, Normal(n_streams)
        self._p0, self._window = mixing_share(n_streams, parameters["p0"]), parameters["window"]
        self._laws = _tilts(n_streams, self._p0, self._column, effort.target)
        weaker = np.full(len(self._laws) - 1, (1 - _SHARE_AT_THE_TARGET) / max(len(self._laws) - 1, 1))
        shares = np.r_[1 - weaker.sum(), weaker]
        self._n_copies = np.ceil(shares * effort.tilts_a_step * effort.horizon).astype(int)  # of a run, by tilt
        chances = 1 / (np.arange(1, self._window + 1) + _SHORT_WINDOW)
        self._length_chances = chances / chances.sum()

    def _null_run(self) -> NullRun:
        horizon, windows = self._effort.horizon, WindowSums(self._n_streams, self._window)
        block, span, stretch = Block(self._n_streams, rows=2 * windows.STRETCH), windows.span, windows.STRETCH
        sums, totals = aligned_zeros(self._n_streams, span + horizon + 1), aligned_zeros(horizon, span)
        both, wanted = aligned_zeros(stretch, 2, span), np.zeros((stretch, span // LANES), bool)
        values, no_floors = np.empty((horizon, 2)), np.full(2, -np.inf)
        for start in range(0, horizon, block.capacity):
            block.open(start, min(block.capacity, horizon - start))
            self._noise.fill(block)
            rows = block.observations[:, : self._n_streams].cumsum(axis=0) + sums[:, span + start]
            sums[:, span + start + 1 : span + start + block.steps + 1] = rows.T
            for steps, recent in windows.extend(block.observations, start):
                own, count = slice(start + steps.start, start + steps.stop), steps.stop - steps.start
                mixture_statistics(recent, self._p0, no_floors, wanted[:count], both[:count], values[own])
                totals[own] = both[:count, self._column]
        highs = np.maximum.accumulate(np.r_[-np.inf, values[:, self._column]])
        return NullRun(sums, totals, highs, windows.scales, self._p0, self._column)

    def _copies(self, law: TiltedLaw, count: int, random: np.random.Generator) -> Copies:
        """A window that would begin before step 1 gives no copy."""
        times = 1 + (random.random(count) * self._effort.horizon).astype(int)
        lengths = 1 + np.searchsorted(np.cumsum(self._length_chances)[:-1], random.random(count))
        times, lengths = times[lengths <= times], lengths[lengths <= times]
        copy, streams = np.divmod(_successes(len(times) * self._n_streams, law.share_redrawn, random), self._n_streams)
        firsts = np.searchsorted(copy, np.arange(len(times) + 1))
        return Copies(times, lengths, firsts, streams, law.excess_at(random.random(len(streams))))

    def _weights(self, times: np.ndarray, totals: np.ndarray) -> np.ndarray:
        by_length = LN2 * totals[:, ::-1][:, : self._window].astype(float)
        by_length[np.arange(1, self._window + 1) > times[:, np.newaxis]] = -np.inf
        density = np.ones(len(times))
        for law, count in zip(self._laws, self._n_copies, strict=True):
            ratios = np.exp(np.minimum(law.theta * by_length - self._n_streams * law.log_normaliser, 200))
            density += count / self._effort.horizon * (ratios * self._length_chances).sum(axis=1)
        return 1 / density

    def _records_of(self, run: NullRun, copies: Copies) -> WeightedRecords:
        count, span = len(copies.times), len(run.scales)
        scratch = aligned_zeros(2, int(np.diff(copies.firsts).max(initial=1)), 2 * span + LANES)
        totals, (before, after) = aligned_zeros(count + 1, span), np.empty((2, count))
        records_of_copies(run, copies, scratch, totals, before, after)
        kept = np.flatnonzero(after > before)
        times, is_original = copies.times[kept], np.zeros(len(kept), bool)
        weights = self._weights(times, totals[kept])
        return WeightedRecords(times, weights, is_original, before[kept, np.newaxis], after[kept, np.newaxis])

    def _own_records(self, run: NullRun) -> WeightedRecords:
        steps, highs = np.flatnonzero(np.diff(run.highs) > 0), run.highs[:, np.newaxis]
        weights = self._weights(steps + 1, run.totals[steps])
        return WeightedRecords(steps + 1, weights, np.ones(len(steps), bool), highs[steps], highs[steps + 1])

    def repeat(self, label: str) -> WeightedRecords:
        self._noise.begin(label)
        random, records = seeded_rng(f"{label}/copies"), []
        for _ in range(self._effort.runs):
            run = self._null_run()
            records.append(self._own_records(run))
            most = _TERMS_AT_A_TIME // len(run.scales)
            for law, count in zip(self._laws, self._n_copies, strict=True):
                for done in range(0, count, most):
                    records.append(self._records_of(run, self._copies(law, min(most, count - done), random)))
        return WeightedRecords.joined(records)
