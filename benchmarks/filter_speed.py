"""What each filter adds to a value, and the time and memory of its training, on one core."""

import time
import tracemalloc

from hcwatch.chain.filters.base import FilterSpec
from hcwatch.chain.filters.registry import BUILT_IN_FILTERS, build_filter
from hcwatch.sources.block import Block
from hcwatch.sources.noise.base import NoiseSpec
from hcwatch.sources.scenario import Scenario
from hcwatch.sources.training import ScenarioRows

TRAINING, BLOCKS = 1000, 60
NOISES = {
    "normal": None,
    "combined": NoiseSpec("combined", (("df", 5), ("phi", 0.5), ("rho", 0.3))),
    "3 factors": NoiseSpec("factors", (("count", 3), ("phi", 0.8), ("rho", 0.8))),
    "20 factors": NoiseSpec("factors", (("count", 20), ("phi", 0.8), ("rho", 0.8))),
}


def report(name: str, noise: str, n_streams: int) -> None:
    source, block = (
        ScenarioRows(Scenario(1, "null", n_streams, noise=NOISES[noise], training=TRAINING)),
        Block(n_streams),
    )
    stage, rows = build_filter(FilterSpec(name), n_streams), source.begin(0)
    stage.train(rows)  # loads the kernels
    tracemalloc.start()
    began = time.perf_counter()
    stage.train(rows)
    training, peak = time.perf_counter() - began, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    seconds = []
    for number in range(BLOCKS):
        block.open(number * block.capacity, block.capacity)
        source.draw(block)
        began = time.perf_counter()
        stage.apply(block)
        seconds.append(time.perf_counter() - began)
    nanoseconds = 1e9 * sorted(seconds)[BLOCKS // 2] / (block.capacity * n_streams)
    print(
        f"| `{name}` | {noise} | {n_streams:,} | {nanoseconds:.1f} | {training:.2f} | {peak / 2**20:.0f} |", flush=True
    )


if __name__ == "__main__":
    print(
        f"| filter | noise | N | ns a value | training on {TRAINING:,} rows, s | its peak, MB |\n|---|---|" + "--:|" * 4
    )
    for name in BUILT_IN_FILTERS:
        for noise in NOISES if name == "learnt" else ["normal"]:
            report(name, noise, 10_000)
    for n_streams in (2500, 40_000):
        report("learnt", "combined", n_streams)
