"""Errors that count the thresholds, the marks of the best, percentiles, and precision."""

import math
import re
import runpy

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from project import ROOT, Project
from scipy import stats

import hcwatch

KEYS = {"n_streams": 20, "n_affected": [1, 4], "shift": 1, "target_arl": 200, "null_trials": 40, "null_horizon": 300}
KEYS |= {"validation_trials": 30, "trials": 100, "procedures": ["hc", "logp_min", "logp_sum"]}


@pytest.fixture(scope="module")
def results():
    twin, fixed = {"name": "hc", "label": "twin"}, {"name": "logp_min", "label": "fixed", "threshold": 12}
    return hcwatch.simulate(
        **KEYS | {"procedures": [*KEYS["procedures"], twin, fixed], "horizon": 25, "change_time": 1}
    )


def relative_errors(delays):
    return delays["edd_total_se"] / delays["edd"]


def test_differences_are_paired(results):
    assert len(results.comparisons) == 2 * 5 * 4
    for row in results.comparisons.rows(named=True):
        trials = results.trials.filter(n_affected=row["n_affected"]).sort("trial")
        ours, theirs = (trials.filter(procedure=row[side])["delay"].to_numpy() for side in ("procedure", "rival"))
        assert row["difference"] == pytest.approx((ours - theirs).mean())
        assert row["paired_se"] == pytest.approx(stats.sem(ours - theirs))
        if {row["procedure"], row["rival"]} == {"hc", "twin"}:
            assert row["difference_se"] == 0
        else:
            assert row["difference_se"] > row["paired_se"]


def test_a_given_threshold_adds_no_error(results):
    adds = results.delays.select("procedure", adds=pl.col("edd_total_se") > pl.col("edd_se") * 1.0001)
    assert adds["adds"].to_list() == (adds["procedure"] != "fixed").to_list()


def test_the_best_are_those_that_a_corrected_test_cannot_tell_from_the_fastest(results):
    delays = results.delays.filter(n_affected=4)
    fastest = delays.sort("edd", maintain_order=True)["procedure"][0]
    against = results.comparisons.filter(n_affected=4, rival=fastest, censored=0)
    tied = against.filter(pl.col("difference") <= stats.norm.isf(0.025 / 4) * pl.col("difference_se"))
    assert set(delays.filter("best")["procedure"]) == {fastest, *tied["procedure"]}
    assert not delays.filter(procedure="fixed")["best"][0]


def test_percentiles_stop_where_trials_are_censored(results):
    assert 0 < results.delays["delay_p90"].null_count() < len(results.delays)
    for row in results.delays.rows(named=True):
        own = results.trials.filter(procedure=row["procedure"], n_affected=row["n_affected"])
        delays = np.where(own["censored"], np.inf, own["delay"])
        for percent in (10, 50, 90):
            assert (row[f"delay_p{percent}"] or np.inf) == np.quantile(delays, percent / 100, method="inverted_cdf")


def test_null_run_lengths_are_those_behind_the_measured_arl(results):
    row = results.thresholds.filter(procedure="hc").row(0, named=True)
    runs = results.run_lengths.filter(procedure="hc", runs="validation")
    assert (len(runs), runs["censored"].any()) == (30, False)
    assert runs["run_length"].mean() == pytest.approx(row["arl"])
    assert np.quantile(runs["run_length"], 0.5, method="inverted_cdf") == row["run_length_p50"]
    unvalidated = hcwatch.simulate(**KEYS | {"validation_trials": 0, "procedures": "hc"}).run_lengths
    assert unvalidated["runs"].to_list() == ["null"] * 40
    assert set(unvalidated.filter("censored")["run_length"]) == {300}


@pytest.mark.slow
def test_intervals_cover_with_the_thresholds_error_and_not_without():
    shares = runpy.run_path(str(ROOT / "benchmarks" / "error_coverage.py"))["measure"](40, 1, n_streams=20)
    for total, partial in [("edd_total_se", "edd_se"), ("difference_se", "paired_se")]:
        assert abs(shares[total][0] - 0.95) < 3.5 * max(shares[total][1], math.sqrt(0.05 * 0.95 / 240))
        assert shares[partial][0] < 0.95 - 2 * shares[partial][1]


def test_a_precision_is_reached_priced_and_reused(tmp_path):
    project = Project(tmp_path, **KEYS)
    project.run()
    assert relative_errors(project.frame("delays")).min() > 0.03
    project.experiment["precision"] = 0.03
    assert re.search(r"Precision: .* at its caps they would take \d", project.call("plan"))
    before = project.stored()
    found = hcwatch.simulate(**KEYS, precision=0.03, results_dir=project.results)
    assert relative_errors(found.delays).max() <= 0.03
    assert found.thresholds["null_trials"].max() > 40
    assert before.items() <= project.stored().items()
    assert project.run() == []
    assert "Nothing to simulate" in project.call("plan")
    alone = hcwatch.simulate(**KEYS, precision=0.03)
    assert_frame_equal(alone.delays, found.delays)


@pytest.mark.parametrize("keys", [{}, {"calibration": "splitting", "splitting_repeats": 4, "validation_repeats": 4}])
def test_the_caps_hold_and_are_named(keys):
    found = hcwatch.simulate(**KEYS | keys | {"procedures": "hc"}, precision=0.001, max_trials=333, max_null_trials=250)
    assert re.search(r"short of precision 0\.001.* Raise max_", " ".join(found.warnings))
    assert set(found.delays["trials"]) == {333}
    assert set(found.thresholds["null_trials"]) == {5 if keys else 250}


@pytest.mark.slow
def test_snakemake_adds_the_same_runs_in_one_call(tmp_path):
    project = Project(tmp_path, **KEYS, precision=0.03)
    project.snakemake("--snakefile", ROOT / "Snakefile")
    expected = hcwatch.simulate(**KEYS, precision=0.03).delays
    assert_frame_equal(project.frame("delays").drop("experiment"), expected.drop("experiment"))
    assert relative_errors(expected).max() <= 0.03
    project.call("prune", "--remove")
    assert project.rules() == set()
