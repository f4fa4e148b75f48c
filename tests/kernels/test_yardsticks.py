"""The benchmark's NumPy versions do the same work as the kernels."""

import monitor as monitor_benchmark
import numpy as np
import numpy_versions as versions
import pytest
from support import CUSUM, GLR, WLCUSUM, family, family_cusum, full_table, simulator, table_of, trial_data

from hcwatch import Monitor
from hcwatch.chain.statistics.laws.by_law import law_of_each_stream
from hcwatch.sources.families.spec import SPREAD, values_by_stream
from hcwatch.sources.scenario import Scenario

SEVEN = ["hc", "hc_2008", "berk_jones", "logp_min", "logp_sum", "ssbh", "chen_chan"]


@pytest.mark.parametrize(
    ("names", "stream", "version"),
    [
        (SEVEN, CUSUM, lambda steps: versions.seven(versions.cusum(steps, 1.0), table_of(CUSUM))),
        (["hc"], CUSUM, lambda steps: versions.hc(versions.cusum(steps, 1.0), table_of(CUSUM))),
        (["hc"], GLR, lambda steps: versions.hc(versions.glr(steps, GLR.window), table_of(GLR))),
        (["hc"], WLCUSUM, lambda steps: versions.hc(versions.wlcusum(steps, WLCUSUM.window), table_of(WLCUSUM))),
        (["xs", "chan"], CUSUM, lambda steps: versions.xs_and_chan(steps, 200)),
        (["cws"], CUSUM, versions.cws),
    ],
)
def test_same_statistics(names, stream, version):
    trials = simulator(Scenario(1, "test", 200), names, stream)
    steps = trial_data(trials, 0, 250).astype(float)[:, np.newaxis]
    expected = np.hstack(trials.values(0, np.arange(1, 251)))
    np.testing.assert_allclose([each.ravel() for each in version(steps)], expected, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("rate", [2.0, (SPREAD, 2.0, 2.2)])
def test_same_statistic_on_counts(rate):
    stream = family_cusum(family("poisson", rate=rate), 200, ratio=3.0)
    trials, table = simulator(Scenario(1, "test", 200, family=stream.family), ["hc"], stream), full_table(stream)
    scores = versions.poisson_cusum(trial_data(trials, 0, 250)[:, np.newaxis], values_by_stream(rate, 200), 3.0)
    values = versions.hc_by_law(scores, table.neglogp, table.row_at_each_time, law_of_each_stream(stream, 200))
    agree = np.isclose(list(values), trials.values(0, np.arange(1, 251))[0], rtol=2e-3, atol=2e-3)
    assert agree.mean() > 0.99  # rounding may put a score on the other side of a node


def test_same_statistic_as_the_monitor():
    rows = np.random.default_rng(1).standard_normal((500, 30))
    rows[420:425, 3] += 2.5
    monitor = Monitor(rows[:400], statistic="cusum", arl=5000)
    expected = monitor_benchmark.numpy_monitor(rows[400:], monitor)
    alarms, statistic = monitor.scan(rows[400:])
    assert not alarms
    np.testing.assert_allclose(statistic[:, 0], expected, rtol=2e-3, atol=2e-3)
