"""What goes into the fingerprints of the filters, of training rows, and of guaranteed thresholds."""

from collections.abc import Iterator
from dataclasses import astuple
from typing import Any

import numpy as np

from hcwatch.chain.filters.base import FilterSpec
from hcwatch.chain.filters.registry import CUSTOM_FILTER, FILTERS, build_filter
from hcwatch.kernels.lanes import lanes_of
from hcwatch.simulation.calibration import NullRuns
from hcwatch.simulation.training_sets import calibrate_for_a_share
from hcwatch.sources.block import Block
from hcwatch.sources.noise.base import NoiseSpec
from hcwatch.sources.scenario import Scenario
from hcwatch.sources.training import ScenarioRows
from hcwatch.state import copy_of
from hcwatch.study.revisions.plugins import users_file

_TRAINING, _STEPS, _STREAMS = 300, 40, 20
_ROUNDING_ROOM = 1e-2  # a fit's 32-bit sums differ between processors by more than a statistic's do


def _samples() -> Iterator[np.ndarray]:
    """Noise that adds, with one constant stream, and noise that multiplies. RandomState's draws are frozen."""
    random = np.random.RandomState(0)
    rows = random.standard_t(5, (_TRAINING + _STEPS, _STREAMS)) + random.standard_normal((_TRAINING + _STEPS, 1))
    for step in range(1, len(rows)):
        rows[step] += np.linspace(0, 0.8, _STREAMS) * rows[step - 1]
    yield np.where(np.arange(_STREAMS) == 3, 7, 5 + 3 * rows)
    yield lanes_of(np.exp(rows / 3))


def filtered(name: str) -> Iterator[Any]:
    """The last rows twice: the second time from a restored state."""
    with users_file() as file:
        parameters = (
            (("file", file), ("digest", "")) if name == CUSTOM_FILTER else FILTERS[name].parameters_for(_TRAINING, 100)
        )
        for is_for_a_fall, rows in enumerate(_samples()):
            stage = build_filter(FilterSpec(name, parameters, bool(is_for_a_fall)), _STREAMS)
            stage.train(rows[:_TRAINING])
            saved = copy_of({"filter": stage.state()})
            for steps in (_STEPS // 2, _STEPS):
                stage.restore(saved["filter"])
                yield _ROUNDING_ROOM * stage.of_rows(rows[_TRAINING : _TRAINING + steps])


def training() -> Iterator[Any]:
    noise = NoiseSpec("ar1", (("phi", 0.5),))
    scenario = Scenario(1, "change", 7, 2, shift=1.0, change_time=3, noise=noise, training=11, runs_per_set=2)
    source, block = ScenarioRows(scenario), Block(7, rows=6)
    for trial in (1, 2, 3):
        yield source.begin(trial).copy()
        block.open(0, 6)
        source.draw(block, scenario.change(trial))
        yield block.observations.copy()


def guarantee() -> Iterator[Any]:
    n_sets, runs_per_set, horizon = 30, 16, 40
    random = np.random.RandomState(0)
    values = random.standard_normal((n_sets * runs_per_set, horizon))
    values += np.repeat(random.uniform(size=n_sets), runs_per_set)[:, np.newaxis]
    trial, step = np.nonzero(values == np.maximum.accumulate(values, axis=1))
    runs = NullRuns(len(values), horizon, 0, trial, 0 * trial, step + 1, values[trial, step])
    result = calibrate_for_a_share(runs, runs_per_set, target=horizon, share=0.8)
    yield from (result.thresholds, result.low, result.high, astuple(result.arl))
