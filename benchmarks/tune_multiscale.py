"""Choose the constants of `multiscale`: those that keep it nearest to both the oracle and the better of XS and Chan.

The sizes, shifts and seed here appear in no reported table. It takes about ten minutes on one core.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import special

from hcwatch.chain.procedures.multiscale.design import Tuning, default_window, design_for
from hcwatch.chain.procedures.multiscale.procedure import WindowRatios
from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.simulation.calibration import NullRuns, calibrate, warm_up_of
from hcwatch.simulation.trials import Simulator
from hcwatch.sources.scenario import Scenario


class Size(NamedTuple):
    n_streams: int
    affected: tuple[int, ...]
    null_trials: int
    trials: int


SEED, TARGET, NULL_HORIZON, CHANGE_TIME = 77, 5000, 2500, 201
SIZES = [Size(40, (1, 2, 5, 14, 40), 2000, 2000), Size(400, (1, 3, 8, 25, 90, 400), 500, 800)]
SHIFTS = [0.35, 0.7, 1.4, 2.8]
LONE_NATS, CENTRES, SPREADS = [5.0, 7.0, 9.0, 11.0], [1.5, 2.0, 2.5, 3.0, 4.0], [0.85, 1.0, 1.2, 1.4]


def threshold(size: Size, warm_up: int, records: np.ndarray) -> np.ndarray:
    """From rows of trial, component, time and value."""
    runs = NullRuns(size.null_trials, NULL_HORIZON, warm_up, *records.T[:3].astype(int), records[:, 3])
    return calibrate(runs, TARGET).thresholds[np.newaxis]


def rival_threshold(size: Size, rival: ProcedureSpec) -> np.ndarray:
    null = Simulator(Scenario(SEED, "null", size.n_streams), [rival])
    records = [(trial, *row) for trial in range(size.null_trials) for row in null.records(trial, NULL_HORIZON)[0].rows]
    return threshold(size, warm_up_of(rival), np.array(records))


def mean_delays(times: np.ndarray) -> np.ndarray:
    return np.mean(times - CHANGE_TIME + 1, axis=0, where=times >= CHANGE_TIME)


def scenarios(size: Size) -> list[Scenario]:
    cells = itertools.product(SHIFTS, size.affected)
    return [Scenario(SEED, "change", size.n_streams, k, None, shift, 1.0, CHANGE_TIME) for shift, k in cells]


def rival_delays(size: Size) -> np.ndarray:
    """Cells by XS, Chan and the oracle."""
    mixtures = [ProcedureSpec.of("xs"), ProcedureSpec.of("chan")]
    levels, delays = [rival_threshold(size, each) for each in mixtures], []
    for scenario in scenarios(size):
        oracle = ProcedureSpec.of("oracle", shift=scenario.shift, n_affected=scenario.mean_affected)
        changed, all_levels = Simulator(scenario, [*mixtures, oracle]), [*levels, rival_threshold(size, oracle)]
        times = [[stop.time for stop in changed.stops(trial, 1300, all_levels)] for trial in range(size.trials)]
        delays.append(mean_delays(np.array(times)))
    return np.array(delays)


def own_delays(size: Size, candidates: list[Tuning]) -> np.ndarray:
    """Cells by candidates, which differ only in their weights and so share one pass."""
    window = default_window(size.n_streams)
    designs = [design_for(size.n_streams, window, False, each) for each in candidates]
    weights = np.exp([design.log_weights.ravel() for design in designs]).T.astype(np.float32)
    evidence = WindowRatios(designs[0])

    def path(simulator: Simulator, trial: int, last_time: int, levels: np.ndarray) -> np.ndarray:
        """Steps by candidates, until all have passed their levels."""
        parts = []
        for block in simulator.blocks(trial, last_time, may_stop=not simulator.scenario.is_null):
            logs = evidence.advance(block)[:, :, : len(designs[0].lengths)].reshape(block.steps, -1)
            parts.append(np.log(np.exp2(np.clip(logs, -60, 100)) @ weights))
            if (parts[-1] > levels).any(axis=0).all():
                break
        return np.concatenate(parts)

    null, records = Simulator(Scenario(SEED, "null", size.n_streams), []), [[] for _ in candidates]
    for trial in range(size.null_trials):
        values = path(null, trial, NULL_HORIZON, np.inf)
        for step, column in zip(*np.nonzero(values == np.maximum.accumulate(values)), strict=True):
            records[column].append((trial, 0, step + 1, values[step, column]))
    levels = np.hstack([threshold(size, window, np.array(own)) for own in records])
    delays = []
    for scenario in scenarios(size):
        changed = Simulator(scenario, [])
        times = [(path(changed, trial, 3000, levels) > levels).argmax(axis=0) + 1 for trial in range(size.trials)]
        delays.append(mean_delays(np.array(times)))
    return np.array(delays)


def main() -> None:
    rivals = np.vstack([rival_delays(size) for size in SIZES])
    mixtures, oracle = rivals[:, :2].min(axis=1, keepdims=True), rivals[:, 2:]
    groups = [[Tuning(nats, *bell) for bell in itertools.product(CENTRES, SPREADS)] for nats in LONE_NATS]
    delays = np.hstack([np.vstack([own_delays(size, group) for size in SIZES]) for group in groups])
    allowed = np.minimum(np.maximum(1.25 * oracle, oracle + 0.3), 1.05 * mixtures)
    # A soft maximum, since the hard one would follow the noise of a single cell.
    loss = (special.logsumexp(50 * delays / allowed, axis=0) - np.log(len(allowed))) / 50
    candidates = list(itertools.chain(*groups))
    print("constants: loss; worst delay over the oracle's, and over the better of XS's and Chan's")
    for index in np.argsort(loss)[:12]:
        worst = (delays / oracle)[:, index].max(), (delays / mixtures)[:, index].max()
        print(f"{candidates[index]}: {loss[index]:.4f}; {worst[0]:.3f}, {worst[1]:.3f}")


if __name__ == "__main__":
    main()
