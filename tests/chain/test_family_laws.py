"""A family's P-values against enumeration, the normal table, and importance sampling of the far tail."""

import itertools
import math
from dataclasses import replace

import numpy as np
import plain_families
import pytest
from scipy import stats
from support import CUSUM, family, family_cusum, family_glr, full_table, part, simulator, trial_data

from hcwatch.chain.pvalues import pvalue_stage
from hcwatch.chain.statistics.laws import by_law
from hcwatch.chain.statistics.laws.building import build_table
from hcwatch.kernels.lookup import NODES
from hcwatch.sources.block import Block
from hcwatch.sources.families.spec import SPREAD, FamilySpec
from hcwatch.sources.scenario import Scenario

LIKE = [
    part("poisson", rate=0.3),
    part("poisson", rate=300.0),
    part("negative_binomial", rate=20.0, size=0.7),
    part("bernoulli", p=0.2),
    part("exponential", mean=2.0),
    part("variance", sd=3.0),
]


def pvalues_of(stream, scores, time):
    """Of like streams."""
    block = Block(len(scores), rows=2)
    block.open(time - 1, 1)
    block.scores[0, : len(scores)] = scores
    pvalue_stage(stream, full_table(stream), len(scores)).apply(block)
    return np.exp(-block.neglogp[0, : len(scores)].astype(float))


def stream_and_scores(own, ratio, window, rows):
    """CUSUM for the ratio, or without one GLR, at the last row."""
    spec, parameters = FamilySpec((own,)), dict(own.parameters)
    if ratio:
        return family_cusum(spec, None, ratio=ratio), 4 * plain_families.cusum(rows, own.name, ratio, **parameters)[-1]
    return family_glr(spec, None, window, False), plain_families.glr(rows, own.name, window, False, **parameters)[-1]


@pytest.mark.parametrize("ratio", [3.0, 0.3, None])
@pytest.mark.parametrize(("own", "n_values", "time"), [(LIKE[3], 2, 1), (LIKE[3], 2, 14), (LIKE[0], 14, 4)])
def test_pvalues_of_counts_include_the_atom_and_little_more(own, n_values, time, ratio):
    paths = np.array(list(itertools.product(range(n_values), repeat=time))).T
    chances = plain_families.law(own.name, **dict(own.parameters)).pmf(paths).prod(axis=0)
    stream, scores = stream_and_scores(own, ratio, 20, paths)
    atoms = np.unique(scores.round(9))
    exact = np.array([chances[scores >= atom - 1e-8].sum() for atom in atoms])
    a_node_lower = np.array([chances[scores >= (1 + atom) * 62 / 63 - 1 - 1e-3].sum() for atom in atoms])
    pvalues, is_resolved = pvalues_of(stream, atoms, time), exact > 1e-11
    assert (pvalues >= exact * (1 - 1e-5)).all()
    assert (pvalues <= a_node_lower * 1.002)[is_resolved].all()


@pytest.mark.parametrize("kind", ["rise", "fall", "glr"])
@pytest.mark.parametrize("own", LIKE, ids=str)
def test_the_far_tail_against_importance_sampling(own, kind):
    """Paths change at a uniform step, and are weighted by the null's density over the mixture's."""
    time, n_paths, rng, parameters = 30, 12_000, np.random.default_rng(1), dict(own.parameters)
    ratio = {"rate": 1.1 if parameters.get("rate") == 300 else 4.0, "sd": 2.0}.get(own.parameters[0][0], 4.0)
    ratio = 1 / ratio if kind == "fall" else ratio
    before, after = (plain_families.law(own.name, each, **parameters).rvs((time, n_paths), rng) for each in (1, ratio))
    rows = np.where(np.arange(time)[:, None] >= rng.integers(time + 1, size=n_paths), after, before)
    since = np.cumsum(plain_families.log_likelihood_ratios(rows, own.name, ratio, **parameters)[::-1], axis=0)
    weights = (time + 1) / (1 + np.exp(since).sum(axis=0))
    stream, scores = stream_and_scores(own, None if kind == "glr" else ratio, time, rows)
    pvalues = pvalues_of(stream, scores, time)
    for level in np.quantile(pvalues, [0.6, 0.4, 0.2], method="lower"):
        if level > 1e-14:
            sample = weights * (pvalues <= level) / level
            error = 4 * sample.std() / math.sqrt(n_paths)
            assert 0.75 - error < sample.mean() < 1 + error, level
    assert pvalues.min() < (1e-2 if kind == "fall" else 1e-10)


def test_the_lattice_agrees_with_quadrature_on_normal_streams():
    table = build_table(family_cusum(family("normal"), None, shift=1.0))
    for time in (1, 5, 30, 1000):
        exact, is_computed = np.interp(NODES / 4, NODES, full_table(CUSUM).neglogp_at(time)), NODES < 4 * 30
        excess = (exact - table.neglogp_at(time))[is_computed & (exact < 30)]
        assert excess.min() > 0
        assert excess.max() < 0.03


@pytest.mark.parametrize("stream", [family_cusum(None, 10_000, ratio=4.0), family_glr(None, 10_000, 12)])
def test_a_groups_law_is_valid_for_each_of_its_streams(stream, monkeypatch):
    monkeypatch.setattr(by_law, "MOST_COMPUTED_LAWS", 4)
    stream = replace(stream, family=family("poisson", rate=(SPREAD, 1.0, 1.7)))
    table, laws = build_table(stream), by_law.law_of_each_stream(stream, 10_000)
    assert laws.max() == 3
    for column in range(0, 10_000, 1111):
        own = build_table(replace(stream, family=family("poisson", rate=np.geomspace(1, 1.7, 10_000)[column])))
        for time in (1, 2, 7, 12, 5000):
            grouped, exact = table.of_law(laws[column], 4).neglogp_at(time), own.neglogp_at(time)
            assert (grouped <= exact + 2e-3)[exact < 30].all()


def test_ten_thousand_rates_share_few_laws():
    stream = family_cusum(family("poisson", rate=(SPREAD, 0.1, 100.0)), 10_000, shift=1.0)
    assert by_law.n_laws_in(stream) == by_law.MOST_COMPUTED_LAWS
    assert stream.paths is None


@pytest.mark.parametrize(
    "stream",
    [
        family_cusum(family("negative_binomial", rate=1e6, size=0.01), 2000, ratio=1e-6),
        family_cusum(family("exponential", mean=1e-6), 2000, ratio=1e-6),
        family_cusum(family("poisson", rate=1e6), 2000, shift=1.0),
        family_glr(family("negative_binomial", rate=1e6, size=0.01), 2000, 20),
        family_glr(FamilySpec((LIKE[0], LIKE[3], LIKE[5], part("normal"))), 2000, 20),
    ],
)
def test_pvalues_are_valid_at_each_time_at_the_limits_and_in_a_mix(stream):
    trials = simulator(Scenario(1, "test", 2000, family=stream.family), ["logp_min"], stream)
    neglogp = np.hstack([trial_data(trials, trial, 40, "neglogp") for trial in range(5)])
    for level in (0.3, 0.01, 1e-3):
        most = stats.binom(neglogp.shape[1], level).isf(1e-3 / len(neglogp))
        assert (neglogp >= -math.log(level)).sum(axis=1).max() <= most
