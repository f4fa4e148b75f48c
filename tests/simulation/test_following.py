"""ARLs where the hazard keeps falling or rising, with a small version of benchmarks/drifting_hazards.py."""

import math

import numpy as np
import polars as pl
import pytest
from drifting_hazards import NOISE_FILE, counted, experiment
from hypothesis import given
from hypothesis import strategies as st
from project import SMALL, Project
from scipy import stats

from hcwatch.simulation.run_lengths import Lengths

FALLING = experiment(rises=False)
QUICK = experiment(rises=False, target=60) | {"null_trials": 200, "validation_trials": 300}
FILES = {
    "drifting.py": NOISE_FILE,
    "steady.py": "def noise(rng, n):\n  while True: yield rng.standard_normal((100, n))",
    "dead.py": "def noise(rng, n):\n  size = rng.random() > 0.1\n  while True: yield size * rng.normal(size=(500, n))",
    "clock.py": "class Detector:\n  def __init__(self, n): self.steps = 0\n"
    "  def update(self, x, p):\n    self.steps += 1\n    return self.steps + x[0]",
    "unseeded.py": "import random\nclass Detector:\n  def __init__(self, n): pass\n"
    "  def update(self, x, p): return random.random()",
}
OF_A_DETECTOR = QUICK | {"noise": None, "null_horizon": 20, "null_trials": 50, "validation_trials": 50, "horizon": 99}
EXPERIMENTS = {
    "falling": FALLING,
    "rising": experiment(rises=True) | {"null_horizon": 150, "null_trials": 200, "validation_trials": 300},
    "steady": QUICK | {"noise": "steady.py"},
    "dead": QUICK | {"noise": "dead.py"},
    "clock": OF_A_DETECTOR | {"procedures": "clock.py", "validation_horizon": 20},
    "unseeded": OF_A_DETECTOR | {"procedures": "unseeded.py"},
    "given": QUICK | {"procedures": [{"name": "mei", "threshold": 23}], "validation_horizon": 100},
    "probability": QUICK | {"target_arl": None, "false_alarm_probability": 0.1, "within": 20},
    "survival": QUICK | {"kind": "survival", "thresholds": [23, 500]},
    "tradeoff": QUICK | {"kind": "tradeoff"},
}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("following"))
    for name, text in FILES.items():
        (project.folder / name).write_text(text)
    project.config["experiments"] = EXPERIMENTS
    project.run()
    return project


def row_of(project, experiment, frame="thresholds", **keys):
    return project.frame(frame).filter(experiment=experiment, **keys).row(0, named=True)


def agree(value, error, other):
    return abs(value - other[0]) < 3.3 * math.hypot(error, other[1])


@pytest.mark.parametrize("hazard", ["falling", "rising"])
def test_both_arls_agree_with_a_plain_count(project, hazard):
    row = row_of(project, hazard)
    count = counted(hazard == "rising", row["threshold"], 3000, seed=1)
    assert agree(row["arl"], row["arl_se"], count)
    assert agree(500, row["null_arl_se"], count)
    assert row["arl_se"] < 0.05 * row["arl"]
    assert row["null_followed_to"] > row["null_horizon"]


def test_given_thresholds_probabilities_and_curves_agree_too(project):
    last = project.frame("tradeoff").sort("threshold").row(-1, named=True)
    assert last["arl"] > 3 * last["null_horizon"]
    rows = [
        row_of(project, "given"),
        row_of(project, "probability"),
        row_of(project, "survival", "survival", threshold=23),
    ]
    for row in [*rows, last]:
        assert agree(row["arl"], row["arl_se"], counted(False, row["threshold"], 2000, seed=2))
    assert rows[1]["null_arl"] is None


def test_a_hazard_that_stays_needs_no_note(project):
    row = row_of(project, "steady")
    assert row["null_followed_to"] > row["null_horizon"]
    assert agree(row["arl"], row["arl_se"], (60, row["null_arl_se"]))
    assert not row["note"]


def test_a_detector_that_alarms_by_the_clock_is_followed_to_its_alarm(project):
    """No run alarms within the horizon at the right threshold."""
    row = row_of(project, "clock")
    assert agree(row["arl"], row["arl_se"], (60, row["null_arl_se"]))
    assert row["arl_se"] < 0.2
    assert row["validation_alarms"] == 0


def test_runs_that_never_alarm_give_a_bound_and_a_warning(project):
    row = row_of(project, "dead")
    assert (row["arl"], row["null_arl"]) == (None, None)
    assert 60 < row["arl_lower_bound"] < row["validation_followed_to"]
    assert "The ARL cannot be fixed: some runs have no alarm after" in project.warnings
    never = row_of(project, "survival", "survival", threshold=500)
    assert (never["arl"], never["arl_lower_bound"]) == (None, never["null_followed_to"])


def test_a_detector_with_random_numbers_of_its_own_still_runs_and_is_warned_of(project):
    row = row_of(project, "unseeded")
    assert "could not be followed" in row["note"]
    assert row["null_followed_to"] is None


def test_bounds_reach_the_report(project, tmp_path):
    other = project.copy(tmp_path / "other")
    other.config["experiments"] = {"dead": EXPERIMENTS["dead"], "curve": EXPERIMENTS["dead"] | {"kind": "survival"}}
    other.run(draw=True)
    for table, row in [("dead-thresholds", row_of(other, "dead")), ("curve-fit", row_of(other, "curve", "survival"))]:
        assert f">{row['arl_lower_bound']:,.0f}" in (other.results / "tables" / f"{table}.md").read_text()


def test_validation_under_built_in_noise_is_a_plain_mean(tmp_path):
    project = Project(tmp_path, **SMALL | {"procedures": ["logp_min"], "null_horizon": 100, "validation_trials": 300})
    assert not any("run" in part["item"] for part in project.run())
    (path,) = project.results.glob("store/validate/*")
    times, row = pl.read_parquet(path)["time"], row_of(project, "small")
    assert (row["arl"], row["arl_se"]) == pytest.approx((times.mean(), times.std() / math.sqrt(300)))
    assert row["validation_followed_to"] == times.max() > row["validation_horizon"]


@given(st.lists(st.tuples(st.integers(1, 30), st.booleans()), min_size=1, max_size=40))
def test_the_mean_is_the_area_under_scipys_curve(runs):
    time, alarmed = map(np.array, zip(*runs, strict=True))
    curve = stats.ecdf(stats.CensoredData.right_censored(time, ~alarmed)).sf
    lengths = Lengths(time, alarmed)
    assert lengths.restricted_mean().value == pytest.approx(curve.evaluate(np.arange(time.max())).sum())
    assert lengths.have_survivors == (curve.evaluate(time.max()) > 0)
    assert lengths.lower_bound() <= lengths.restricted_mean().value + 1e-9


def test_the_stated_error_is_the_spread_when_most_survivors_are_dropped():
    random, z = np.random.default_rng(1), []
    for _ in range(300):
        time = random.geometric(1 / random.choice([20, 200], 1000))
        seen = np.where(np.arange(1000) < 300, 10**6, 50)
        mean = Lengths.of(np.where(time <= seen, time, np.inf), seen).restricted_mean()
        z.append((mean.value - 110) / mean.se)
    assert abs(np.std(z) - 1) < 3.3 / math.sqrt(2 * 300)
    assert abs(np.mean(z)) < 3.3 / math.sqrt(300)


def test_one_run_that_outweighs_all_others_fixes_no_mean():
    time = np.r_[np.arange(1, 101), 10**5]
    lengths = Lengths(time, np.ones(101, bool))
    assert not lengths.fix_a_mean
    assert 40 < lengths.lower_bound() < time.mean()
    assert Lengths(time[:-1], np.ones(100, bool)).fix_a_mean


@pytest.mark.slow
def test_the_workflow_follows_runs_and_a_forced_rerun_reaches_what_follows_them(project, tmp_path):
    fresh = Project(tmp_path)
    fresh.config = {"experiments": {"given": EXPERIMENTS["given"], "dead": EXPERIMENTS["dead"]}, "job_seconds": 0.2}
    for name in ("drifting.py", "dead.py"):
        (tmp_path / name).write_text(FILES[name])
    assert "Warning: in dead, mei at N = 20 under dead: The null runs are too uneven" in fresh.hcwatch("run")
    assert row_of(fresh, "given") == row_of(project, "given")
    assert row_of(fresh, "dead") == row_of(project, "dead")
    path = next(path for path in fresh.results.glob("store/validate/*") if "affected" in pl.read_parquet_schema(path))
    log = fresh.hcwatch("run", "--dry-run", "-R", path.relative_to(tmp_path), "--", "all")
    assert "validate: the null runs that outlast their horizon" in log
