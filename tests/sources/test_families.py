"""Draws have their family's law, before and after a change, and far into the tails."""

import math

import numpy as np
import plain_families
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import family, part, simulator, trial_data

from hcwatch.sources.block import Block
from hcwatch.sources.change import ChangeSize, Shape
from hcwatch.sources.families import counts
from hcwatch.sources.families.mix import built_in_family
from hcwatch.sources.families.rows import FamilyRows
from hcwatch.sources.families.spec import SPREAD, FamilySpec
from hcwatch.sources.scenario import Scenario

COUNTS = [
    part("poisson", rate=0.02),
    part("poisson", rate=700.0),
    part("negative_binomial", rate=4.0, size=0.5),
    part("bernoulli", p=0.001),
]
ALL = [*COUNTS, part("exponential", mean=3.0), part("variance", sd=0.5)]
MIX = FamilySpec((part("poisson", 2, rate=(SPREAD, 1.0, 50.0)), part("variance", sd=1.0), part("normal")))


def law_of(own, ratio=1.0):
    return plain_families.law(own.name, ratio, **dict(own.parameters))


def assert_to_follow(values, law):
    """Both tails' counts, at each half decade that the sample reaches, pass an exact binomial test."""
    values = np.sort(values, axis=None)
    levels = 10 ** -np.arange(0.3, math.log10(len(values)) + 1, 0.5)
    points = np.r_[law.ppf(levels), law.isf(levels), law.ppf(levels) - 1]
    below, binomial = (
        np.searchsorted(values, points.astype(values.dtype), "right"),
        stats.binom(len(values), law.cdf(points)),
    )
    assert np.minimum(binomial.cdf(below), binomial.sf(below - 1)).min() > 1e-3 / len(points)


def null_draws(own, steps, n_streams=1000):
    source, block = built_in_family(own, n_streams), Block(n_streams, rows=steps)
    block.open(0, steps)
    source.filler("test")(block)
    return block.observations[:, :n_streams]


@pytest.mark.parametrize("own", ALL, ids=str)
def test_ten_million_draws(own):
    assert_to_follow(null_draws(own, 10_000), law_of(own))


@pytest.mark.parametrize("own", COUNTS, ids=str)
def test_tables_and_escapes_add_up_to_each_chance_down_to_1e_20(own):
    """An escape's law is read off by bisection on the uniform that it is made from."""

    class Fixed(float):
        def random_sample(self):
            return float(self)

    built, law = built_in_family(own, 1), law_of(own)
    tables = built._tables
    weights = plain_families.alias_weights(tables.entries[: 2 * 2 ** (32 - int(tables.spare_bits[0]))]) / 2**32
    values = tables.least[0] + np.arange(len(weights) - 1)
    assert 0 < weights[0] < 1e-6
    assert (weights[1:] <= law.pmf(values)).all()
    np.testing.assert_allclose(weights[1:], law.pmf(values), atol=2 / 2**32)
    for uniform in (0.3, 0.9, 1 - 1e-6, 1 - 1e-12):
        drawn = built._escaped(0, Fixed(uniform))
        beyond = [law.sf(each) - weights[1:][values > each].sum() for each in (drawn, drawn - 1)]
        assert beyond[0] <= (1 - uniform) * weights[0] * 1.01 + 1e-14 * (drawn < values[-1])
        assert beyond[1] >= (1 - uniform) * weights[0] * 0.99


@pytest.mark.parametrize(("setting", "value"), [("TABLED_NATS", 2.5), ("MOST_ENTRIES", 0)])
def test_draws_beyond_the_tables(monkeypatch, setting, value):
    monkeypatch.setattr(counts, setting, value)
    own = part("poisson", rate=150.0)
    values = null_draws(own, 20)
    assert_to_follow(values, law_of(own))
    assert np.ptp(values) > 64  # the width of so narrow a table


@pytest.mark.parametrize("ratio", [0.4, 3.0])
@pytest.mark.parametrize("own", ALL, ids=str)
def test_a_change_is_in_the_familys_own_parameter_and_is_undone(own, ratio):
    scenario = Scenario(1, "test", 1000, 400, change_time=101, family=FamilySpec((own,)), ratio=ratio, duration=150)
    rows = trial_data(simulator(scenario, []), 0, 300)
    is_changed = np.zeros(rows.shape, bool)
    is_changed[100:250, :400] = True
    assert_to_follow(rows[is_changed], law_of(own, ratio))
    assert_to_follow(rows[~is_changed], law_of(own))


@given(st.sampled_from(ALL), st.floats(0.01, 0.99), st.sampled_from([1, -1]))
def test_a_shift_is_the_change_with_that_divergence(own, share, side):
    built = built_in_family(own, 1)
    shift = side * share * min(math.sqrt(2 * built.divergence(side * 10.0)[0]), 3)
    ratio = math.exp(built.log_ratios(ChangeSize(shift))[0])
    after = law_of(own, ratio)
    mean = after.moment(2) if own.name == "variance" else after.mean()
    divergence, is_a_rise = plain_families.divergence(mean, own.name, **dict(own.parameters))
    assert (divergence, is_a_rise) == (pytest.approx(shift**2 / 2, rel=1e-4), side > 0)


def test_a_mix_has_its_parts_in_order_and_each_stream_its_own_rate():
    rows = trial_data(simulator(Scenario(1, "test", 40, family=MIX), []), 0, 4000)
    for column, rate in zip(rows.T, np.geomspace(1, 50, 20), strict=False):
        assert abs(column.mean() - rate) < 4 * math.sqrt(rate / 4000)
    assert_to_follow(rows[:, 20:], stats.norm())
    assert np.abs(np.corrcoef(rows.T) - np.eye(40)).max() < 5 / math.sqrt(4000)


def test_the_affected_streams_of_a_mix_are_a_fair_choice():
    scenario = Scenario(1, "test", 40, 4, shift=1.0, family=MIX)
    chosen = np.concatenate([scenario.change(trial).streams for trial in range(500)])
    assert stats.chisquare(np.bincount(chosen, minlength=40)).pvalue > 1e-3


@given(st.integers(1, 30), st.integers(1, 40))
def test_rows_do_not_depend_on_the_length_of_blocks(pairs, duration):
    shape = Shape("mixed", 0.3, 5, 4)
    change = Scenario(1, "test", 40, 15, None, 0.7, 1.0, 17, shape=shape, family=MIX, duration=duration).change(0)

    def drawn(length):
        source, block, rows = FamilyRows(40, MIX), Block(40, rows=length), []
        source.begin("test")
        for start in range(0, 60, length):
            block.open(start, min(length, 60 - start))
            source.draw(block, change)
            rows.append(block.observations.copy())
        return np.vstack(rows)

    np.testing.assert_array_equal(drawn(2 * pairs), drawn(60))


@pytest.mark.parametrize("spec", [None, family("exponential", mean=1.0)])
def test_a_duration_changes_its_own_steps_alone(spec):
    lasting, undone, none = (
        trial_data(simulator(Scenario(1, "test", 20, 5, None, 1.0, 1.0, 11, family=spec, duration=steps), []), 0, 40)
        for steps in (None, 7, 0)
    )
    np.testing.assert_array_equal(undone, np.vstack([lasting[:17], none[17:]]))
    assert (lasting[10:, :5] != none[10:, :5]).all()
