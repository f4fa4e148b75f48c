"""hcwatch beside gridcp, which `make bench-peer` installs: a stream-step's cost, and late delays at an equal ARL.

All procedures see the same draws, and have their thresholds from hcwatch's calibration of their own null runs.
gridcp's score is CUSUM without its penalty, as its own calibration for an ARL asks. It takes about 10 minutes.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from gridcp import GridDetector
from gridcp.scores import CUSUM as GridCusum
from kernels import CUSUM, GLR, ours

from hcwatch.chain.procedures.base import Procedure, Setting
from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.chain.statistics.laws.building import build_table
from hcwatch.simulation.calibration import NullRuns, calibrate, estimate_arl
from hcwatch.simulation.trials import Simulator
from hcwatch.sources.block import Block
from hcwatch.sources.scenario import Scenario

N_STREAMS, TARGET, CHANGE_TIME = 100, 5000, 301
NULL_RUNS, NULL_HORIZON, TRIALS = 500, 4000, 300
CHANGES = [(1, 1.0), (5, 1.0), (30, 1.0), (5, 0.5)]  # the number affected, and their shift


class Grid(Procedure):
    """gridcp's largest and summed squared CUSUMs, a step at a time."""

    components = ("max", "sum")
    reads_pvalues = False

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        score = GridCusum(self.n_streams, aggregation="max-sum", enable_penalty=False)
        self._detector = GridDetector(score=score, threshold=np.full(2, 1e300))

    def update(self, block: Block, floor: np.ndarray | None) -> np.ndarray:
        if block.start == 0:
            self._state = self._detector.init_state()
        values = np.empty((block.steps, 2))
        for step, row in enumerate(block.observations[:, : self.n_streams].astype(float)):
            self._state, output = self._detector.update(self._state, row)
            values[step] = output["max_score"]
        return values


class GridSpec(ProcedureSpec):
    @property
    def stage_class(self) -> type[Procedure]:
        return Grid


RIVALS = {
    "gridcp, max and sum": GridSpec("gridcp"),
    "multiscale, both ways": ProcedureSpec.of("multiscale", direction="both"),
    "HC on GLR": ProcedureSpec.of("hc", GLR),
    "multiscale, rises": ProcedureSpec.of("multiscale"),
    "HC on CUSUM at shift 1": ProcedureSpec.of("hc", CUSUM),
}


def peer_nanoseconds(n_streams: int, steps: int) -> float:
    simulator = Simulator(Scenario(1, "null", n_streams), [GridSpec("gridcp")])
    simulator.records(0, 4)
    began = time.perf_counter()
    simulator.records(0, steps)
    return 1e9 * (time.perf_counter() - began) / (n_streams * steps)


def costs() -> None:
    print("| ns a stream-step | N = 100 | N = 10,000 |\n|---|--:|--:|")
    timers: dict[str, Callable[..., Any]] = {
        "gridcp, max and sum": lambda n: peer_nanoseconds(n, 5000),
        "multiscale, both ways": lambda n: ours(["multiscale"], n, 10_000 // n, 5000, direction="both"),
        "HC on GLR": lambda n: ours(["hc"], n, 10_000 // n, 5000, GLR),
        "multiscale, rises": lambda n: ours(["multiscale"], n, 10_000 // n, 5000),
        "HC on CUSUM at shift 1": lambda n: ours(["hc"], n, 10_000 // n, 5000),
    }
    for name, timer in timers.items():
        print(f"| {name} | {timer(100):.3g} | {timer(10_000):.3g} |", flush=True)


def delays() -> None:
    tables = {stream: build_table(stream) for stream in (GLR, CUSUM)}
    procedures = list(RIVALS.values())
    null = Simulator(Scenario(1, "null", N_STREAMS), procedures, tables)
    records = [null.records(trial, NULL_HORIZON) for trial in range(NULL_RUNS)]
    thresholds, columns = [], []
    for highs in zip(*records, strict=True):
        rows = np.array([(trial, *row) for trial, own in enumerate(highs) for row in own.rows])
        runs = NullRuns(NULL_RUNS, NULL_HORIZON, 500, *rows[:, :3].T.astype(int), rows[:, 3])
        thresholds.append(calibrate(runs, TARGET).thresholds[np.newaxis])
        arl = estimate_arl(runs.stopping_times(thresholds[-1][0]), NULL_HORIZON, 500)
        columns.append([f"{arl.value:,.0f} ({arl.se:.0f})"])
    for n_affected, shift in CHANGES:
        scenario = Scenario(1, "change", N_STREAMS, n_affected, shift=shift, change_time=CHANGE_TIME)
        changed = Simulator(scenario, procedures, tables)
        stops = [changed.stops(trial, CHANGE_TIME + 5000, thresholds) for trial in range(TRIALS)]
        for cells, own in zip(columns, zip(*stops, strict=True), strict=True):
            late = np.array([stop.time - CHANGE_TIME + 1 for stop in own if stop.time >= CHANGE_TIME])
            cells.append(f"{late.mean():.1f} ({late.std(ddof=1) / np.sqrt(len(late)):.2f})")
    print("\n| | ARL | " + " | ".join(f"{count} by {shift:g}" for count, shift in CHANGES) + " |")
    print("|---|" + "--:|" * (1 + len(CHANGES)))
    for name, cells in zip(RIVALS, columns, strict=True):
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    costs()
    delays()
