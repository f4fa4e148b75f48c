"""Users' code meets what built-in procedures do, and a comparison judges on a late change too."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import hcwatch

SMALL = {"n_streams": 20, "n_affected": 2, "target_arl": 100, "null_trials": 60, "null_horizon": 150}
SMALL |= {"validation_trials": 0, "trials": 200, "change_time": 1}


class InTurn:
    """It looks at one stream a step."""

    def __init__(self, n_streams):
        self.steps = 0

    def update(self, observations, pvalues):
        self.steps += 1
        return observations[(self.steps - 1) % len(observations)]


class OnlyInTurn(InTurn):
    def update(self, observations):
        return np.where(np.arange(len(observations)) == 0, super().update(observations, None), 0)


@pytest.mark.parametrize(
    "entry", [{"file": InTurn, "threshold": 10}, {"name": "hotelling", "filter": OnlyInTurn, "threshold": 100}]
)
def test_the_changed_streams_are_a_random_choice(entry):
    """The first of k among N comes at (N + 1) / (k + 1)."""
    (row,) = hcwatch.simulate(**SMALL, shift=20, procedures=entry).delays.to_dicts()
    assert abs(row["edd"] - 21 / 3) < 3.5 * row["edd_se"]


def test_code_that_ignores_the_order_has_the_draws_and_names_of_its_built_in_twin():
    def smallest(pvalues):
        return -np.log(pvalues.min())

    entries = [{"file": smallest, "threshold": 8}, {"name": "logp_min", "threshold": 8}]
    keys = SMALL | {"shift": 2, "procedures": entries, "noise": "ar1", "trials": 20}
    found = hcwatch.simulate(**keys).trials.partition_by("procedure")
    assert found[0]["delay"].equals(found[1]["delay"])
    named = hcwatch.simulate(kind="localisation", **keys).localisation.filter(selection="bonferroni")
    assert named["precision"][0] == named["precision"][1] > 0.5


class Trained:
    def __init__(self, n_streams):
        self.mean, self.deviation = 1e3, 1.0

    def train(self, rows):
        assert rows.shape == (50, 20)
        self.mean, self.deviation = rows.mean(axis=0), rows.std(axis=0)

    def update(self, observations, pvalues):
        return ((observations - self.mean) / self.deviation).max()


def test_a_detector_is_trained_in_trials_and_after_each_alarm_of_a_chart():
    results = hcwatch.simulate(**SMALL, shift=20, training=50, procedures={"file": Trained, "threshold": 8})
    assert results.delays["edd"][0] == 1
    rows = 1e5 + 0.001 * np.random.default_rng(1).standard_normal((100, 20))
    rows[[70, 90], 4] += 0.02
    assert results.chart().scan(rows).alarms == [(70, [4]), (90, [4])]


@pytest.fixture(scope="module")
def keys():
    return {"n_streams": 50, "n_affected": 3, "shift": 1, "target_arl": 500, "procedures": ["hc", "xs"], "trials": 1000}


def test_the_best_is_judged_on_the_longer_of_two_delays(keys, tmp_path):
    keys = keys | {"results_dir": tmp_path, "null_horizon": 1000, "validation_trials": 0}
    both = hcwatch.simulate(**keys)
    cold, late = (
        hcwatch.simulate(**keys, change_time=time).delays for time in (1, both.delays["steady_change_time"][0])
    )
    assert (cold["best"].to_list(), both.delays["best"].to_list()) == ([True, False], [False, True])
    assert cold["edd_steady"].null_count() == 2
    assert_frame_equal(both.delays.select("edd", "edd_se", "ratio"), cold.select("edd", "edd_se", "ratio"))
    assert_frame_equal(both.delays.select(edd="edd_steady", edd_se="edd_steady_se"), late.select("edd", "edd_se"))
    worse = both.delays.select(pl.max_horizontal("edd", "edd_steady")).to_series()
    assert both.delays["worse_ratio"].to_list() == pytest.approx(worse / worse.min())
    assert "late change, at step 168" in str(both)
    assert [axis.get_title() for axis in both.figure("delay").axes] == ["cold start", "late change, at step 168"]


def test_a_threshold_that_alarms_too_often_shows_its_arl_and_is_not_the_best():
    entries = ["hc", {"name": "hc", "label": "keen", "threshold": 2}]
    results = hcwatch.simulate(**SMALL | {"validation_trials": 30}, shift=1, procedures=entries)
    assert results.delays["best"].to_list() == [True, False]
    assert results.delays["own_arl"].to_list() == [None, results.thresholds["arl"][1]]
    assert "its own ARL" in str(results)
