"""Window-limited CUSUM: its null law, its agreement with an independent simulator, and every kind of experiment."""

import math
from dataclasses import replace

import numpy as np
import plain
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from project import SMALL, Project
from scipy import integrate, stats
from support import WLCUSUM, full_table, simulator

from hcwatch.chain.statistics.laws.building import build_table
from hcwatch.chain.statistics.spec import DEFAULT_PATHS, SETTLED_TABLE_WINDOWS
from hcwatch.experiments.registry import SETTINGS
from hcwatch.kernels.lookup import NODES
from hcwatch.sources.scenario import Scenario
from hcwatch.study.config.experiment import Simulated

AS_IN_THE_PAPER = replace(WLCUSUM, window=200, paths=DEFAULT_PATHS)
SETTLED = replace(WLCUSUM, table_windows=SETTLED_TABLE_WINDOWS)
AFFECTED = [1, 3, 5, 10, 30, 50, 100]
# N = 100, shift 1, from 1,500 trials: the threshold, its ARL with that ARL's error, and the delays.
REFERENCE = {
    "hc": (14.1, 4800, 330, [16.5, 10.1, 8.1, 6.1, 3.9, 3.1, 2.4]),
    "logp_min": (9.88, 4800, 330, [16.5, 10.3, 8.4, 6.5, 4.4, 3.7, 3.1]),
    "logp_sum": (134.2, 4750, 230, [58.4, 22.1, 13.5, 7.2, 3.0, 2.2, 2.0]),
    "chen_chan": (3.57, 5030, 260, [24.1, 11.4, 8.1, 5.1, 2.6, 2.1, 2.0]),
}
LATE_HC = {1: 54.6, 3: 41.0, 10: 31.2, 30: 22.7, 100: 15.8}  # for a change at step 301


def level_with(neglogp, stream, time):
    """The level of Y that has this -log P in the table, and the table's error there."""
    table = full_table(stream)
    row = table.neglogp_at(time)
    score = np.interp(neglogp, row, NODES)
    return score**2 / stream.window, np.interp(score, NODES, table.standard_error_at(time))


def second_step_tail(level, window):
    """Y_2 = theta x_2 - theta^2 / 2 with theta = x_1 / w, so given x_1 it is normal."""

    def given_first(x):
        return 2 * stats.norm.pdf(x) * stats.norm.sf(level * window / x + x / window / 2)

    return integrate.quad(given_first, 0, 15, epsabs=0, points=[math.sqrt(level * window)])[0]


@pytest.mark.parametrize("stream", [AS_IN_THE_PAPER, replace(WLCUSUM, window=1)])
def test_the_second_step_agrees_with_quadrature_into_the_analytic_tail(stream):
    for neglogp in (2, 9, 18, 25):
        level, error = level_with(neglogp, stream, 2)
        assert abs(neglogp + math.log(second_step_tail(level, stream.window))) < 4 * error
    level, error = level_with(40, stream, 2)
    assert math.isnan(error)
    assert -math.log(second_step_tail(level, stream.window)) == pytest.approx(40, rel=0.02)


@pytest.mark.parametrize("time", [10, 20, 21, 37, 60])
def test_the_far_tail_agrees_with_another_importance_sampler(time):
    """That one stretches the noise along the direction in which the sum of the increments grows fastest."""
    window, stretch = WLCUSUM.window, 6.0
    mean_before = (np.tri(time, k=-1) - np.tri(time, k=-window - 1)) / window
    direction = np.linalg.eigh(mean_before + mean_before.T - mean_before.T @ mean_before)[1][:, -1]
    noise = np.random.default_rng(time).standard_normal((time, 20_000))
    along = direction @ noise
    last = plain.wlcusum(noise + (stretch - 1) * np.outer(direction, along), window)[-1]
    weights = stretch * np.exp((1 - stretch**2) * along**2 / 2)
    for neglogp in (9, 16, 23):
        level, error = level_with(neglogp, WLCUSUM, time)
        terms = weights * (last >= level) * math.exp(neglogp)
        assert abs(terms.mean() - 1) < 4 * math.hypot(error, stats.sem(terms)) < 0.5


def shares_of_small_pvalues(stream, time, levels, n_streams):
    *_, block = simulator(Scenario(time, "null", n_streams), ["hc"], stream).blocks(0, time)
    return np.array([np.mean(block.neglogp[-1, :n_streams] >= -math.log(level)) for level in levels])


@pytest.mark.parametrize(
    ("stream", "times"), [(AS_IN_THE_PAPER, (2, 10, 100, 200, 201, 600)), (SETTLED, (61, 130, 500, 1500))]
)
def test_pvalues_are_valid(stream, times):
    n, levels = 100_000, np.array([0.3, 0.03, 0.001])
    for time in times:
        error = np.hypot(np.sqrt((1 - levels) / levels / n), level_with(-np.log(levels), stream, time)[1])
        assert np.all(abs(shares_of_small_pvalues(stream, time, levels, n) / levels - 1) < 4 * error), time


def test_pvalues_are_too_small_past_a_short_table_and_too_large_by_the_asymptotic_law():
    n, level = 100_000, 0.003
    error = math.sqrt(level / n)
    assert shares_of_small_pvalues(WLCUSUM, 500, [level], n) > level + 4 * error
    assert shares_of_small_pvalues(replace(WLCUSUM, pvalues="asymptotic"), 500, [level], n) < level - 4 * error


@given(st.integers(1, 40), st.integers(1, SETTLED_TABLE_WINDOWS), st.integers(0, 99))
def test_any_table_rises_with_the_score_and_falls_with_time(window, table_windows, seed):
    stream = replace(WLCUSUM, window=window, table_windows=table_windows, paths=3000, seed=seed)
    table = build_table(stream).neglogp_by_time
    assert len(table) == max(window * table_windows, 2)
    assert np.all(np.diff(table, axis=0) <= 0)
    assert np.all(np.diff(table, axis=1) >= 0)
    assert np.all((table[:, -1] > 1000) & np.isfinite(table[:, -1]))


def alarm_times(scenario, names, n_trials):
    """Trials by procedures, at the reference thresholds."""
    trials = simulator(scenario, names, AS_IN_THE_PAPER)
    thresholds = [np.array([[REFERENCE[name][0]]]) for name in names]
    return np.array([[stop.time for stop in trials.stops(k, 10**6, thresholds)] for k in range(n_trials)])


def agrees(delays, theirs):
    """Theirs has one decimal."""
    return abs(delays.mean() - theirs) < 3.5 * delays.std() * math.sqrt(1 / len(delays) + 1 / 1500) + 0.05


def test_reference_run_lengths():
    run_lengths = alarm_times(Scenario(1, "validation", 100), list(REFERENCE), 600)
    for times, (_, arl, their_error, _) in zip(run_lengths.T, REFERENCE.values(), strict=True):
        assert abs(times.mean() - arl) < 3.5 * math.hypot(stats.sem(times), their_error)


@pytest.mark.parametrize("affected", AFFECTED)
def test_reference_delays(affected):
    all_delays = alarm_times(Scenario(1, "change", 100, affected, shift=1.0), list(REFERENCE), 600)
    for delays, (name, (*_, theirs)) in zip(all_delays.T, REFERENCE.items(), strict=True):
        assert agrees(delays, theirs[AFFECTED.index(affected)]), name
    if affected in LATE_HC:
        late = alarm_times(Scenario(1, "change", 100, affected, shift=1.0, change_time=301), ["hc"], 600) - 300
        assert agrees(late[late > 0], LATE_HC[affected])


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("wlcusum"))
    (project.folder / "smallest.py").write_text("import math\ndef statistic(p):\n    return -math.log(p.min())\n")
    small = SMALL | {"statistic": "wlcusum", "window": 10, "table_paths": 2e4, "procedures": ["hc"], "n_affected": 4}
    small["table_windows"] = 3
    experiments = {kind: small | {"kind": kind} for kind, keys in SETTINGS.items() if issubclass(keys, Simulated)}
    experiments["comparison"] |= {"procedures": ["logp_min", "smallest.py"], "null_horizon": 20}
    experiments["comparison"]["validation_horizon"] = 20
    experiments["recordings"] = {key: small[key] for key in ("statistic", "window", "table_paths", "procedures")}
    experiments["recordings"] |= {"kind": "recordings", "recordings": {"example": 1}, "target_arl": 300}
    experiments["recordings"] |= {"assumed_shift": 1, "null_trials": 50, "null_horizon": 300}
    experiments["trajectory"] |= {"change_time": 2, "horizon": 30}
    experiments["published_thresholds"] |= {"n_streams": 100, "window": 200, "target_arl": 5000, "null_trials": 20}
    for kind in ("steady_state", "survival"):
        experiments[kind] |= {"window": 200, "target_arl": 3000, "null_trials": 500, "trials": 100}
    experiments["steady_state"] |= {"statistic": ["cusum", "wlcusum"], "validation_trials": 500}
    project.config["experiments"] = experiments
    project.run(draw=True)
    return project


@pytest.mark.slow
def test_every_kind_and_a_users_procedure_take_it(project):
    for name in ("thresholds", "statistics", "survival", "detection", "tradeoff", "localisation", "pvalue_validity"):
        assert "wlcusum" in project.frame(name)["statistic"]
    own, built_in = project.frame("trials").filter(experiment="comparison").partition_by("procedure")
    assert own["alarm_time"].to_list() == built_in["alarm_time"].to_list()


@pytest.mark.slow
def test_null_runs_last_twice_the_warm_up(project):
    thresholds = project.frame("thresholds").filter(experiment="comparison")
    assert {*thresholds["null_horizon"], *thresholds["validation_horizon"]} == {240}


@pytest.mark.slow
def test_early_alarms_are_reported_for_each_statistic_and_warned_of_for_this_one(project):
    cusum, wlcusum = project.frame("thresholds").filter(experiment="steady_state").sort("statistic").rows(named=True)
    assert abs(cusum["early_share"] - cusum["early_share_exponential"]) < 4 * cusum["early_share_se"]
    assert wlcusum["early_share"] > wlcusum["early_share_exponential"] + 4 * wlcusum["early_share_se"]
    assert (bool(cusum["note"]), bool(wlcusum["note"])) == (False, True)
    assert abs(wlcusum["arl"] - 3000) < 3.5 * math.hypot(wlcusum["arl_se"], wlcusum["null_arl_se"])
    assert "in steady_state, survival, hc on wlcusum at N = 20: Far more false alarms come early" in project.warnings


@pytest.mark.slow
def test_the_report_opens_with_the_late_change(project):
    delays = project.frame("delays").filter(pl.col("experiment") == "steady_state", statistic="wlcusum")
    cold, late = delays.sort("change_time")["edd"]
    opening = (project.results / "report.html").read_text().split("</table>")[0]
    assert "WLCUSUM, change at step 301" in opening
    assert f"<td>{late / cold:.2f} (" in opening
    assert "cold start" in (project.results / "tables" / "comparison-delays.tex").read_text()
