"""Thresholds under each noise model, and the ARL that a simulator written apart, in NumPy, finds at them."""

import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import numpy_versions as plain
import polars as pl
import yaml

from hcwatch.chain.statistics.laws.building import build_table
from hcwatch.chain.statistics.spec import StreamSpec

RECORDING = np.random.default_rng(5).laplace(size=(900, 100)).cumsum(axis=1)  # its streams depend on each other
NOISES = {
    "normal": {"model": "normal"},
    "student_t": {"model": "student_t", "df": 5},
    "ar1": {"model": "ar1", "phi": 0.5},
    "equicorrelated": {"model": "equicorrelated", "rho": 0.3},
    "replay": {"model": "replay", "file": "recording.csv", "block": 10},
}


def draws(model: str, n_runs: int, n_streams: int) -> Iterator[np.ndarray]:
    """Runs by streams, step after step."""
    rng, shape = np.random.default_rng(1), (n_runs, n_streams)
    rows = ((RECORDING - RECORDING.mean(axis=0)) / RECORDING.std(axis=0))[:, :n_streams]
    x, row, place = rng.standard_normal(shape), rng.integers(len(rows), size=n_runs), rng.integers(10, size=n_runs)
    while True:
        match model:
            case "normal":
                x = rng.standard_normal(shape)
            case "student_t":
                x = rng.standard_t(5, shape) * math.sqrt(3 / 5)
            case "ar1":
                x = 0.5 * x + math.sqrt(0.75) * rng.standard_normal(shape)
            case "equicorrelated":
                x = math.sqrt(0.3) * rng.standard_normal((n_runs, 1)) + math.sqrt(0.7) * rng.standard_normal(shape)
            case "replay":
                place += 1
                row = np.where(place % 10, row + 1, rng.integers(len(rows), size=n_runs)) % len(rows)
                x = rows[row]
        yield x


def run_lengths(model: str, thresholds: pl.DataFrame, n_runs: int) -> np.ndarray:
    """Of hc and mei at each row's threshold: rows by runs. Every run goes on to its alarm."""
    table, lengths = build_table(StreamSpec("cusum", "exact", 1.0)).neglogp, np.zeros((len(thresholds), n_runs))
    n_streams, levels = thresholds["n_streams"][0], thresholds.select("procedure", "threshold").rows()
    for step, scores in enumerate(plain.cusum(draws(model, n_runs, n_streams), 1.0)):
        (waiting,) = np.nonzero(~lengths.all(axis=0))
        if not len(waiting):
            break
        scores = scores[waiting]
        values = {"hc": next(plain.hc([scores], table[min(step, len(table) - 1) :])), "mei": scores.sum(axis=1)}
        for own, (name, level) in zip(lengths, levels, strict=True):
            own[waiting[(own[waiting] == 0) & (values[name] > level)]] = step + 1
    return lengths


def experiment(n_streams: int, target_arl: int, n_runs: int) -> dict:
    return {
        "kind": "robustness",
        "n_streams": n_streams,
        "n_affected": 4,
        "shift": 1,
        "noise": [keys | {"label": name} for name, keys in NOISES.items()],
        "procedures": ["hc", "mei"],
        "target_arl": target_arl,
        "null_trials": n_runs,
        "null_horizon": 4 * target_arl,
        "validation_trials": n_runs,
        "validation_horizon": 20 * target_arl,
        "trials": 50,
    }


def compared(thresholds: pl.DataFrame, n_runs: int) -> pl.DataFrame:
    """With NumPy's ARL, and z, the difference in standard errors."""
    parts = []
    for (model,), rows in thresholds.partition_by("noise", as_dict=True).items():
        lengths = run_lengths(str(model), rows, n_runs)
        error = lengths.std(axis=1, ddof=1) / math.sqrt(n_runs)
        parts.append(rows.with_columns(numpy_arl=lengths.mean(axis=1), numpy_arl_se=error))
    difference, variance = pl.col("arl") - pl.col("numpy_arl"), pl.col("arl_se") ** 2 + pl.col("numpy_arl_se") ** 2
    return pl.concat(parts).with_columns(z=difference / variance.sqrt())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "recording.csv", RECORDING, delimiter=",")
        (folder / "config.yaml").write_text(yaml.safe_dump({"experiments": {"noise": experiment(50, 300, 2000)}}))
        command = [Path(sys.executable).with_name("hcwatch"), "run", "results/thresholds.parquet"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        result = compared(pl.read_parquet(folder / "results" / "thresholds.parquet"), 1000)
    with pl.Config(tbl_rows=-1, tbl_cols=-1, float_precision=1, tbl_width_chars=140):
        print(result.select("noise", "calibrate_on", "procedure", "^(numpy_)?arl(_se)?$", "z"))
