"""The monitor on simulated metrics whose noise follows their level, and on streams that come and go."""

import argparse
import math
import warnings
from collections.abc import Callable
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from hcwatch import Monitor

STREAMS, TRAINING, WATCHED, ARL = 8, 672, 4000, 1000  # rows are hours
CHANGE_AFTER, HORIZON = 8 * 24 + 10, 300  # the change begins at ten in the morning
HOURS = np.arange(TRAINING + WATCHED)[:, np.newaxis] + np.zeros(STREAMS)
DAY = np.sin(2 * np.pi * (HOURS - 6) / 24)  # 1 at noon, and -1 at midnight
IS_OPEN = (HOURS % 24 >= 8) & (HOURS % 24 < 18)
TRAFFIC = 100 * np.exp(2.3 * DAY)

Random = np.random.Generator


class Case(NamedTuple):
    draw: Callable[[Random, np.ndarray], np.ndarray]  # is given a factor on each value's mean
    ratio: float  # that of the change, in stream 0
    options: dict[str, Any] = {}  # noqa: RUF012


def negative_binomial(random: Random, mean: np.ndarray, size: float) -> np.ndarray:
    return random.poisson(mean * random.gamma(size, 1 / size, mean.shape))


def failures(random: Random, factor: np.ndarray) -> np.ndarray:
    """Their columns, and then those of the requests."""
    requests = random.poisson(TRAFFIC)
    return np.hstack([random.binomial(requests, 0.03 * factor), requests])


def failure_rates(random: Random, factor: np.ndarray) -> np.ndarray:
    failed, requests = np.hsplit(failures(random, factor), 2)
    return failed / np.maximum(requests, 1)


def totals(random: Random, factor: np.ndarray) -> np.ndarray:
    sums = random.poisson(50 * (1.5 + DAY) * factor).cumsum(axis=0)
    return sums - np.maximum.accumulate(sums * (random.random(sums.shape) < 1 / 500), axis=0)


def noise(random: Random, size: float) -> np.ndarray:
    return 1 + size * random.standard_normal(HOURS.shape)


COUNTS = {"kinds": "poisson"}
CASES = {
    "growth of 20 % in training": Case(lambda r, f: np.exp(HOURS / 3700) * noise(r, 0.02) * f, 0.85),
    "growth with a cycle that multiplies": Case(lambda r, f: np.exp(HOURS / 1000 + DAY) * noise(r, 0.03) * f, 0.8),
    "failure rates on thin traffic": Case(failure_rates, 2.5),
    "the same with `--share`": Case(failures, 2.5, {"share": [f"{k}/{k + STREAMS}" for k in range(STREAMS)]}),
    "counts from 10 to 1000 over a day": Case(lambda r, f: r.poisson(TRAFFIC * f), 0.7, COUNTS),
    "the same, overdispersed": Case(lambda r, f: negative_binomial(r, TRAFFIC * f, 20), 0.4, COUNTS),
    "steady overdispersed counts": Case(lambda r, f: negative_binomial(r, 20 * f, 2), 3, COUNTS),
    "counts that are 0 at night": Case(lambda r, f: r.poisson(IS_OPEN * 50 * DAY.clip(0.5) * f), 0.5, COUNTS),
    "counts that are mostly 0": Case(lambda r, f: r.poisson(0.05 * f), 20, COUNTS),
    "the same, in clusters": Case(lambda r, f: negative_binomial(r, 0.2 * f, 0.1), 30, COUNTS),
    "running totals with resets": Case(totals, 1.5),
}


def with_turnover(random: Random, first: int, later: int) -> np.ndarray:
    """Normal streams, of which there are so many in training, and so many from just after it."""
    rows = random.standard_normal((len(HOURS), max(first, later)))
    rows[:TRAINING, first:] = rows[TRAINING:, later:] = np.nan
    return rows


def mean_and_error(values: list[float]) -> str:
    return f"{np.mean(values):.2f} ({np.std(values, ddof=1) / math.sqrt(len(values)):.2f})"


def measure(case: Case, seed: int) -> tuple[float, float, int]:
    """False alarms over the promise; the delay of an alarm with the right stream and direction; further ones for it."""
    random, change = np.random.default_rng(seed), TRAINING + CHANGE_AFTER
    factor = np.ones(HOURS.shape)
    quiet = case.draw(random, factor)
    monitor = Monitor(quiet[:TRAINING], arl=ARL, first_row=TRAINING, **case.options)
    n_false = len(deepcopy(monitor).update(quiet[TRAINING:]))
    factor[change:, 0] = case.ratio
    changed = case.draw(random, factor)[TRAINING : change + HORIZON]
    found = [
        (alarm.row - change + 1, each.direction)
        for alarm in monitor.update(changed)
        for each in alarm.changes
        if alarm.row >= change and each.stream == "0"
    ]
    is_right = bool(found) and found[0][1] == ("up" if case.ratio > 1 else "down")
    return n_false * ARL / WATCHED, found[0][0] if is_right else HORIZON, max(len(found) - 1, 0)


def measure_turnover(first: int, later: int, seed: int) -> float:
    """False alarms over the promise, once the streams have joined or left."""
    rows, settled = with_turnover(np.random.default_rng(seed), first, later), 400
    alarms = Monitor(rows[:TRAINING], arl=ARL).update(rows[TRAINING:])
    return sum(alarm.row >= settled for alarm in alarms) * ARL / (WATCHED - settled)


def main(n_sets: int, first_seed: int, words: list[str]) -> None:
    seeds = range(first_seed, first_seed + n_sets)
    print("| streams | false alarms over the promise | change | delay | further alarms |\n|---|--:|--:|--:|--:|")
    for name, case in CASES.items():
        if not words or any(word in name for word in words):
            rate, delay, further = map(mean_and_error, zip(*(measure(case, seed) for seed in seeds), strict=True))
            print(f"| {name} | {rate} | {case.ratio:g} times | {delay} | {further} |", flush=True)
    for first, later in [(8, 8), (8, 40), (40, 8)]:
        name = f"{first} normal streams, then {later}"
        if not words or any(word in name for word in words):
            print(
                f"| {name} | {mean_and_error([measure_turnover(first, later, seed) for seed in seeds])} | | | |",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the cases whose names have one of these")
    parser.add_argument("--sets", type=int, default=20, help="of training rows")
    parser.add_argument("--seed", type=int, default=1000, help="the first")
    arguments = parser.parse_args()
    with warnings.catch_warnings(action="ignore"):
        main(arguments.sets, arguments.seed, arguments.words)
