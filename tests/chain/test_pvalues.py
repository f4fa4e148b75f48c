import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from multitest import MultiTest
from scipy import special, stats
from support import CUSUM, GLR, simulator, table_of, trial_data

import hcwatch
from hcwatch.chain.statistics.laws.building import build_table
from hcwatch.chain.statistics.spec import DEFAULT_PATHS, StreamSpec
from hcwatch.kernels.lookup import NODES
from hcwatch.sources.scenario import Scenario


@pytest.mark.parametrize(
    ("y", "t", "expected"),
    [(5, 1, 1.8990e-8), (5, 5, 5.6279e-4), (5, 20, 3.4303e-3), (5, None, 3.7758e-3), (20, None, 1.1550e-9)],
)
def test_cusum_law_to_four_digits(y, t, expected):
    assert hcwatch.cusum_pvalue(y, 1.0, t) == pytest.approx(expected, rel=5e-5)


def test_cusum_atom_and_far_tail():
    assert hcwatch.cusum_pvalue(0, 1.0) == 1
    assert 1 - hcwatch.cusum_pvalue(1e-9, 1.0) == pytest.approx(0.529, abs=5e-4)
    assert -np.log(hcwatch.cusum_pvalue([11.267, 15.870], 1.0)) == pytest.approx([11.846, 16.450], abs=1e-3)
    assert hcwatch.cusum_pvalue(30, 1.0, 1) == pytest.approx(stats.norm.sf(30.5), rel=1e-3)


@pytest.mark.parametrize("shift", [0.4, 1.0, 3.0])
def test_exact_table_interpolates_the_law(shift):
    table, y = table_of(replace(CUSUM, shift=shift)), np.linspace(0.01, 25, 200)
    for t in (1, 3, 20, 5000):
        truth = hcwatch.cusum_pvalue(y, shift, t if t < 5000 else None)
        looked_up = np.exp(-np.interp(y / shift, NODES, table[min(t, len(table)) - 1]))
        np.testing.assert_allclose(looked_up[truth > 1e-12], truth[truth > 1e-12], rtol=2e-3)


@pytest.mark.parametrize("shift", [0.5, 1.0, 2.5])
def test_monte_carlo_cusum_is_within_15_percent_down_to_1e_8(shift):
    exact = table_of(replace(CUSUM, shift=shift))
    simulated = table_of(StreamSpec("cusum", "monte_carlo", shift, paths=DEFAULT_PATHS, seed=1))
    for t in (1, 2, 5, 20, 100, 10**6):
        truth, estimate = (table[min(t, len(table)) - 1] for table in (exact, simulated))
        assert abs(np.expm1(truth - estimate)[truth < -math.log(1e-8)]).max() < 0.15


def glr_tail_by_quadrature(level, window, two_sided):
    """Propagate the density of a walk that has not yet crossed level sqrt(k), and add up what crosses."""
    points, mass, crossed = np.zeros(1), np.ones(1), 0.0
    for k in range(1, window + 1):
        high = level * math.sqrt(k)
        low = -high if two_sided else -8 * math.sqrt(k)
        crossed += mass @ (special.ndtr(points - high) + two_sided * special.ndtr(low - points))
        nodes, weights = special.roots_legendre(int(3 * (high - low)) + 20)
        following = low + (nodes + 1) * (high - low) / 2
        density = np.exp(-0.5 * (following[:, None] - points) ** 2) @ mass / math.sqrt(2 * math.pi)
        points, mass = following, density * weights * (high - low) / 2
    return crossed


@pytest.mark.parametrize("two_sided", [True, False])
def test_monte_carlo_glr_is_within_15_percent_of_quadrature(two_sided):
    table = build_table(StreamSpec("glr", "monte_carlo", None, 200, two_sided, DEFAULT_PATHS, 1))
    for t, level in [(1, 5.8), (7, 6.1), (200, 2.0), (200, 4.5), (200, 6.6)]:
        truth = glr_tail_by_quadrature(level, t, two_sided)
        estimate, error = (np.interp(level, NODES, each[t - 1]) for each in (table.neglogp, table.standard_error))
        assert abs(estimate + math.log(truth)) < min(math.log(1.15), 4 * error + 2e-3)
    assert truth < 1e-8


@pytest.mark.parametrize("stream", [CUSUM, GLR])
def test_pvalues_are_valid_under_the_null(stream):
    n, errors = 100_000, build_table(stream).standard_error
    neglogp = trial_data(simulator(Scenario(1, "null", n), ["hc"], stream), 0, 60, "neglogp")
    for t in (1, 5, 60):
        for level in (0.2, 0.01):
            error = math.hypot(math.sqrt(level * (1 - level) / n), level * np.nanmax(errors[:, NODES < 4]))
            assert abs(np.mean(neglogp[t - 1] >= -math.log(level)) - level) < 4 * error


@given(st.integers(0, 10**6), st.sampled_from([20, 100, 1000]))
def test_higher_criticism_agrees_with_its_peer(seed, n):
    generator = np.random.default_rng(seed)
    p = generator.uniform(size=n) * np.where(np.arange(n) < 3, 0.01, 1)
    for variant, peer in [("2004", MultiTest(p).hc_dj2004), ("2008", MultiTest(p).hc_dj2008)]:
        statistic, cut = peer(gamma=0.2, return_threshold=True)
        result = hcwatch.higher_criticism(p, variant)
        assert result.statistic == pytest.approx(statistic, rel=1e-6)
        assert result.selected.tolist() == np.flatnonzero(p <= cut).tolist()


def test_higher_criticism_at_the_edges():
    assert hcwatch.higher_criticism([1, 1, 1]).statistic == -math.inf
    assert hcwatch.higher_criticism([0.5, 0, 1]).selected.tolist() == [1]
    for bad in ([], [0.1, math.nan], [-0.1], [[0.1]]):
        with pytest.raises(ValueError, match="pvalues"):
            hcwatch.higher_criticism(bad)


def test_asymptotic_delay():
    assert [hcwatch.asymptotic_delay(r, 0.7) for r in (0.05, 0.1, 0.2, 0.3)] == [5, 3, 2, 1]
    assert hcwatch.asymptotic_delay(0.05, 0.9) == math.floor((1 - math.sqrt(0.1)) ** 2 / 0.05) + 1
    assert hcwatch.asymptotic_delay(0.05, 0.7, sigma=2) == 1
    with pytest.raises(ValueError, match="r is 0"):
        hcwatch.asymptotic_delay(0, 0.7)
