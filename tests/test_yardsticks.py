"""The benchmark's NumPy versions do the same work as the kernels."""

import numpy as np
import numpy_versions as versions
import pytest
from support import CUSUM, GLR, WLCUSUM, simulator, table_of, trial_data

from hcwatch.simulation.scenario import Scenario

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
