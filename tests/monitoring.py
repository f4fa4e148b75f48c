"""Run hcwatch monitor in the test's own process, on tables made to order."""

import contextlib
import io
import json
import warnings
from argparse import ArgumentParser
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from hcwatch.cli.monitor import monitor
from hcwatch.errors import InputError

STORED = Path(__file__).parent / "stored"
QUICK = ["--train", 300, "--arl", 2000, "--window", 20]
LONG = ["--time-column", "time", "--stream-column", "sensor", "--value-column", "value"]
NAMES = [f"s{k}" for k in range(6)]


def output(*words):
    with contextlib.redirect_stdout(io.StringIO()) as text, warnings.catch_warnings():
        try:
            monitor(ArgumentParser(), [*map(str, words)])
        except InputError as error:
            error.printed = text.getvalue()
            raise
    return text.getvalue()


def document(*words):
    return json.loads(output(*words, "--json"))


def alarms(*words):
    return document(*words)["alarms"]


def eventful():
    """A rise, a silence, a frozen sensor, a constant that moves and a fall."""
    rows = np.random.default_rng(1).standard_normal((700, 6)).round(4)
    rows[350:, 0] += 4
    rows[420:, 1] = np.nan
    rows[490:, 2] = 0.1
    rows[:560, 3] = 0
    rows[630:, 4] -= 4
    return rows


def time_of(row):
    return datetime(2024, 1, 1) + timedelta(hours=row)


def lines(rows, form="wide", names=NAMES):
    """With the header. `form` is wide, long, or untimed."""
    cells = [["" if np.isnan(value) else f"{value:.10g}" for value in row] for row in rows]
    if form == "long":
        body = [
            [str(time_of(k)), name, cell]
            for k, row in enumerate(cells)
            for name, cell in zip(names, row, strict=True)
            if cell
        ]
        table = [["time", "sensor", "value"], *body]
    elif form == "wide":
        table = [["time", *names], *([str(time_of(k)), *row] for k, row in enumerate(cells))]
    else:
        table = [names, *cells]
    return [",".join(row) + "\n" for row in table]
