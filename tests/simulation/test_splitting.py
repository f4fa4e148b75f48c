"""Splitting against quadrature and direct runs: small versions of benchmarks/splitting.py, and a study."""

import math
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from project import SMALL, Project
from scipy import stats
from splitting import NOISES, Case, counted_arl, direct_runs, exact_arl, sampled_glr_arl, split, z_score
from support import CUSUM, GLR, STAGES, WLCUSUM

from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.simulation.alarm_probability import AlarmProbability
from hcwatch.simulation.splitting.effort import Effort
from hcwatch.simulation.splitting.estimate import Alarms, Counts, SplitRuns
from hcwatch.simulation.splitting.records import WeightedRecords
from hcwatch.simulation.splitting.walker import NullWalker
from hcwatch.sources.scenario import Scenario
from hcwatch.state import copy_of

REPEATS = 5
BOUND = stats.t.isf(5e-4, REPEATS - 1)
CASES = [
    *(Case(name, n_streams=20) for name in STAGES),
    *(Case("hc", stream, n_streams=20) for stream in (GLR, WLCUSUM)),
    *(Case("hc", noise=noise, n_streams=20) for noise in NOISES),
]
COUNTED = ("logp_sum", "xs", "chan", "cws", "oracle", "hc on wlcusum", "hc under student_t")


def test_the_quadrature_has_the_known_arl():
    """At 11.846 the stationary ARL of 100 streams is 5000. The first steps take 1 % off it."""
    assert exact_arl(11.846) == pytest.approx(4950, rel=0.01)


@pytest.mark.slow
def test_the_threshold_for_an_arl_of_1e8():
    found = split(Case("logp_min"), 1e8, repeats=REPEATS)
    error = found.arl.se / found.arl.value
    assert error < 0.15
    assert abs(math.log(exact_arl(found.thresholds[0]) / 1e8)) < BOUND * error
    assert found.low < found.thresholds < found.high


@pytest.mark.slow
def test_the_stated_error_is_the_spread_over_seeds():
    found = [split(Case("logp_min"), 50, seed, repeats=8) for seed in range(12)]
    z = np.array([math.log(exact_arl(each.thresholds[0], steps=100) / 50) * 50 / each.arl.se for each in found])
    spread = stats.t.std(7)
    assert abs(z.mean()) < 3.3 * spread / math.sqrt(len(z))
    assert abs(math.log(z.std(ddof=1) / spread)) < 3.3 / math.sqrt(2 * (len(z) - 1))


@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_restored_state_goes_on_as_the_run_did(case):
    """Another path comes in between, at other times and floors."""
    effort = Effort(target=1e6, pace=1, runs=1, horizon=100, warm_up=0)
    walker = NullWalker(Scenario(1, "test", case.n_streams, noise=case.noise), case.procedure, case.tables, effort)

    def path(label, start, floor):
        walker.begin(label)
        floors = np.full(walker.n_components, floor)
        return np.vstack([walker.advance(time, 1, floors) for time in range(start, start + 45)])

    path("first", 0, -np.inf)
    state = copy_of(walker.state())
    expected = path("second", 45, -np.inf)
    path("third", 90, 5.0)
    walker.restore(state)
    np.testing.assert_array_equal(path("second", 45, -np.inf), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [each for each in CASES if str(each) in COUNTED],
    ids=str,
)
def test_against_direct_runs(case):
    found = split(case, 300, repeats=REPEATS)
    assert found.arl.se < 0.2 * found.arl.value
    assert abs(z_score(found, counted_arl(direct_runs(case, 400, 500), found.thresholds))) < BOUND


def test_the_oracle_for_a_change_that_one_step_shows():
    """With all streams affected, its statistic is the sum of x - 1/2, and all but surely that of one step."""
    case = Case("oracle", n_affected=400.0, n_streams=400)
    found = split(case, 1e8, repeats=REPEATS)
    arl = 1 / stats.norm.sf((found.thresholds[0] + 200) / 20)
    assert found.arl.se < 0.1 * 1e8
    assert abs(arl - 1e8) < BOUND * found.arl.se


@pytest.mark.slow
def test_single_huge_values_set_the_rarest_threshold():
    """Far out, an alarm on CUSUM needs one value that passes the threshold alone. Other steps add under 15 %."""
    found = split(Case("logp_min", CUSUM, NOISES[0], n_streams=1000), 1e5, repeats=4)
    arl = 1 / (1000 * stats.t.sf(found.thresholds[0] / math.sqrt(3 / 5), 5))
    assert abs(math.log(arl / 1e5)) < 0.15 + stats.t.isf(5e-4, 3) * found.arl.se / 1e5
    assert found.arl.se < 0.15 * 1e5


def test_a_chance_within_some_steps():
    case, target = Case("hc", n_streams=20), AlarmProbability(0.02, 10)
    found = split(case, target, repeats=REPEATS)
    runs = direct_runs(case, 10_000, 10)
    low, high = (np.mean(runs.stopping_times(each) <= 10) for each in (found.high, found.low))
    error = math.sqrt(0.02 / 10_000)
    assert low - 3.3 * error < 0.02 < high + 3.3 * error
    assert high < 2 * low


@pytest.mark.slow
@pytest.mark.parametrize("shift", [3.0, 6.0])
def test_large_shifts_have_their_exact_arl(shift):
    found = split(Case("logp_min", replace(CUSUM, shift=shift)), 1e8)
    error = found.arl.se / found.arl.value
    assert error < 0.09
    assert abs(math.log(exact_arl(found.thresholds[0], shift, steps=50) / 1e8)) < stats.t.isf(5e-4, 15) * error


@pytest.mark.slow
def test_glr_has_the_arl_that_plain_importance_sampling_gives():
    found = split(Case("logp_min", StreamSpec("glr", "asymptotic", window=16, two_sided=True)), 1e7, repeats=8)
    assert found.arl.se < 0.25 * found.arl.value
    assert abs(z_score(found, sampled_glr_arl(found.thresholds[0], 16))) < stats.t.isf(5e-4, 7)


def test_the_first_steps_count_at_their_own_rate():
    """Half of the runs alarm at once, and the others at a rate of 1e-6."""
    counts = Counts(alarms=np.append(50, np.full(999, 5e-5)), at_risk=np.append(100, np.full(999, 50)), warm_up=10)
    assert counts.arl() == pytest.approx(1 + 0.5e6)
    assert counts.chance_within(10**6) == pytest.approx(1 - 0.5 / math.e, rel=1e-5)


def test_runs_with_hazards_of_their_own_have_the_mean_of_their_arls():
    """Half have a hazard of 1e-5 and half of 1e-7 at the level 0. The mean hazard would give an ARL of 2e5."""
    levels, times = np.linspace(-8, 8, 161), np.array([300, 800])
    time, level = (each.ravel() for each in np.meshgrid(times, levels))
    repeats = [
        WeightedRecords(time, 450 * hazard * np.exp(-level), 0 * time > 0, level[:, None], level[:, None] + 0.1)
        for hazard in [1e-5, 1e-7] * 8
    ]
    runs = SplitRuns.of(repeats, Effort(target=1e7, pace=1, runs=1, horizon=1000, warm_up=0, may_differ=True))
    assert Alarms(runs, np.array([0.05])).arl().value == pytest.approx((1e5 + 1e7) / 2, rel=0.01)


def test_a_study_splits_where_null_runs_are_too_few(tmp_path):
    sizes = {"target_arl": [100, 1e4], "splitting_repeats": 4, "validation_repeats": 4, "n_affected": 4}
    project = Project(tmp_path, **sizes, procedures=["hc"], kind="rare_alarms", change_time=21)
    project.run(draw=True)
    counted, rare = project.frame("thresholds").sort("target_arl").to_dicts()
    assert (counted["calibration"], counted["validation"]) == ("direct", "direct")
    assert (rare["calibration"], rare["validation"], rare["null_trials"]) == ("splitting", "splitting", 4)
    assert abs(rare["arl"] - 1e4) < stats.t.isf(5e-4, 3) * math.hypot(rare["arl_se"], rare["null_arl_se"])
    assert rare["arl"] != rare["null_arl"]
    assert "fresh repeats of splitting" in (project.results / "tables" / "small-thresholds.md").read_text()
    assert len(project.frame("jobs").filter(pl.col("rule") == "simulate_null")) == 1 + 4
    project.experiment["splitting_repeats"] = 5
    assert "1 simulate_null, 1 calibrate, 1 simulate_alternative" in project.call("plan")


@pytest.mark.parametrize(
    ("keys", "code", "reason"),
    [
        ({"noise": {"file": "mine.py"}}, "def noise(rng, n):\n  while True: yield rng.normal(size=n)", "generator"),
        (
            {"procedures": ["mine.py"]},
            "class Detector:\n  def __init__(self, n): self.steps = (k for k in range(9))\n"
            "  def update(self, x, p): return 1.0",
            "pickle refuses",
        ),
    ],
)
def test_a_state_that_cannot_be_copied_is_refused(tmp_path, keys, code, reason):
    project = Project(tmp_path, **SMALL | keys | {"target_arl": 1e8})
    (tmp_path / "mine.py").write_text(code)
    output = project.hcwatch("plan", succeeds=False)
    assert reason in output
    assert "split" in output
    assert "Traceback" not in output


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"target_arl": 1e8}, "small has split_to 1e+06, which is below target_arl 1e+08"),
        ({"target_arl": 1e6}, ""),
        ({"target_arl": None, "false_alarm_probability": 1e-6, "within": 10}, "split_to, which does nothing"),
    ],
)
def test_a_split_to_that_does_nothing_is_warned_of(tmp_path, keys, warning):
    _, _, warned = Project(tmp_path, split_to=1e6, **keys).call("plan").partition("Warning: ")
    assert warning in warned
    assert bool(warned) == bool(warning)
