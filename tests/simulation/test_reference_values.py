"""Simulation against an independent float64 implementation, against quadrature, and against the paper."""

import math
from functools import cache

import numpy as np
import pytest
from support import null_runs, simulator, tables_of

import hcwatch
from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.simulation.calibration import calibrate, estimate_arl
from hcwatch.simulation.trials import Simulator
from hcwatch.sources.scenario import Scenario

pytestmark = pytest.mark.slow
AFFECTED = [1, 3, 5, 10, 30, 50, 100]
# N = 100, shift 1, ARL 5000: thresholds, the relative error of their ARL, and delays good to 2 %.
REFERENCE = {
    "hc": ([37.0], 0.02, [20.5, 12.7, 10.4, 7.9, 5.1, 4.2, 3.1]),
    "hc_2008": ([2.99], 0.02, [780, 318, 73, 9.1, 2.2, 1.3, 1.0]),
    "berk_jones": ([8.89], 0.02, [25.1, 12.8, 9.3, 5.6, 2.2, 1.4, 1.0]),
    "logp_min": ([11.85], 0.02, [20.5, 12.9, 10.7, 8.3, 5.6, 4.8, 3.8]),
    "ssbh": ([-7.3e-4], 0.02, [20.5, 12.9, 10.7, 8.2, 5.5, 4.7, 3.7]),
    "logp_sum": ([124.6], 0.02, [55.4, 21.2, 13.1, 6.7, 2.2, 1.3, 1.0]),
    "chen_chan": ([3.84], 0.02, [26.0, 12.3, 8.6, 5.0, 2.0, 1.2, 1.0]),
    "xs": ([19.45], 0.07, [31.2, 13.3, 9.2, 5.6, 2.6, 1.7, 1.0]),
    "chan": ([4.25], 0.07, [26.4, 13.3, 9.7, 6.2, 2.9, 2.0, 1.1]),
    "cws": ([11.5, 179.5, 55.1], 0.07, [37.9, 17.3, 11.8, 7.4, 3.2, 2.1, 1.2]),
}
PAPER = {"xs": (19.50, [30.1, 13.2, 9.3, 5.7, 2.5, 1.8, 1.0]), "chan": (4.25, [25.7, 13.3, 9.7, 6.3, 2.9, 2.0, 1.1])}


@cache
def stored_runs():
    names = list(REFERENCE)
    return null_runs(names[:7], 100, 2000, 5000) | null_runs(names[7:], 100, 300, 5000)


def arl_at(name, thresholds):
    runs = stored_runs()[name]
    return estimate_arl(runs.stopping_times(np.array(thresholds)), runs.horizon, runs.warm_up)


def check_delays(name, thresholds, expected, their_trials):
    for affected, theirs in zip(AFFECTED, expected, strict=True):
        trials = simulator(Scenario(1, "change", 100, affected, shift=1.0), [name])
        delays = np.array([trials.stops(k, 1000, [np.array([thresholds])])[0].time for k in range(1000)])
        error = delays.std() * math.sqrt(1 / 1000 + 1 / their_trials)
        assert abs(delays.mean() - theirs) < 3.5 * error + 0.05, (affected, delays.mean())


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_thresholds_and_delays(name):
    thresholds, their_error, delays = REFERENCE[name]
    arl = arl_at(name, thresholds)
    assert abs(arl.value - 5000) < 3.5 * math.hypot(arl.se, 5000 * their_error)
    check_delays(name, thresholds, delays, 500 if name == "cws" else 1000)


@pytest.mark.parametrize("name", PAPER)
def test_xs_and_chan_agree_with_the_paper(name):
    threshold, delays = PAPER[name]
    arl = arl_at(name, [threshold])
    assert abs(arl.value - 5000) < 3.5 * math.hypot(arl.se, 5000 / math.sqrt(500))
    check_delays(name, [threshold], delays, 500)


@pytest.mark.parametrize(
    ("name", "threshold", "expected"),
    [("logp_min", 10.39, 1150), ("ssbh", -3.06e-3, 1130), ("logp_sum", 119.6, 1400), ("chen_chan", 2.89, 1700)],
)
def test_arl_at_the_published_thresholds(name, threshold, expected):
    arl = arl_at(name, [threshold])
    assert abs(arl.value - expected) < 3.5 * math.hypot(arl.se, 0.02 * expected)


def test_hc_at_its_published_threshold_alarms_no_later_than_one_small_pvalue():
    runs = stored_runs()
    assert np.all(runs["hc"].stopping_times(np.array([9.93])) <= runs["logp_min"].stopping_times(np.array([9.22])))
    # The ARL of the largest CUSUM grows as 1 / P, and is 5000 at -log P = 11.846.
    bound = arl_at("logp_min", [9.22])
    assert abs(bound.value - 5000 * math.exp(9.22 - 11.846)) < 3.5 * bound.se


def test_calibrated_thresholds():
    largest_cusum = calibrate(stored_runs()["logp_min"], 5000)
    half_width = (largest_cusum.high[0] - largest_cusum.low[0]) / 2
    assert abs(largest_cusum.thresholds[0] + math.log(hcwatch.cusum_pvalue(11.267, 1.0))) < 2 * half_width
    cws = calibrate(stored_runs()["cws"], 5000)
    assert cws.thresholds == pytest.approx(REFERENCE["cws"][0], rel=0.04)
    assert cws.arl.value == pytest.approx(5000, abs=cws.arl.se)


@pytest.mark.parametrize(
    ("threshold", "affected", "expected"),
    [(3, None, 117.59), (4, None, 335.37), (5, None, 930.89), (4, 1, 8.383), (5, 1, 10.376)],
)
def test_one_cusum(threshold, affected, expected):
    stream = StreamSpec("cusum", "asymptotic", 1.0)
    scenario = Scenario(1, "test", 1, affected, shift=1.0)
    trials = Simulator(scenario, [ProcedureSpec.of("logp_min", stream)], tables_of(stream))
    times = np.array([trials.stops(k, 10**6, [np.array([[threshold]], float)])[0].time for k in range(4000)])
    assert abs(times.mean() - expected) < 3.5 * times.std() / math.sqrt(len(times))
