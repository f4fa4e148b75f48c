"""The families' kernels against their twins, and their GLR against changepoint-online."""

import changepoint_online as peer
import numpy as np
import plain
import plain_families
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import family, family_cusum, family_glr, part, simulator, trial_data

from hcwatch.chain.procedures.registry import PROCEDURES
from hcwatch.chain.scoring import Scoring, ScoringSpec, residual_moments
from hcwatch.chain.statistics.staging import build_statistic
from hcwatch.kernels import family_draws, lookup
from hcwatch.kernels.crossings import Boundaries, first_crossings
from hcwatch.kernels.lanes import aligned_zeros, padded
from hcwatch.sources.block import Block
from hcwatch.sources.draws import generator_words
from hcwatch.sources.families.mix import built_in_family, parts_of
from hcwatch.sources.families.spec import SPREAD, FamilySpec
from hcwatch.sources.scenario import Scenario

PARTS = [
    part("poisson", rate=(SPREAD, 0.01, 500.0)),
    part("negative_binomial", rate=(SPREAD, 0.5, 1e5), size=(SPREAD, 20.0, 0.1)),
    part("bernoulli", p=(SPREAD, 0.01, 0.95)),
    part("exponential", mean=(SPREAD, 1e-3, 1e3)),
    part("variance", sd=(SPREAD, 1e3, 1e-3)),
]
mixes = st.lists(st.sampled_from(PARTS), min_size=1, max_size=4).map(lambda parts: FamilySpec(tuple(parts)))


def rows_of(spec, n_streams, steps=40, ratio=2.0):
    scenario = Scenario(1, "test", n_streams, n_streams // 2, change_time=steps // 2, family=spec, ratio=ratio)
    return simulator(scenario, []).recent(0, steps, steps)


def scores_of(stream, rows):
    """Over two blocks."""
    statistic, block = build_statistic(stream, stream.n_streams), Block(stream.n_streams, rows=len(rows))
    scores = []
    for start, own in zip([0, 14], np.split(rows, [14]), strict=True):
        block.open(start, len(own))
        block.observations[:] = own
        statistic.apply(block)
        scores.append(block.scores.copy())
    assert not np.vstack(scores)[:, stream.n_streams :].any()
    return np.vstack(scores)[:, : stream.n_streams]


def by_part(twin, spec, n_streams, rows, *arguments):
    return np.hstack(
        [
            twin(rows[:, streams], own.name, *arguments, **built.values)
            for own, streams, built in parts_of(spec, n_streams)
        ]
    )


@given(mixes, st.integers(8, 70), st.sampled_from([0.2, 0.8, 1.3, 4.0]))
def test_cusum(spec, n_streams, ratio):
    rows = rows_of(spec, n_streams, ratio=ratio)
    expected = 4 * by_part(plain_families.cusum, spec, n_streams, rows, ratio)
    np.testing.assert_allclose(scores_of(family_cusum(spec, n_streams, ratio=ratio), rows), expected, 1e-4, 2e-3)


@given(mixes, st.integers(8, 70), st.integers(1, 50), st.booleans())
def test_glr(spec, n_streams, window, two_sided):
    rows = rows_of(spec, n_streams)
    expected = by_part(plain_families.glr, spec, n_streams, rows, window, two_sided)
    scores = scores_of(family_glr(spec, n_streams, window, two_sided), rows)
    np.testing.assert_allclose(scores**2, expected**2, 1e-4, 1e-3)


@pytest.mark.parametrize(
    ("spec", "model", "power"),
    [
        (family("poisson", rate=2.0), peer.Poisson(lam=2.0), 1),
        (family("bernoulli", p=0.3), peer.Bernoulli(p=0.3), 1),
        (family("exponential", mean=4.0), peer.Exponential(rate=0.25), 1),
        (family("variance", sd=3.0), peer.Gamma(shape=0.5, scale=18.0), 2),
    ],
)
def test_glr_is_that_of_changepoint_online(spec, model, power):
    """Two-sided, since its one-sided statistic also counts a fall that began at the first value."""
    rows = rows_of(spec, 4, steps=120)
    for values, scores in zip(rows.T, scores_of(family_glr(spec, 4, 120), rows).T, strict=False):
        focus, theirs = peer.Focus(model), []
        for value in values.astype(float) ** power:
            focus.update(value)
            theirs.append(max(focus.statistic(), 0))
        np.testing.assert_allclose(scores**2 / 2, theirs, 1e-4, 1e-3)


@pytest.mark.parametrize("own", PARTS, ids=lambda own: own.name)
def test_normal_scores_are_deviance_residuals_with_mean_0_and_variance_1(own):
    spec, built = FamilySpec((own,)), built_in_family(own, 12)
    rows = simulator(Scenario(1, "test", 12, family=spec), []).recent(0, 50_000, 50_000)
    scores, (mean, deviation) = (
        Scoring(ScoringSpec(spec, "normal_score"), 12).of_rows(rows)[:, :12],
        residual_moments(built),
    )
    expected = by_part(plain_families.deviance_residuals, spec, 12, rows)
    np.testing.assert_allclose(scores * deviation + mean, expected, 1e-4, 5e-3)
    for moment in (scores.astype(float), scores.astype(float) ** 2 - 1):
        assert (np.abs(moment.mean(axis=0)) < 4 * moment.std(axis=0) / np.sqrt(len(rows))).all()


@pytest.mark.parametrize(
    ("kernel", "twin"),
    [
        (family_draws.fill_exponentials, plain_families.exponentials),
        (family_draws.fill_scaled_normals, plain_families.scaled_normals),
    ],
)
def test_continuous_draws(kernel, twin):
    rows, scales = aligned_zeros(2000, 32), aligned_zeros(32) + np.linspace(1, 9, 32, dtype=np.float32)
    kernel(generator_words("test"), rows, scales)
    np.testing.assert_allclose(rows, twin(generator_words("test"), rows.size).reshape(rows.shape) * scales, 3e-5)


@given(st.lists(st.integers(0, 2**32), min_size=15, max_size=15))
def test_an_alias_table_has_exactly_its_weights(cuts):
    weights = np.r_[np.diff([0, *sorted(cuts), 2**32]), np.diff([0, *sorted(cuts[:3]), 2**32])]
    entries = np.empty(40, np.float32)
    family_draws.fill_alias_tables(weights.copy(), np.array([16, 20]), np.empty(16, np.int64), entries)
    assert [*plain_families.alias_weights(entries[:32]), *plain_families.alias_weights(entries[32:])] == list(weights)


def test_counts():
    tables, rows = built_in_family(PARTS[0], 300)._tables, aligned_zeros(150, padded(300))
    assert family_draws.fill_counts(generator_words("test"), rows, tables) == 0
    np.testing.assert_array_equal(rows, plain_families.alias_draws(generator_words("test"), 150, tables))


@given(st.integers(0, 999))
def test_first_crossings(seed):
    rng = np.random.default_rng(seed)
    masses, cells = rng.dirichlet(np.ones(7)), np.cumsum(rng.integers(0, 8, (3, 20)), axis=1) + 2
    boundaries, chances = (
        Boundaries(cells, rng.random((3, 20)), cells - rng.integers(0, 25, (3, 20))),
        np.empty((3, 20)),
    )
    first_crossings(masses, np.cumsum(masses[::-1])[::-1].copy(), boundaries, np.empty((2, 25)), chances)
    expected = [plain_families.first_crossings(masses, *level) for level in zip(*boundaries, strict=True)]
    np.testing.assert_allclose(chances, expected, atol=1e-14)


def test_look_ups():
    rng, nodes = np.random.default_rng(1), lookup.NODES
    table, row_at = rng.random((3, 2, len(nodes))).cumsum(axis=2).astype(np.float32), np.array([0, 1, 1, 2])
    scores = rng.normal(3, 3, (6, 32)).clip(0).astype(np.float32)
    laws, is_smooth = rng.integers(2, size=(2, 32))
    below = nodes[np.searchsorted(nodes, scores, side="right") - 1]
    expected = [
        [np.interp(z, nodes, table[row, law]) for z, law in zip(own, laws, strict=True)]
        for own, row in zip(np.where(is_smooth, scores, below), [1, 1, 2, 2, 2, 2], strict=True)
    ]
    looked_up, rounded, firsts = scores.copy(), scores.copy(), (laws * len(nodes)).astype(np.uint32)
    lookup.look_up_by_law(looked_up, table.reshape(3, -1), row_at, 1, firsts, is_smooth.astype(np.float32))
    np.testing.assert_allclose(looked_up, expected * (scores > 0), 1e-5)
    lookup.round_down_to_nodes(rounded)
    np.testing.assert_allclose(rounded, below, atol=1e-15)
    assert ((rounded > 0) == (scores > 0)).all()


@pytest.mark.parametrize("n_streams", [50, 2500])
@pytest.mark.parametrize("rate", [0.3, (SPREAD, 0.3, 0.33)])
def test_screening_keeps_the_records_of_tied_pvalues(rate, n_streams):
    names = [name for name, procedure in PROCEDURES.items() if procedure.reads_pvalues]
    stream = family_cusum(family("poisson", rate=rate), n_streams, ratio=6.0)
    trial = simulator(Scenario(1, "test", n_streams, family=stream.family), names, stream)
    for name, values, highs in zip(names, trial.values(0, np.arange(1, 301)), trial.records(0, 300), strict=True):
        assert [row[2] for row in highs.rows] == np.unique(np.maximum.accumulate(values[values != -np.inf])).tolist(), (
            name
        )
    neglogp = trial_data(trial, 0, 300, "neglogp").astype(float)
    np.testing.assert_allclose(trial.values(0, np.arange(1, 301))[0].ravel(), plain.hc(neglogp), 2e-3, 2e-3)
