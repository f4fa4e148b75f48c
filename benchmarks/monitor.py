"""The monitor on a batch against NumPy, its training at two sizes, and its command in four uses."""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import numpy_versions as plain
import polars as pl
from kernels import best_seconds

from hcwatch import Monitor
from hcwatch.kernels.excursions import LONG, SHORT, Tail
from hcwatch.kernels.jumps import ROUGHNESS_MEMORY, SWINGS
from hcwatch.kernels.lookup import NODES
from hcwatch.monitor.in_control.jumps import Jumps

STREAMS, ROWS = 10_000, 1000


def numpy_tail(size: np.ndarray, tail: Tail) -> np.ndarray:
    neglogp, far = np.zeros(len(size)), np.flatnonzero(size > tail.foot[: len(size)])
    size, foot, knee = size[far], tail.foot[far], tail.knee[far]
    beyond = np.log1p(tail.shape * np.maximum(size - knee, 0) / tail.scale[far]) / tail.shape
    neglogp[far] = np.minimum((size - foot) / (knee - foot), 1) * tail.at_knee + beyond
    return neglogp


def numpy_jumps(standard: np.ndarray, fitted: Jumps) -> Iterator[np.ndarray]:
    """Each row's larger -log P of a swing and of the roughness."""
    n = standard.shape[1]
    per_unit, usual, fall_weight = (each[:n] for each in fitted.usual)
    ring, roughness = np.zeros((SWINGS, n)), np.zeros(n)
    for step, jump in enumerate(np.diff(standard, axis=0, prepend=0)):
        ring[step % SWINGS] = jump * (-1) ** step
        roughness += (np.log2(1 + (jump * per_unit) ** 2) - usual - roughness) / ROUGHNESS_MEMORY
        sizes = np.maximum(ring.min(axis=0), -ring.max(axis=0)), np.maximum(roughness, -roughness * fall_weight)
        yield np.maximum(*map(numpy_tail, sizes, fitted.tails))


def numpy_excursions(standard: np.ndarray, tails: list[Tail]) -> Iterator[np.ndarray]:
    """Each row's largest -log P of a spike, a short excursion and a long one."""
    n = standard.shape[1]
    ring = np.zeros((LONG, n))
    for step, row in enumerate(standard):
        ring[step % LONG] = row
        neglogp = np.zeros(n)
        for last, tail in zip([row[np.newaxis], ring[(step - np.arange(SHORT)) % LONG], ring], tails, strict=True):
            neglogp = np.maximum(neglogp, numpy_tail(np.maximum(last.min(axis=0), -last.max(axis=0)), tail))
        yield neglogp


def numpy_monitor(rows: np.ndarray, monitor: Monitor) -> np.ndarray:
    """Whitening, tails, two CUSUMs, excursions, jumps, P-values and HC, with what the monitor has learnt. Levels
    and volatility stand still on such rows, so they are not followed."""
    watch, n = monitor._state.watch, rows.shape[1]
    baseline = watch.model.own.baseline
    fit, (freedom, _, centre, spread) = baseline.autoregression, np.array([*vars(baseline.transform).values()])[:, :n]
    standard = (rows - watch.model.level.value - fit.centre) / fit.scale
    residuals = standard.copy()
    for lag, weight in enumerate(fit.weights[:, :n], 1):
        residuals[lag:] -= weight * standard[:-lag]
    scores = (np.sign(residuals) * np.sqrt((freedom - 0.5) * np.log1p(residuals**2 / (freedom - 2))) - centre) / spread
    rises, falls = (plain.cusum(each[:, np.newaxis], 1.0) for each in (scores, -scores))
    by_theory = (np.interp(each, NODES, watch.table[0]) for each in map(np.maximum, rises, falls))
    neglogp = map(np.maximum, by_theory, numpy_excursions(standard, watch.model.own.behaviour.tails))
    neglogp = map(np.maximum, neglogp, numpy_jumps(standard, watch.model.own.jumps))
    return np.concatenate([plain.hc_of_sorted(np.sort(each)[:, : -(n // 5) - 1 : -1], n) for each in neglogp])


def batch() -> None:
    random = np.random.default_rng(1)
    with warnings.catch_warnings(action="ignore"):
        monitor = Monitor(random.standard_normal((300, STREAMS)), statistic="cusum", arl=1000)
    rows = random.standard_normal((ROWS, STREAMS))
    ours, theirs = (
        1e9 * best_seconds(work) / rows.size
        for work in (lambda: monitor.update(rows), lambda: numpy_monitor(rows, monitor))
    )
    print(f"\nMonitor, N = 10,000, CUSUM: {ours:.1f} ns a value, NumPy {theirs:.1f}, ratio {theirs / ours:.1f}")


def training(n_streams: int) -> None:
    random = np.random.default_rng()  # unseeded, or a cached calibration would answer
    rows = random.standard_normal((500, n_streams)) + random.standard_normal((500, 1))
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        Monitor(rows, arl=1000)
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"Training on 500 rows of {n_streams:,} correlated streams, ARL 1000: {seconds:.0f} s, {peak:,.0f} MB")


def timed(label: str, folder: Path, *words: object) -> None:
    """hcwatch monitor, with its cache in the folder."""
    command = [Path(sys.executable).with_name("hcwatch"), "monitor", *map(str, words)]
    began, environment = time.perf_counter(), os.environ | {"HCWATCH_CACHE": str(folder)}
    subprocess.run(command, env=environment, cwd=folder, check=True, capture_output=True)
    print(f"hcwatch monitor, {label}: {time.perf_counter() - began:.1f} s")


def append_rows(path: Path, first: int, count: int, n_streams: int, shift: float = 0) -> None:
    """`shift` moves five of the streams."""
    random = np.random.default_rng(first)
    rows = random.standard_normal((count, n_streams))
    rows[:, random.choice(n_streams, 5)] += shift
    times = np.datetime64("2025-01-01", "ms") + np.arange(first, first + count) * np.timedelta64(1, "m")
    with path.open("ab") as file:
        table = pl.DataFrame(rows).insert_column(0, pl.Series("time", times))
        table.write_csv(file, include_header=not first, float_precision=3)


def command(folder: Path) -> None:
    words = ["small.csv", "--train", 500]
    append_rows(folder / "small.csv", 0, 1000, 50)
    timed("50 streams, compilation included", folder, *words)
    timed("once compiled", folder, *words)
    append_rows(folder / "small.csv", 1000, 99_000, 50)
    timed("100,000 rows", folder, *words, "--state", "state")
    append_rows(folder / "small.csv", 100_000, 100, 50)
    timed("resumed with 100 more", folder, *words, "--state", "state")
    for first in range(0, 100_000, 2000):
        append_rows(folder / "large.csv", first, 2000, 1000, shift=3 * (first > 0))
    timed("a report of 1,000 streams and 100,000 rows", folder, "large.csv", "--train", 1000, "--report", "page.html")
    print(f"The page has {(folder / 'page.html').stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    training(50)  # compiles
    for n_streams in (STREAMS // 4, STREAMS):
        process = multiprocessing.get_context("spawn").Process(target=training, args=(n_streams,))
        process.start()
        process.join()
    batch()
    with tempfile.TemporaryDirectory() as folder:
        command(Path(folder))
