"""The monitor on production servers, by default and with multiscale, beside Hotelling's T^2 and the largest z-score.

HCWATCH_DATA names a folder with servers/NAME.train.parquet, servers/NAME.watch.parquet and servers/incidents.csv.
The argument is the number of steps tried on each server (8).
"""

import copy
import math
import os
import sys
import time
import warnings
from collections import Counter
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from hcwatch import Monitor
from hcwatch.monitor.options import SETTLE, Options

CHOSE_THE_CONSTANTS = ("machine-1-6", "machine-2-7", "omi-1", "omi-3")
GRACE = 10  # rows after an incident in which an alarm still counts
STEP, STEP_ROWS, QUIET_BEFORE, QUIET_AFTER = 5, 30, 300, 60


class Server(NamedTuple):
    training: np.ndarray
    watched: np.ndarray
    incidents: list[tuple[int, int]]


class Found(NamedTuple):
    row: int
    streams: list[str]


class LargestZ:
    """Its level is the training rows' quantile for the promised rate. After an alarm it rests for SETTLE rows."""

    def __init__(self, training: np.ndarray) -> None:
        self.columns = np.flatnonzero(np.ptp(training, axis=0) > 0)
        own = training[:, self.columns]
        self.mean, self.deviation = own.mean(axis=0), own.std(axis=0)
        self.precision = np.linalg.pinv(np.corrcoef(own.T), rcond=1e-10, hermitian=True)
        self.level = np.quantile(self.score((own - self.mean) / self.deviation)[0], 1 - 1 / Options.arl)
        self.row, self.last_alarm = 0, -math.inf

    def score(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's statistic, and the stream that it blames."""
        return np.abs(z).max(axis=1), np.abs(z).argmax(axis=1)

    def update(self, rows: np.ndarray) -> list[Found]:
        statistic, blamed = self.score((rows[:, self.columns] - self.mean) / self.deviation)
        alarms = []
        for step in np.flatnonzero(statistic > self.level):
            if self.row + step - self.last_alarm > SETTLE:
                self.last_alarm = self.row + step
                alarms.append(Found(self.row + step, [str(self.columns[blamed[step]])]))
        self.row += len(rows)
        return alarms


class Hotelling(LargestZ):
    """It blames the stream that is furthest from its regression on the others."""

    def score(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weighted = z @ self.precision
        return (weighted * z).sum(axis=1), (weighted**2 / np.diag(self.precision)).argmax(axis=1)


def read(folder: Path, name: str) -> Server:
    training, watched = (
        pl.read_parquet(folder / f"{name}.{part}.parquet").to_numpy().astype(float) for part in ("train", "watch")
    )
    incidents = pl.read_csv(folder / "incidents.csv").filter(server=name).select("first_row", "last_row")
    return Server(training, watched, incidents.rows())


def steps_of(server: Server, count: int) -> list[tuple[int, int]]:
    """Rows away from incidents, in order, each with a stream that is off its median in over 30 % of training."""
    allowed = np.arange(len(server.watched)) < len(server.watched) - QUIET_AFTER
    allowed[:QUIET_BEFORE] = False
    for first, last in server.incidents:
        allowed[max(first - QUIET_AFTER, 0) : last + QUIET_BEFORE + 1] = False
    varied = np.flatnonzero((server.training != np.median(server.training, axis=0)).mean(axis=0) > 0.3)
    random = np.random.default_rng(1)
    return sorted(zip(random.choice(np.flatnonzero(allowed), count), random.choice(varied, count), strict=True))


def score(method: Monitor | LargestZ, server: Server, n_steps: int) -> Counter:
    tally, alarms, done = Counter(steps=n_steps, incidents=len(server.incidents)), [], 0
    for row, stream in steps_of(server, n_steps):
        alarms += method.update(server.watched[done:row])
        done, stepped = row, server.watched[row : row + STEP_ROWS].copy()
        stepped[:, stream] += STEP * server.training[:, stream].std()
        tally["steps found"] += any(each.streams[0] == str(stream) for each in copy.deepcopy(method).update(stepped))
    alarms += method.update(server.watched[done:])
    rows, in_incident = np.array([alarm.row for alarm in alarms], int), np.zeros(len(server.watched), bool)
    for first, last in server.incidents:
        in_incident[first : last + GRACE + 1] = True
        tally["incidents found"] += int(((first <= rows) & (rows <= last + GRACE)).any())
    tally.update({"false": int((~in_incident[rows]).sum()), "quiet rows": int((~in_incident).sum())})
    return tally


def share(found: int, tried: int) -> str:
    return f"{found} of {tried} ({math.sqrt(found * (1 - found / tried)):.1f})"


def table_row(servers: str, method: str, tally: Counter) -> str:
    """With binomial and Poisson standard errors."""
    promised = tally["quiet rows"] / Options.arl
    false = f"{tally['false'] / promised:.2f} ({math.sqrt(tally['false']) / promised:.2f})"
    incidents, steps = (share(tally[f"{what} found"], tally[what]) for what in ("incidents", "steps"))
    return f"| {servers} | {method} | {incidents} | {false} | {steps} |"


def main(folder: Path, n_steps: int) -> None:
    methods = {"hcwatch": Monitor, "with multiscale": partial(Monitor, procedure="multiscale")}
    methods |= {"Hotelling's T²": Hotelling, "largest z-score": LargestZ}
    names = sorted(path.name.removesuffix(".train.parquet") for path in folder.glob("*.train.parquet"))
    tallies = {}
    for name in names:
        server = read(folder, name)
        for label, method in methods.items():
            began = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                tallies[name, label] = score(method(server.training), server, n_steps)
            print(table_row(name, label, tallies[name, label]), f"{time.perf_counter() - began:.0f} s", file=sys.stderr)
    print("| servers | method | incidents found | false alarms over the promise | steps found |")
    print("|---|---|--:|--:|--:|")
    held_out = [name for name in names if name not in CHOSE_THE_CONSTANTS]
    groups = {"held out": held_out, "used for constants": sorted(set(names) - set(held_out)), "all": names}
    for group, members in groups.items():
        for label in methods if members else []:
            print(table_row(group, label, sum((tallies[name, label] for name in members), Counter())))


if __name__ == "__main__":
    if "HCWATCH_DATA" not in os.environ:
        sys.exit("Set HCWATCH_DATA to the folder that has servers/.")
    main(Path(os.environ["HCWATCH_DATA"]) / "servers", int(sys.argv[1]) if len(sys.argv) > 1 else 8)
