"""What goes into the fingerprints of the pieces that make rows other than the ideal model's."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hcwatch.chain.statistics.laws.under_noise import table_under_noise
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.kernels.lookup import NODES
from hcwatch.simulation.trials import Simulator
from hcwatch.sources.block import Block
from hcwatch.sources.change import Shape
from hcwatch.sources.noise.base import NoiseSpec
from hcwatch.sources.noise.registry import NOISES, build_noise, slowing
from hcwatch.sources.noise.replay import recording_of
from hcwatch.sources.scenario import Scenario
from hcwatch.study.revisions.plugins import users_file, users_noise


def _observations(scenario: Scenario) -> np.ndarray:
    return Simulator(scenario, []).recent(trial=2, time=90, steps=90)


def _spec(model: str, users_code: str) -> NoiseSpec:
    if model == "custom":
        return users_noise(users_code)
    parameters: dict[str, Any] = {key: parameter.default for key, parameter in NOISES[model].parameters.items()}
    if model == "replay":
        file, values = str(Path(users_code).with_name("rows.csv")), np.random.RandomState(0).exponential(size=(80, 40))
        values[5, 3] = np.nan
        np.savetxt(file, values, "%.3f", ",")
        parameters = {"file": file, "layout": (), "digest": recording_of(file, ()).digest, "block": None}
    return NoiseSpec(model, tuple(parameters.items()))


def _as_splitting_uses(spec: NoiseSpec) -> Iterator[Any]:
    """The draws after a return to an earlier state."""
    noise, block = build_noise(spec, 7), Block(7, rows=4)
    noise.begin("label")
    for start in (0, 4):
        saved = {name: array.copy() for name, array in noise.state().items()}
        block.open(start, 4)
        noise.fill(block)
    noise.restore(saved)
    noise.fill(block)
    yield block.observations


def noise(model: str) -> Iterator[Any]:
    with users_file() as file:
        spec = _spec(model, file)
        yield slowing(spec)
        for n_streams in (7, 37):
            yield _observations(Scenario(1, "change", n_streams, n_affected=3, shift=1.0, change_time=40, noise=spec))
        if not NOISES[model].why_not_copied:
            yield from _as_splitting_uses(spec)


def shapes() -> Iterator[Any]:
    for shape in [Shape(signs="mixed", shift_spread=0.5), Shape(stagger=20), Shape("mixed", 1.0, 7, 30)]:
        yield _observations(Scenario(1, "change", 20, 12, shift=2.0, sigma=1.5, change_time=11, shape=shape))


def noise_law() -> Iterator[Any]:
    with users_file() as file:
        spec = users_noise(file)
        table = table_under_noise(
            StreamSpec("cusum", "monte_carlo", 0.75, paths=4000, seed=1, noise=spec, n_streams=200)
        )
    yield from (table.times, table.neglogp[0], table.neglogp[:, NODES < 8], table.neglogp[-1], table.standard_error)
