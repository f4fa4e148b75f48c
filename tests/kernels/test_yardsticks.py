"""The benchmark's NumPy versions do the same work as the kernels."""

import monitor as monitor_benchmark
import numpy as np
import numpy_versions as versions
import pytest
from support import CUSUM, GLR, WLCUSUM, simulator, table_of, trial_data

from hcwatch import Monitor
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


def test_same_statistic_as_the_monitor():
    rows = np.random.default_rng(1).standard_normal((500, 30))
    rows[420:425, 3] += 2.5
    monitor = Monitor(rows[:400], statistic="cusum", arl=5000)
    expected = monitor_benchmark.numpy_monitor(rows[400:], monitor)
    alarms, statistic = monitor.scan(rows[400:])
    assert not alarms
    np.testing.assert_allclose(statistic[:, 0], expected, rtol=2e-3, atol=2e-3)
