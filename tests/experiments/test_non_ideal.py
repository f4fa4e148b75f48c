"""Studies that leave the ideal model, from config to report: noise, sweeps, and the probability of a false alarm."""

import math
import re

import noise as independent
import numpy as np
import pytest
import yaml
from polars.testing import assert_frame_equal
from project import ROOT, SMALL, TINY, Project

MANUAL = (ROOT / "docs" / "extending.md").read_text()
NOISE_FILE, ITS_CONFIG = re.findall(r"```\w+\n(.*?)```", MANUAL.partition("## A noise model")[2], re.DOTALL)[:2]
USERS_PROCEDURE = "def statistic(pvalues, k=1, shift=0):\n    return shift - sorted(pvalues)[k]\n"
BY_PROBABILITY = SMALL | {"target_arl": None, "null_trials": None, "null_horizon": None, "validation_trials": None}
EXPERIMENTS = {
    "noise": independent.experiment(n_streams=10, target_arl=60, n_runs=500),
    "swept": TINY
    | {
        "seed": [1, 2],
        "assumed_shift": [0.5, 2],
        "window": [5, 30],
        "procedures": [{"name": "hc", "alpha0": [0.1, 0.5]}, "xs", {"name": "mei", "assumed_shift": 1}],
    },
    "one_value": TINY | {"seed": 2, "assumed_shift": 2, "alpha0": 0.5, "window": 5, "procedures": ["hc", "xs"]},
    "users": TINY
    | {"null_trials": 30, "procedures": [{"file": "mine.py", "parameters": {"k": [0, 2], "shift": [0.5]}}]},
    "shapes": TINY | {"signs": ["up", "mixed"], "ramp": [0, 20], "trials": 200, "procedures": ["hc", "cws"]},
    "probability": BY_PROBABILITY
    | {"false_alarm_probability": [0.2, 0.5], "within": 1, "n_affected": 4, "procedures": "logp_min"},
    "later": BY_PROBABILITY
    | {"kind": "robustness", "false_alarm_probability": 0.3, "within": 40, "noise": "ar1", "procedures": ["hc", "cws"]},
}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("departures"))
    project.config = {"experiments": EXPERIMENTS | yaml.safe_load(ITS_CONFIG)["experiments"]}
    np.savetxt(project.folder / "recording.csv", independent.RECORDING, delimiter=",")
    (project.folder / "bursts.py").write_text(NOISE_FILE)
    (project.folder / "mine.py").write_text(USERS_PROCEDURE)
    project.run(draw=True)
    return project


def rows(project, frame, experiment):
    return project.frame(frame).filter(experiment=experiment)


@pytest.mark.slow
def test_realised_arls_agree_with_an_independent_simulator(project):
    thresholds = independent.compared(rows(project, "thresholds", "noise"), 500)
    assert len(thresholds) == 20
    assert thresholds["z"].abs().max() < 3.8
    own, normal = (thresholds.filter(calibrate_on=which) for which in ("noise", "normal"))
    assert ((own["numpy_arl"] - 60).abs() < 3.8 * np.hypot(own["numpy_arl_se"], own["null_arl_se"])).all()
    assert normal["threshold"].n_unique() == 2
    assert normal.filter(noise="ar1")["arl"].max() < 30


@pytest.mark.slow
def test_the_robustness_rows_pair_the_wrong_thresholds_arl_with_the_right_ones_delay(project):
    found, keys = rows(project, "robustness", "noise"), ["noise", "procedure"]
    for frame, calibrate_on, column in [("thresholds", "normal", "arl"), ("delays", "noise", "edd")]:
        expected = rows(project, frame, "noise").filter(calibrate_on=calibrate_on)
        assert_frame_equal(found.select(*keys, column), expected.select(*keys, column), check_row_order=False)
    assert rows(project, "delays", "noise").filter(calibrate_on="normal", noise="ar1")["ratio"].count() == 0


@pytest.mark.slow
def test_the_manuals_noise_model_shortens_the_arl_until_it_is_calibrated_for(project):
    thresholds = rows(project, "thresholds", "bursts").filter(noise_model="custom")
    own, normal = (thresholds.filter(calibrate_on=which) for which in ("noise", "normal"))
    assert ((own["arl"] - 200).abs() < 3.5 * np.hypot(own["arl_se"], own["null_arl_se"])).all()
    assert (normal["arl"] + 3.5 * normal["arl_se"]).min() < 200
    assert "A sample has mean" not in project.warnings


@pytest.mark.slow
def test_a_swept_value_is_a_column_and_gives_what_it_gives_alone(project):
    for frame, column in [("thresholds", "threshold"), ("delays", "edd")]:
        swept, keys = rows(project, frame, "swept"), ["procedure", "seed", "assumed_shift", "window", "alpha0"]
        assert len(swept) == len(swept.unique(keys)) == 2 * (4 + 2 + 1)
        alone = rows(project, frame, "one_value").select(*keys, column)
        assert_frame_equal(swept.join(alone, keys, "semi", nulls_equal=True).select(alone.columns), alone)
    table = (project.results / "tables" / "swept-delays.md").read_text()
    assert "HC (2004), alpha0 = 0.1, assumed\\_shift = 2" in table
    assert "XS, window = 30" in table
    assert rows(project, "delays", "users").select("k", "shift", "parameter_shift").rows() == [(0, 1, 0.5), (2, 1, 0.5)]


@pytest.mark.slow
def test_swept_values_share_passes_and_a_new_one_is_all_that_is_simulated(project, tmp_path):
    other = project.copy(tmp_path / "other")
    other.config["experiments"]["swept"]["assumed_shift"] += [0.7, 1.5]
    parts = [part for part in other.run() if "mode" in part["item"]]
    assert {part["item"]["procedure"]["stream"]["shift"] for part in parts} == {0.7, 1.5}
    assert len({part["batch"] for part in parts if part["item"]["mode"] == "records"}) == 2  # one for each seed


@pytest.mark.slow
def test_noise_does_not_depend_on_the_split_into_jobs(project, tmp_path):
    other = project.copy(tmp_path / "other")
    keys = {"kind": "comparison", "procedures": "hc", "noise": EXPERIMENTS["noise"]["noise"][-1]}
    other.config = {"results_dir": "split", "job_seconds": 0.035, "experiments": {"noise": EXPERIMENTS["noise"] | keys}}
    assert any(part["first"] > 0 for part in other.run())
    for frame in ("thresholds", "trials"):
        whole = rows(project, frame, "noise").filter(noise="replay", procedure="hc", calibrate_on="noise")
        assert_frame_equal(other.frame(frame), whole.select(other.frame(frame).columns))


@pytest.mark.slow
def test_shapes_slow_detection_and_one_sided_procedures_are_marked(project):
    delays = rows(project, "delays", "shapes")
    abrupt, ramped = (delays.filter(signs="up", ramp=ramp) for ramp in (0, 20))
    assert (ramped["edd"] - abrupt["edd"] > 4 * np.hypot(ramped["edd_se"], abrupt["edd_se"])).all()
    assert delays.filter("misses_falls").select("procedure", "signs").unique().rows() == [("hc", "mixed")]
    assert delays.drop_nulls("asymptotic_delay").equals(abrupt)
    assert "HC (2004) (one-sided)" in (project.results / "report.html").read_text()
    assert "these are one-sided" in project.warnings


@pytest.mark.slow
def test_the_probability_of_a_false_alarm(project):
    thresholds = project.frame("thresholds").drop_nulls("false_alarm_probability").filter(calibrate_on="noise")
    assert len(thresholds) == 4
    assert thresholds["target_arl"].count() == 0
    for row in thresholds.iter_rows(named=True):
        target = row["false_alarm_probability"]
        error = math.sqrt(target * (1 - target) / row["null_trials"])
        assert abs(row["measured_probability"] - target) < 3.5 * math.hypot(error, row["measured_probability_se"])
        if row["within"] == 1:  # the least of 20 independent P-values
            exact = -math.log(1 - (1 - target) ** (1 / 20))
            assert abs(row["threshold"] - exact) < 3.5 * row["threshold_se"] < 0.3
    assert (rows(project, "robustness", "later")["measured_probability"] > 0.6).all()
