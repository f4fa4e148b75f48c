"""A study's ARLs beside a plain count, where the hazard of a false alarm keeps falling or rising. It takes minutes.

Each seed sets a threshold for an ARL of 500 from null runs of 500 steps. The count is by Mei's statistic in NumPy,
with every run taken to its alarm. The argument is the number of seeds (10).
"""

import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import yaml

STREAMS, TRAINING_ROWS, STEPS_TO_DOUBLE = 20, 100, 1000
NOISE_FILE = f"""
import itertools
import numpy as np

def noise(rng, n_streams, rises=0):
    training = rng.standard_normal(({TRAINING_ROWS}, n_streams))
    for start in itertools.count(0, 100):
        rows = rng.standard_normal((100, n_streams))
        if rises:
            yield rows * (1 + np.arange(start + 1, start + 101)[:, None] / {STEPS_TO_DOUBLE})
        else:
            yield (rows - training.mean(axis=0)) / training.std(axis=0, ddof=1)
"""


def experiment(rises: bool, target: int = 500) -> dict:
    """The hazard falls where each run is standardised by training rows of its own, and rises as the noise grows."""
    noise = {"file": "drifting.py", "parameters": {"rises": int(rises)}}
    sizes = {"n_streams": STREAMS, "target_arl": target, "null_horizon": target, "trials": 10}
    return {"kind": "comparison", "procedures": "mei", "n_affected": 4, "shift": 1, "noise": noise, **sizes}


def counted(rises: bool, threshold: float, n_runs: int, seed: int) -> tuple[float, float]:
    """The mean run length of the sum of the streams' CUSUMs, and its standard error."""
    random, lengths, step = np.random.default_rng(seed), [], 0
    training = random.standard_normal((TRAINING_ROWS, n_runs, STREAMS))
    mean, deviation, cusum = training.mean(axis=0), training.std(axis=0, ddof=1), np.zeros((n_runs, STREAMS))
    while len(cusum):
        step, rows = step + 1, random.standard_normal(cusum.shape)
        rows = rows * (1 + step / STEPS_TO_DOUBLE) if rises else (rows - mean) / deviation
        cusum = np.maximum(cusum + rows - 0.5, 0)
        going = cusum.sum(axis=1) <= threshold
        lengths += [step] * int(np.count_nonzero(~going))
        mean, deviation, cusum = mean[going], deviation[going], cusum[going]
    return float(np.mean(lengths)), float(np.std(lengths, ddof=1) / math.sqrt(n_runs))


if __name__ == "__main__":
    seeds = list(range(1, 1 + (int(sys.argv[1]) if len(sys.argv) > 1 else 10)))
    with tempfile.TemporaryDirectory() as name:
        folder, experiments = Path(name), {"falling": experiment(False), "rising": experiment(True)}
        (folder / "drifting.py").write_text(NOISE_FILE)
        (folder / "config.yaml").write_text(yaml.safe_dump({"seed": seeds, "experiments": experiments}))
        command = [Path(sys.executable).with_name("hcwatch"), "run", "results/thresholds.parquet"]
        subprocess.run(command, cwd=folder, check=True, stdout=sys.stderr)
        thresholds = pl.read_parquet(folder / "results" / "thresholds.parquet")
    print("| hazard | count over the target | measured over the count | its worst seed | spread of its z |")
    print("|---|--:|--:|--:|--:|")
    for (hazard,), rows in thresholds.group_by("experiment", maintain_order=True):
        pairs = rows.select("threshold", "seed").rows()
        count, error = np.array([counted(hazard == "rising", level, 10_000, seed) for level, seed in pairs]).T
        measured = rows["arl"].to_numpy()
        z, ratio = (measured - count) / np.hypot(rows["arl_se"].to_numpy(), error), measured / count
        means = [f"{each.mean():.3f} ({each.std(ddof=1) / math.sqrt(len(each)):.3f})" for each in (count / 500, ratio)]
        print(f"| {hazard} | {' | '.join(means)} | {ratio[np.abs(ratio - 1).argmax()]:.3f} | {z.std(ddof=1):.2f} |")
