"""What every filter promises, and what each of them does to noise that is not ideal."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import CUSUM, tables_of

from hcwatch.chain.filters.base import FilterSpec
from hcwatch.chain.filters.registry import BUILT_IN_FILTERS, build_filter
from hcwatch.chain.filters.transforms.shrinkage import shrunk
from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.simulation.trials import Simulator
from hcwatch.sources.noise.base import NoiseSpec
from hcwatch.sources.scenario import Scenario
from hcwatch.state import copy_of

each_filter = pytest.mark.parametrize("name", BUILT_IN_FILTERS)
NOISES = {
    "normal": None,
    "student_t": NoiseSpec("student_t", (("df", 5),)),
    "ar1": NoiseSpec("ar1", (("phi", 0.5),)),
    "equicorrelated": NoiseSpec("equicorrelated", (("rho", 0.3),)),
    "combined": NoiseSpec("combined", (("df", 5), ("phi", 0.5), ("rho", 0.3))),
    "factors": NoiseSpec("factors", (("count", 3), ("phi", 0.8), ("rho", 0.8))),
}


def rows_of(noise, steps, n_streams, trial=0):
    source = Simulator(Scenario(1, "null", n_streams, noise=NOISES[noise]), [])
    return source.recent(trial, steps, steps)[:, :n_streams].astype(float)


def trained(name, rows):
    stage = build_filter(FilterSpec(name), rows.shape[1])
    stage.train(rows)
    return stage


def filtered(name, rows, n_training):
    return trained(name, rows[:n_training]).of_rows(rows[n_training:])[:, : rows.shape[1]].astype(float)


def after(name, procedure="multiscale"):
    return replace(ProcedureSpec.of(procedure, CUSUM), filter=FilterSpec(name) if name else None)


def assert_mean(values, expected, slack=0.0):
    """The values are independent, or nearly so."""
    assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(values.size) + slack


@each_filter
def test_no_level_or_scale_matters(name):
    rows, scales = rows_of("combined", 300, 20), np.geomspace(1e-30, 1e30, 20)
    moved = filtered(name, (rows + np.linspace(-1e6, 1e6, 20)) * scales, 200)
    np.testing.assert_allclose(moved, filtered(name, rows, 200), atol=2e-3)


@each_filter
def test_blocks_copies_and_new_training_change_nothing(name):
    rows = rows_of("combined", 300, 15)
    stage, whole = trained(name, rows[100:]), filtered(name, rows, 200)
    stage.train(rows[:200])
    parts = [stage.of_rows(rows[200:207]).copy()]
    saved, twin = copy_of({"filter": stage.state()}), copy.deepcopy(stage)
    stage.train(rows[:200])
    stage.of_rows(rows[:7])  # as many as it had, since the state leaves out the lots for ties
    stage.restore(saved["filter"])
    parts.append(stage.of_rows(rows[207:]))
    np.testing.assert_array_equal(np.vstack(parts), np.pad(whole, [(0, 0), (0, 1)]))
    np.testing.assert_array_equal(twin.of_rows(rows[207:]), parts[1])


@given(st.integers(0, 10**6), st.sampled_from([20, 31, 200]), st.sampled_from([1, 2, 5, 40]))
def test_no_stream_gives_a_nan(seed, n_training, n_streams):
    random, time = np.random.default_rng(seed), np.arange(n_training + 30)
    kinds = [0 * time, time, np.sin(time / 5), (-1) ** time, time == 0, 1e12 * (time > n_training), time == 19]
    kinds += [random.standard_cauchy(len(time)), random.normal(size=len(time)), random.random(len(time)) < 0.02]
    rows = np.array(kinds, float)[random.integers(len(kinds), size=n_streams)].T.copy()
    for name in BUILT_IN_FILTERS:
        values, is_constant = filtered(name, rows, n_training), np.ptp(rows[:n_training], axis=0) == 0
        assert np.isfinite(values).all()
        assert name in ("ranks", "learnt") or not values[:, is_constant].any()


def test_self_starting_scores_are_standard_normal_after_few_rows():
    scores = filtered("self_starting", rows_of("normal", 60, 2000), 10)
    assert stats.kstest(scores.ravel(), "norm").pvalue > 1e-3
    assert_mean(scores.sum(axis=0) ** 2 / 50, 1)
    plugged_in = filtered("standardise", rows_of("normal", 60, 2000), 10)
    assert np.mean(plugged_in.sum(axis=0) ** 2 / 50) > 5


def test_ranks_are_the_same_for_every_law_and_normal_despite_ties():
    rows = rows_of("normal", 1400, 400)
    scores = filtered("ranks", rows, 1000)
    assert np.mean(abs(filtered("ranks", np.exp(rows), 1000) - scores) > 1e-6) < 1e-4  # values that 32 bits tie
    assert_mean(scores**2, 1, slack=0.005)
    assert_mean(scores.sum(axis=0) ** 2 / 400, 1)
    tied = filtered("ranks", stats.poisson.ppf(stats.norm.cdf(rows), 0.3), 1000)
    assert stats.kstest(tied.ravel(), "norm").pvalue > 1e-3
    assert_mean((abs(tied) > 3.5) / (2 * stats.norm.sf(3.5)), 1)
    assert_mean(tied.sum(axis=0) ** 2 / 400, 1)


@pytest.mark.parametrize("noise", NOISES)
def test_learnt_scores_are_white_and_normal(noise):
    """Each measure is 3 or more for one of the noises as it is. The slack is for what 1000 rows leave unknown."""
    scores = filtered("learnt", rows_of(noise, 3000, 50), 1000)
    assert_mean(scores**2, 1, slack=0.02)
    assert_mean(scores.reshape(-1, 20, 50).sum(axis=1) ** 2 / 20, 1, slack=0.1)
    assert_mean(scores.sum(axis=1) ** 2 / 50, 1, slack=0.1)
    assert_mean((abs(scores) > 3.5) / (2 * stats.norm.sf(3.5)), 1, slack=0.3)


def test_learnt_copes_with_skew_and_with_noise_that_multiplies():
    skewed = np.random.default_rng(1).exponential(size=(3000, 50))
    for rows in (skewed, -skewed, np.exp(rows_of("equicorrelated", 3000, 50))):
        scores = filtered("learnt", rows, 1000)
        assert np.mean(abs(scores) > 3.5) < 4 * 2 * stats.norm.sf(3.5)
        assert np.mean(scores**2, axis=1).var() < 2 * 2 / 50


@pytest.mark.parametrize("rho", [0.3, 0.002])
def test_learnt_takes_more_streams_than_rows_and_the_weakest_common_factor(rho):
    random = np.random.default_rng(1)
    rows = np.sqrt(1 - rho) * random.standard_normal((400, 1500)) + np.sqrt(rho) * random.standard_normal((400, 1))
    scores = filtered("learnt", rows, 100)
    assert_mean(scores.sum(axis=1) ** 2 / 1500, 1, slack=0.1)
    assert np.mean(scores**2, axis=1).var() < 1.5 * 2 / 1500


def test_learnt_leaves_no_trace_of_factors_in_streams_whose_memories_differ():
    """Sums of 20 rows have a variance of 1 in every direction, and so at most Marchenko and Pastur's edge here."""
    sums = filtered("learnt", rows_of("factors", 41_000, 50), 1000).reshape(-1, 20, 50).sum(axis=1)
    edge = (1 + np.sqrt(50 / len(sums))) ** 2
    assert np.linalg.eigvalsh(np.cov(sums.T) / 20).max() < 1.2 * edge


def test_a_change_in_all_streams_shows_under_a_common_factor():
    rows = rows_of("equicorrelated", 1050, 100)
    rows[1000:] += 1
    assert_mean(filtered("learnt", rows, 1000).sum(axis=1) / 10, 10 / np.sqrt(30.7), slack=0.2)


@each_filter
def test_one_wild_value_blinds_no_stream(name):
    rows = rows_of("equicorrelated", 700, 20)
    rows[500, 0] = 1e9
    assert_mean(filtered(name, rows, 500)[20:, :3] ** 2, 1, slack=0.15)


def test_shrinkage_pools_like_streams_and_spares_an_exception():
    estimates = 0.5 + 0.03 * np.random.default_rng(1).standard_normal(100)
    assert np.ptp(shrunk(estimates, 0.03, 0.003).mean) == 0
    assert not shrunk(estimates - 0.5, 0.03, 0.003).mean.any()
    estimates[0] = -0.2
    posterior = shrunk(estimates, 0.03, 0.003)
    np.testing.assert_allclose(posterior.mean, [-0.2] + [0.5] * 99, atol=0.012)
    assert posterior.variance[0] == pytest.approx(0.03**2, rel=0.05)


def test_procedures_with_different_filters_share_a_chain():
    scenario = Scenario(1, "change", 20, 3, shift=1.0, change_time=30, noise=NOISES["ar1"], training=61)
    procedures = [after(name, each) for name in (None, "learnt", "ranks") for each in ("hc", "logp_sum", "xs")]
    times, tables = np.arange(1, 80), tables_of(CUSUM)
    together = Simulator(scenario, procedures, tables).values(2, times)
    for procedure, values in zip(procedures, together, strict=True):
        np.testing.assert_array_equal(Simulator(scenario, [procedure], tables).values(2, times)[0], values)
    assert len({values.sum() for values in together}) == len(procedures)


def log_arl(name, noise, n_training, n_streams, threshold, n_runs):
    """And its variance."""
    null = Simulator(Scenario(2, "null", n_streams, noise=NOISES[noise], training=n_training), [after(name)])
    lengths = np.array([null.stops(trial, 10**6, [np.array([[threshold]])])[0].time for trial in range(n_runs)])
    return np.log(lengths.mean()), lengths.var() / lengths.mean() ** 2 / n_runs


@pytest.mark.slow
def test_one_threshold_serves_every_noise():
    """A small version of config/filters.yaml, at an ARL of about 400."""
    known, known_variance = log_arl(None, "normal", None, 50, 1.4, 400)
    cases = [("learnt", noise, 500, 0.7, 2) for noise in NOISES]
    cases += [("self_starting", "normal", 50, 0.85, 1.15), ("ranks", "student_t", 500, 0.75, 1.25)]
    cases += [("standardise", "normal", 100, 0, 0.3), (None, "combined", None, 0, 0.1)]
    for name, noise, n_training, least, most in cases:
        own, variance = log_arl(name, noise, n_training, 50, 1.4, 100)
        margin = np.exp(3 * np.sqrt(variance + known_variance))
        assert least / margin < np.exp(own - known) < most * margin, (name, noise)
