"""The walk, the ladder, the parts of a step and tilted copies, each against a plain version."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.kernels import ladder as kernels
from hcwatch.kernels.copies import add_a_part, keep_or_restore
from hcwatch.kernels.programs import CURSOR, NO_SLOT
from hcwatch.simulation.splitting.branching import Tree
from hcwatch.simulation.splitting.compiled import spans_of
from hcwatch.simulation.splitting.effort import Effort
from hcwatch.simulation.splitting.tilted_law import TiltedLaw, term
from hcwatch.simulation.splitting.tilting import TiltingSampler
from hcwatch.study.revisions.splitting import _Queues

SEEDS = st.integers(0, 2**31)


class PlainLadder:
    """Of one component."""

    def __init__(self, rarest):
        self.rarest, self.is_complete, self.moves, self.stay = rarest, False, 0, 0
        self.levels, self.peaks, self.time_on, self.wanted = [], [], np.zeros(1), np.ones(1)

    def update(self):
        shares = np.cumsum(self.time_on[::-1])[::-1]
        shares = shares / shares[0]
        self.wanted, self.is_complete = np.maximum(shares, self.rarest), shares[-1] < self.rarest

    def grow(self, peak, weight):
        self.stay = 0 if self.levels and peak <= self.levels[-1] else self.stay + 1
        if self.stay and (not self.levels or self.stay % kernels._LONGEST_STAY <= kernels._PEAKS_OF_A_STAY):
            self.peaks.append((peak, weight))
        if len(self.peaks) == kernels._PEAKS_FOR_A_LEVEL:
            values, weights = np.array(sorted(self.peaks, reverse=True)).T
            above, share = np.cumsum(weights), kernels._SHARE_ABOVE
            self.levels.append(values[min(np.searchsorted(above, share * above[-1]) + 1, len(values) - 1)])
            self.time_on = np.r_[self.time_on[:-1], self.time_on[-1] * np.array([1 - share, share])]
            self.peaks = []
            self.update()

    def climb(self, rung, peak, weight):
        reached = max(rung - kernels._LONGEST_FALL, np.searchsorted(self.levels, peak))
        self.time_on[reached] += weight
        self.moves += 1
        if self.moves % kernels._MOVES_BETWEEN_UPDATES == 0 or 4 * weight > self.time_on[reached]:
            self.update()
        if not self.is_complete:
            self.grow(peak, weight)
        return reached


def plain_restart(walker, effort):
    """The records of one run, by recursion: rows of time, weight, whether it is the original, before and after."""
    ladder, records = PlainLadder(effort.pace / effort.target), []

    def follow(rung, weight, is_original, time, reached, high):
        while time < effort.horizon and reached >= rung:
            if reached > rung:
                copies = max(round(min(weight / ladder.wanted[rung + 1], kernels._MOST_COPIES)), 1)
                state = {"queues": {"lengths": walker.state()["queues"]["lengths"].copy()}}
                for _ in range(copies - 1):
                    follow(rung + 1, weight / copies, False, time, reached, high)
                    walker.restore(state)
                time, reached, high = follow(rung + 1, weight / copies, is_original, time, reached, high)
                continue
            values = walker.advance(time, min(effort.pace, effort.horizon - time), None)[:, 0]
            for value in values:
                time += 1
                if value > high:
                    records.append((time, weight, is_original, high, high := value))
            reached = ladder.climb(rung, values.max(), weight)
        return time, reached, high

    follow(0, 1.0, True, 0, 0, -np.inf)
    return np.array(records)


@given(st.integers(1, 3), st.integers(1, 150), st.sampled_from([30, 1e3, 1e4]))
def test_the_walk_and_its_ladder(pace, horizon, target):
    effort = Effort(target, pace, runs=1, horizon=horizon, warm_up=0)
    found = Tree(_Queues(1), effort).run(horizon)
    np.testing.assert_allclose(np.column_stack(found), plain_restart(_Queues(1), effort))


@given(SEEDS, st.lists(st.integers(0, 40), min_size=1, max_size=4))
def test_a_kept_state_comes_back_whole(seed, sizes):
    arrays = [np.random.default_rng(seed).random(size).astype(np.float32) for size in sizes]
    expected, kept, cursor = np.concatenate(arrays), np.zeros(sum(sizes) + 1, np.float32), np.zeros(1, CURSOR)
    for restore_from, keep_in in [(NO_SLOT, 1), (1, NO_SLOT)]:
        cursor["restore_from"], cursor["keep_in"] = restore_from, keep_in
        keep_or_restore(cursor, spans_of(arrays), np.array([0, kept.ctypes.data]))
        np.testing.assert_array_equal(np.concatenate(arrays), expected)
        np.testing.assert_array_equal(kept, np.append(expected, 0))
        for array in arrays:
            array.fill(-1)


@given(SEEDS, st.integers(1, 9))
def test_the_parts_of_a_step_add_up_to_a_standard_row(seed, n_parts):
    parts = np.random.default_rng(seed).standard_normal((n_parts, 32), np.float32)
    rows, sums, cursor = parts.copy(), np.ones(32, np.float32), np.zeros(1, CURSOR)
    for phase in range(n_parts):
        cursor["phase"] = phase
        add_a_part(cursor, sums, rows[phase : phase + 1])
    np.testing.assert_allclose(rows, parts.cumsum(axis=0) / np.sqrt(np.arange(1, n_parts + 1))[:, None], atol=1e-5)


def plain_mixture(rows, window, p0, column):
    """The statistic at each step."""
    sums = np.vstack([np.zeros(rows.shape[1]), rows.cumsum(axis=0)])
    return [
        max(
            term(np.maximum(sums[time] - sums[time - length], 0) / math.sqrt(length), p0, column).sum()
            for length in range(1, min(window, time) + 1)
        )
        for time in range(1, len(sums))
    ]


@pytest.mark.parametrize(("name", "window"), [("xs", 5), ("chan", 21)])
def test_the_records_of_tilted_copies(name, window):
    procedure, effort = ProcedureSpec.of(name, None, window=window, p0=0.2), Effort(1e3, 1, 1, 45, 5, True, None, 2)
    sampler, column = TiltingSampler(30, procedure, effort), procedure.stage_class.column
    sampler._noise.begin("test")
    run, copies = sampler._null_run(), sampler._copies(sampler._laws[0], 60, np.random.default_rng(1))
    rows, expected = np.diff(run.sums[:, len(run.scales) :], axis=1).T.astype(float), []
    for k, (time, length) in enumerate(zip(copies.times, copies.lengths, strict=True)):
        own, redrawn = rows[:time].copy(), slice(*copies.firsts[k : k + 2])
        inside = own[-length:, copies.streams[redrawn]]
        own[-length:, copies.streams[redrawn]] += copies.standardised[redrawn] / math.sqrt(length) - inside.mean(axis=0)
        *earlier, last = plain_mixture(own, window, 0.2, column)
        if last > (high := max(earlier, default=-np.inf)):
            expected.append((time, high, last))
    found = sampler._records_of(run, copies)
    assert 10 < len(expected) < len(copies.times)
    np.testing.assert_allclose(np.column_stack([found.time, found.before, found.after]), expected, atol=2e-3)


@pytest.mark.parametrize("column", [0, 1])
def test_the_tilted_law_has_the_likelihood_ratio_that_the_weights_assume(column):
    """Under that law, exp(-theta g) Z has the mean 1."""
    law, random = TiltedLaw.with_divergence(0.05, 0.1, column), np.random.default_rng(1)
    is_redrawn = random.random(10**5) < law.share_redrawn
    drawn = np.where(is_redrawn, law.excess_at(random.random(10**5)), random.standard_normal(10**5))
    ratios = np.exp(law.log_normaliser - law.theta * term(np.maximum(drawn, 0), 0.1, column))
    assert abs(ratios.mean() - 1) < 3.5 * ratios.std() / math.sqrt(len(ratios))
    assert abs(np.log(ratios).mean() + 0.05) < 3.5 * np.log(ratios).std() / math.sqrt(len(ratios))
