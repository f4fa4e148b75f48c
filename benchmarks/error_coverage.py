"""Whether 95 % intervals from `edd_total_se` and `difference_se` cover, over independent seeds.

The truth is the mean over the other seeds. Usage: python benchmarks/error_coverage.py [SEEDS [CORES]]
"""

import sys

import polars as pl

import hcwatch

STUDY = {"n_streams": 50, "n_affected": [1, 5], "shift": 1, "target_arl": 500, "validation_trials": 0}
STUDY |= {"procedures": ["hc", "logp_min", "chen_chan"], "null_trials": 150, "null_horizon": 500, "trials": 500}
SETTINGS = {
    "counted null runs": {},
    "a late change": {"change_time": 101},
    "a false-alarm probability": {"target_arl": None, "false_alarm_probability": 0.3, "within": 200},
    "splitting": {"calibration": "splitting", "splitting_repeats": 8},
    "precision 0.02": {"precision": 0.02, "trials": 100, "null_trials": 50},
}


def coverage(frame: pl.DataFrame, value: str, error: str, of_one: list[str]) -> tuple[float, float]:
    """The share of intervals that hold the mean of the other seeds, and its standard error over seeds."""
    seeds = pl.len().over(of_one)
    miss = (pl.col(value) - pl.col(value).mean().over(of_one)) * (seeds / (seeds - 1)).sqrt()
    by_seed = frame.with_columns(covers=miss.abs() <= 1.96 * pl.col(error)).group_by("seed").agg(pl.mean("covers"))
    return by_seed["covers"].mean(), by_seed["covers"].std() / len(by_seed) ** 0.5


def measure(n_seeds: int, cores: int, **keys: object) -> dict[str, tuple[float, float]]:
    results = hcwatch.simulate(seed=range(1, n_seeds + 1), cores=cores, progress=False, **STUDY | keys)
    cell, pairs = ["procedure", "n_affected"], results.comparisons.filter(pl.col("procedure") < pl.col("rival"))
    return {
        "edd_se": coverage(results.delays, "edd", "edd_se", cell),
        "edd_total_se": coverage(results.delays, "edd", "edd_total_se", cell),
        "paired_se": coverage(pairs, "difference", "paired_se", [*cell, "rival"]),
        "difference_se": coverage(pairs, "difference", "difference_se", [*cell, "rival"]),
    }


if __name__ == "__main__":
    n_seeds, cores = (*map(int, sys.argv[1:]), *(200, 1)[len(sys.argv) - 1 :])
    for name, keys in SETTINGS.items():
        shares = measure(n_seeds, cores, **keys)
        print(
            name, *(f"{column} {100 * share:.1f} ({100 * se:.1f})" for column, (share, se) in shares.items()), sep=" | "
        )
