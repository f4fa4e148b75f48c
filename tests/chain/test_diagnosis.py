"""The interval for the change time, and the confirmed streams."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp
from support import family

import hcwatch
from hcwatch.chain.diagnosis import family as by_family
from hcwatch.chain.diagnosis import normal, posterior
from hcwatch.chain.diagnosis.courses import RAMPS, Courses, shares_of
from hcwatch.chain.diagnosis.posterior import Diagnosis
from hcwatch.sources.change import ChangeSize
from hcwatch.sources.families.mix import parts_of

KEYS = {"n_streams": 30, "shift": 1, "target_arl": 500, "null_trials": 150, "null_horizon": 500, "validation_trials": 0}


def plainly(rows, lengths, two_sided):
    """log L(w) and each stream's posterior chance, with every stream's own sum in place of the nodes."""
    n_streams = rows.shape[1]
    shapes = [np.minimum(np.arange(1, w + 1) / max(ramp * w, 1), 1) for w in lengths for ramp in RAMPS]
    sums = np.array([shape @ rows[-len(shape) :] / np.linalg.norm(shape) for shape in shapes])
    strength, share = normal._strengths(n_streams, np.abs(sums).max())[:, None], shares_of(n_streams)
    likelihoods, changed = [], []
    for shape, z, of_the_ramp in zip(shapes, sums[:, :, None, None], [*RAMPS.values()] * len(lengths), strict=True):
        ratio = (np.cosh(strength * z) if two_sided else np.exp(strength * z)) * np.exp(-(strength**2) / 2)
        factors = 1 - share + share * ratio
        prior = of_the_ramp * np.exp(posterior.log_prior(strength / np.linalg.norm(shape), share, n_streams))
        likelihoods.append((prior * (factors.prod(axis=0) - (1 - share) ** n_streams)).sum())
        changed.append((prior * factors.prod(axis=0) * share * ratio / factors).sum(axis=(1, 2)))
    widths = np.repeat(np.gradient(np.r_[0, lengths])[1:], len(RAMPS))
    return np.log(np.reshape(likelihoods, (len(lengths), -1)).sum(axis=1)), widths @ changed / (widths @ likelihoods)


def changed_rows(seed, n_streams=12, length=8, shift=1.5):
    rows = np.random.default_rng(seed).standard_normal((60, n_streams))
    rows[-length:, :3] += shift
    return rows


@given(st.integers(0, 99), st.integers(1, 25), st.booleans())
def test_it_agrees_with_the_formula(seed, length, two_sided):
    rows = changed_rows(seed, length=length, shift=-1 if two_sided else 1)
    found = Diagnosis(rows, 60, two_sided)
    logs, chances = plainly(rows, found.lengths, two_sided)
    ours = found._fit.log_likelihood
    np.testing.assert_allclose(ours - ours.max(), logs - logs.max(), atol=0.02)
    np.testing.assert_allclose(found.chances, chances, atol=0.005)


@given(st.integers(0, 99), st.integers(1, 40), st.sampled_from([0, 0.5, 3, 1e9]))
def test_a_stricter_level_widens_the_interval_and_confirms_no_more(seed, n_streams, shift):
    found = Diagnosis(changed_rows(seed, n_streams, shift=shift), 90, two_sided=False)
    (low, high), (wide_low, wide_high) = found.interval(0.1), found.interval(0.001)
    assert 1 <= wide_low <= low <= found.likeliest_length <= high <= wide_high <= 90
    assert set(found.confirmed(0.001)) <= set(found.confirmed(0.1))
    if shift == 1e9:
        assert (low, high, found.confirmed(0.001).tolist()) == (8, 8, [0, 1, 2][:n_streams])


def test_a_change_before_the_kept_rows_stays_in_the_interval():
    assert Diagnosis(changed_rows(1, length=60), 500, two_sided=False).interval(0.05)[1] == 500


@pytest.mark.parametrize("two_sided", [False, True])
def test_the_evidence_of_counts_is_their_likelihood(two_sided):
    rows, spec = np.random.default_rng(1).poisson(np.r_[[0.3] * 18, 4], (12, 19)), family("poisson", rate=0.3)
    (part,), shares = parts_of(spec, 19), shares_of(19)[:, None]

    def log_ratios(sizes, side):
        rates = np.array(
            [part.family.mean_after(part.family.log_ratios(ChangeSize(side * 2 ** (k / 4)))) for k in sizes]
        )
        return (stats.poisson.logpmf(rows[-len(sizes) :], rates) - stats.poisson.logpmf(rows[-len(sizes) :], 0.3)).sum(
            0
        )

    evidence = by_family.FamilyEvidence(rows, Courses(np.array([3, 9]), np.array([1, 7])), two_sided, spec)
    for size in (-6, 0, 5):
        for course, sizes in enumerate([[size] * 3, size + np.array([-10, -10, -4, -4, -1, -1, 0, 0, 0])]):
            sides = [log_ratios(sizes, side) for side in (1, -1)[: 1 + two_sided]]
            changed = shares * np.exp(logsumexp(sides, axis=0) - np.log(len(sides)))
            found = evidence.log_products[course, size + 18]
            np.testing.assert_allclose(found, np.log(1 - shares + changed).sum(axis=1), atol=2e-3)
            weights = np.zeros((1, *evidence.log_products.shape[1:]))
            weights[0, size + 18] = 1
            chances = evidence.chances(np.array([course]), weights)
            np.testing.assert_allclose(chances, (changed / (1 - shares + changed)).sum(axis=0), atol=2e-3)


@pytest.mark.parametrize("keys", [{"family": {"name": "poisson", "rate": 0.1}}, {"ramp": 30}])
def test_the_error_rates_hold_on_sparse_counts_and_ramps(keys):
    keys = KEYS | keys | {"procedures": "hc", "n_affected": 6, "change_time": 61, "trials": 120}
    (row,) = hcwatch.simulate(kind="localisation", **keys).localisation.filter(selection="confirmed").to_dicts()
    assert row["coverage"] > 0.95 - 3 * math.sqrt(0.05 * 0.95 / row["alarms"])
    assert row["fdr"] < 0.05 + 3 * row["fdr_se"]
    assert row["interval_length"] < 60


def test_the_error_rates_hold_at_alarms():
    found = hcwatch.simulate(
        kind="localisation", procedures=["multiscale", "hc"], n_affected=[1, 8], change_time=41, trials=200, **KEYS
    ).localisation
    for row in found.filter(selection="confirmed").rows(named=True):
        assert row["coverage"] > 0.95 - 3 * math.sqrt(0.05 * 0.95 / row["alarms"])
        assert row["fdr"] < 0.05 + 3 * row["fdr_se"]
        assert row["n_affected"] == 1 or row["interval_length"] < 25
        assert row["recall"] > 5 * row["recall_se"]
    own = found.filter(selection="own", procedure="multiscale", n_affected=8).row(0, named=True)
    assert own["fdr"] > 0.05 + 3 * own["fdr_se"]


@pytest.mark.parametrize("procedure", ["multiscale", "hc"])
def test_a_charts_alarms_have_them_by_row(procedure):
    chart, rows = hcwatch.calibrate(procedure, **KEYS), np.zeros((80, 30))
    rows[30:, [4, 9]] = 4
    first, second, *_ = chart.scan(rows).alarms
    assert (first.start, first.confirmed) == (30, [4, 9])
    assert 27 <= first.interval[0] <= 30 <= first.interval[1] <= first.row
    assert first.row < second.interval[0]
    assert first == (first.row, first.streams)
    with pytest.raises(ValueError, match="level"):
        first.at_level(2)
