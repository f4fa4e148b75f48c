"""A small version of benchmarks/families.py, and delays by another implementation."""

import math

import families as benchmark
import pytest

import hcwatch


@pytest.mark.parametrize("name", ["Poisson", "mix"])
def test_arls_and_delays(name):
    frame = benchmark.compared(benchmark.CASES[name], 150, 600)
    assert frame["arl_z"].abs().max() < 3.5
    assert frame["edd_z"].abs().max() < 3.5
    # The threshold's own error, from as many runs, is no larger than the measurement's.
    assert ((frame["numpy_arl"] - 150).abs() < 3.5 * math.sqrt(2) * frame["numpy_arl_se"]).all()


@pytest.mark.parametrize(
    ("family", "ratio", "expected"), [({"name": "poisson", "rate": 2}, 1.8, [13.5, 6.9]), ("variance", 2, [9.9, 3.5])]
)
def test_reference_delays_of_the_largest_cusum(family, ratio, expected):
    keys = {"n_streams": 24, "n_affected": [1, 5], "target_arl": 400, "change_time": 61, "procedures": "logp_min"}
    results = hcwatch.simulate(family=family, ratio=ratio, trials=1000, validation_trials=0, cores=1, **keys)
    for row, theirs in zip(results.delays.to_dicts(), expected, strict=True):
        assert abs(row["edd"] - theirs) < 3 * math.hypot(row["edd_se"], 0.03 * theirs)
