"""A study samples where that beats counting, keeps what it has counted, and adds repeats until their error is small."""

import math

import polars as pl
import pytest
from project import TINY, Project

from hcwatch.study.planning import shortcuts

WIDE = {"n_streams": 10_000, "n_affected": 10, "target_arl": 5000, "null_trials": 1000, "null_horizon": 2500}


def core_seconds(project):
    return sum(job.estimate.seconds for job in project.plan().jobs.values() if job.rule == "simulate_null")


@pytest.mark.parametrize(
    ("keys", "is_sampled"),
    [
        ({"procedures": ["xs", "chan", "oracle"]}, True),
        ({"procedures": ["xs"], "n_streams": 100}, False),
        ({"procedures": ["hc", "cws"]}, False),
        ({"procedures": ["xs"], "calibration": "direct"}, False),
        ({"procedures": ["xs"], "noise": {"model": "ar1", "phi": 0.5}}, False),
    ],
)
def test_the_cost_model_chooses_and_validation_still_counts(tmp_path, keys, is_sampled):
    plan = Project(tmp_path, **WIDE | keys).plan()
    for arm in plan.arms["small"]:
        assert bool(arm.calibrated.null.effort) == is_sampled
        assert plan.config.experiments["small"].validation(arm).run.mode == "stops"


def test_sampling_xs_and_chan_is_over_four_times_cheaper(tmp_path):
    keys = WIDE | {"procedures": ["xs", "chan"]}
    assert 4 * core_seconds(Project(tmp_path, **keys)) < core_seconds(Project(tmp_path, **keys, calibration="direct"))


@pytest.fixture
def any_gain_counts(monkeypatch):
    monkeypatch.setattr(shortcuts, "_LEAST_FACTOR", 0)
    monkeypatch.setattr(shortcuts, "_LEAST_SECONDS", -math.inf)


SAMPLED = TINY | {"procedures": [{"name": "xs", "window": 16}], "validation_trials": 200}


@pytest.mark.usefixtures("any_gain_counts")
def test_a_sampled_threshold_has_the_error_of_counting_and_the_counted_arl(tmp_path):
    project = Project(tmp_path, **SAMPLED)
    project.run()
    (row,) = project.frame("thresholds").to_dicts()
    assert (row["calibration"], row["validation"]) == ("splitting", "direct")
    assert row["null_arl_se"] / row["null_arl"] <= 1 / math.sqrt(100 * (1 - math.exp(-4)))
    assert abs(row["arl"] - 100) < 3.5 * math.hypot(row["arl_se"], row["null_arl_se"])
    project.config["experiments"]["other"] = SAMPLED | {"calibration": "direct"}
    project.run()
    assert project.frame("thresholds").filter(experiment="small")["threshold"].item() == row["threshold"]


@pytest.mark.usefixtures("any_gain_counts")
def test_counted_runs_in_the_store_are_reused(tmp_path):
    project = Project(tmp_path, **SAMPLED, calibration="direct")
    project.run()
    counted = project.frame("thresholds")
    del project.experiment["calibration"]
    assert project.run() == []
    assert project.frame("thresholds").equals(counted)
    assert "Every stored result is in use" in project.call("prune")
    project.experiment["target_arl"] = 80
    assert "simulate_null" not in {part["rule"] for part in project.run()}


@pytest.mark.parametrize(
    ("target", "error"),
    [({"target_arl": 1e4}, 0.03), ({"target_arl": None, "false_alarm_probability": 1e-3, "within": 50}, 0.06)],
)
def test_repeats_are_added_until_the_error_is_reached(tmp_path, target, error):
    project = Project(tmp_path, **TINY | target | {"splitting_repeats": 4, "validation_trials": 0})
    project.run()
    (first,) = project.frame("thresholds").to_dicts()
    project.experiment["splitting_error"] = error
    project.run()
    (last,) = project.frame("thresholds").to_dicts()
    assert first["null_trials"] == 4 < last["null_trials"] < 128
    assert last["threshold_se"] < first["threshold_se"]
    assert project.run() == []
    if target["target_arl"]:
        assert last["null_arl_se"] / last["null_arl"] <= error < first["null_arl_se"] / first["null_arl"]


def test_the_cap_on_repeats_is_planned_for_and_warned_of(tmp_path):
    keys = {"target_arl": 1e4, "splitting_repeats": 4, "splitting_error": 0.001, "max_repeats": 9}
    project = Project(tmp_path, **TINY | keys, validation_repeats=4)
    assert "Splitting: if its error is too large, small adds repeats for up to" in project.call("plan")
    project.run()
    assert project.frame("thresholds").select(pl.col("null_trials")).item() == 9
    assert "short of splitting_error 0.001. Raise max_repeats" in project.warnings
