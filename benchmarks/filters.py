"""The filters where a config cannot take them: beside a filter that is told the noise, and on other laws and real rows.

Name the parts to run: told, laws, compositions, plant. The last needs HCWATCH_DATA.
"""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy import signal

import hcwatch

DF, PHI, RHO = 5, 0.5, 0.3
STORE = tempfile.TemporaryDirectory()
SETTING = {"n_streams": 100, "shift": 1, "change_time": 101, "training": 1000, "results_dir": STORE.name}
SETTING |= {"null_trials": 2000, "validation_trials": 400, "trials": 1000, "progress": False, "direction": "up"}


class Told:
    """The transforms of `learnt`, with the noise's true parameters."""

    def __init__(self, n_streams: int, phi: float, rho: float, df: float) -> None:
        self.phi, self.rho, self.df, self.last = phi, rho, df, np.zeros(n_streams)

    def train(self, rows: np.ndarray) -> None:
        self.last = rows[-1]

    def scores(self, values: Any) -> Any:
        return np.sign(values) * np.sqrt((self.df - 0.5) * np.log1p(values**2 / (self.df - 2)))

    def update(self, observations: np.ndarray) -> np.ndarray:
        innovations, self.last = (observations - self.phi * self.last) / np.sqrt(1 - self.phi**2), observations
        mean, n = innovations.mean(), len(innovations)
        common = self.scores(mean * np.sqrt(n / (1 + (n - 1) * self.rho))) / np.sqrt(n)
        return self.scores((innovations - mean) / np.sqrt(1 - self.rho)) + common


def independent(rng: np.random.Generator, n_streams: int, law: str) -> Iterator[np.ndarray]:
    """With a mean of 0 and a variance of 1."""
    shape = (500, n_streams)
    draw = {
        "normal": lambda: rng.standard_normal(shape),
        "t3": lambda: rng.standard_t(3, shape) / np.sqrt(3),
        "exponential": lambda: rng.standard_exponential(shape) - 1,
        "lognormal": lambda: (rng.lognormal(size=shape) - np.exp(0.5)) / np.sqrt(np.e * (np.e - 1)),
        "Poisson 5": lambda: (rng.poisson(5, shape) - 5) / np.sqrt(5),
        "Poisson 0.2": lambda: (rng.poisson(0.2, shape) - 0.2) / np.sqrt(0.2),
    }[law]
    while True:
        yield draw()


def composed(rng: np.random.Generator, n_streams: int, way: str) -> Iterator[np.ndarray]:
    """Other ways than `combined` has to give streams heavy tails, autocorrelation and correlation."""
    memory = np.zeros((1, n_streams))
    while True:
        normal = np.sqrt(RHO) * rng.standard_normal((500, 1)) + np.sqrt(1 - RHO) * rng.standard_normal((500, n_streams))
        if way == "mixed t values":
            own = rng.standard_t(DF, normal.shape) * np.sqrt((DF - 2) / DF)
            mean = own.mean(axis=1, keepdims=True)
            normal = np.sqrt(1 - RHO) * (own - mean) + np.sqrt(1 + (n_streams - 1) * RHO) * mean
        elif way == "multivariate t":
            normal *= np.sqrt((DF - 2) / rng.chisquare(DF, (500, 1)))
        rows, memory = signal.lfilter([np.sqrt(1 - PHI**2)], [1, -PHI], normal, axis=0, zi=memory)
        yield np.sign(rows) * np.sqrt((DF - 2) * np.expm1(rows**2 / (DF - 0.5))) if way == "Gaussian copula" else rows


def show(results: hcwatch.Results) -> None:
    keys = ["noise", "variant", "training", "calibrate_on"]
    arls = results.thresholds.select(*keys, "threshold", "arl", "arl_se", "arl_lower_bound")
    delays = results.delays.with_columns(
        text=pl.format("{} ({}) [{}]", pl.col("edd").round(2), pl.col("edd_se").round(2), "censored")
    )
    with pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=220, fmt_str_lengths=50, float_precision=2):
        print(arls.join(delays.pivot("n_affected", index=keys, values="text"), on=keys), flush=True)


def told() -> None:
    """It gives standard normal values, so it takes the threshold of a known baseline."""
    truths = {"ar1": (PHI, 0, 1e9), "equicorrelated": (0, RHO, 1e9), "combined": (PHI, RHO, DF)}
    for noise, truth in truths.items():
        own = {"file": Told, "parameters": dict(zip(("phi", "rho", "df"), truth, strict=True)), "label": "told"}
        keys = SETTING | {"calibrate_on": "known", "validation_trials": 100, "n_affected": [1, 3, 10, 30, 100]}
        show(hcwatch.simulate(procedures="multiscale", noise=noise, filter=own, **keys))


def at_the_normal_threshold(noise: Any, **keys: Any) -> None:
    keys = SETTING | {"calibrate_on": "normal", "n_affected": 3} | keys
    show(hcwatch.simulate(procedures="multiscale", noise=noise, **keys))


def laws() -> None:
    names = ["normal", "t3", "exponential", "lognormal", "Poisson 5", "Poisson 0.2"]
    noise = {"file": independent, "parameters": {"law": names}}
    at_the_normal_threshold(noise, filter=["self_starting", "ranks", "learnt"])


def compositions() -> None:
    ways = ["mixed t values", "multivariate t", "Gaussian copula"]
    at_the_normal_threshold({"file": composed, "parameters": {"way": ways}}, filter="learnt")


def plant() -> None:
    """The Tennessee Eastman rows: resampled, and then as they were recorded, with faults from row 160."""
    folder = Path(os.environ["HCWATCH_DATA"]) / "tennessee-eastman"
    noise = {"model": "replay", "file": folder / "d00_te.dat", "label": "replay"}
    keys = {"n_streams": 52, "calibrate_on": ["normal", "noise"], "n_affected": [1, 3, 10, 30], "null_trials": 500}
    at_the_normal_threshold(noise, filter=["none", "self_starting", "learnt"], **keys)
    training = np.loadtxt(folder / "d00_te.dat")
    for name in ("self_starting", "ranks", "learnt"):
        chart = hcwatch.calibrate("multiscale", n_streams=52, direction="both", training=960, filter=name)
        for fault in ("01", "04", "06"):
            chart.reset()
            chart.update(training)
            alarms = chart.scan(np.loadtxt(folder / f"d{fault}_te.dat")).alarms
            early = [alarm.row - 960 for alarm in alarms if alarm.row < 960 + 160]
            found = alarms[len(early)]
            print(f"{name}, fault {fault}: false alarms at {early}; then row {found.row - 960}, {found.streams}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (told, laws, compositions, plant)}
    for name in sys.argv[1:] or parts:
        parts[name]()
