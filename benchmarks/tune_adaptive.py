"""Choose the constants of `adaptive`: those with the smallest worst delay over the best rival's.

The sizes, shifts and seed here appear in no reported table. It takes a few minutes on one core.
"""

import itertools

import numpy as np

from hcwatch.chain.procedures.adaptive import shares
from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.chain.statistics.laws.building import build_table
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.kernels.additive import sparsity_evidence
from hcwatch.simulation.calibration import NullRuns, calibrate
from hcwatch.simulation.trials import Simulator
from hcwatch.sources.scenario import Scenario

SEED, TARGET, NULL_TRIALS, NULL_HORIZON, TRIALS = 20_250, 4000, 600, 4000, 400
SETTINGS = [(50, 0.7), (400, 1.5), (4000, 0.9)]
RIVALS = ["hc", "berk_jones", "logp_min", "logp_sum", "chen_chan"]
SCALES = [0.4, 0.8, 1.6, 3.2, 6.4, 12.8]
WEIGHTS_OF_ONE, WEIGHTS_OF_MANY = [-4.0, -3.0, -2.0, -1.0], [-1.0, 0.0, 1.0]


def evidence_path(simulator: Simulator, trial: int, steps: int) -> np.ndarray:
    """Steps by (one changed stream, then each of SCALES)."""
    n_streams, parts = simulator.scenario.n_streams, []
    for block in simulator.blocks(trial, steps):
        evidence = np.empty((len(SCALES) // 2, block.steps, 3))
        for pair, out in zip(zip(SCALES[::2], SCALES[1::2], strict=True), evidence, strict=True):
            sparsity_evidence(block.neglogp, n_streams, block.table, block.start, shares(n_streams, pair), out)
        parts.append(np.column_stack([evidence[0, :, 0], *evidence[:, :, 1:]]))
    return np.concatenate(parts).astype(np.float32)


def combine(evidence: np.ndarray, constants: tuple) -> np.ndarray:
    (few, many), weight_of_one, weight_of_many = constants
    sparse = np.logaddexp(evidence[..., 0] + weight_of_one, evidence[..., 1 + SCALES.index(few)])
    return np.logaddexp(sparse, evidence[..., 1 + SCALES.index(many)] + weight_of_many)


def threshold(trial: np.ndarray, time: np.ndarray, value: np.ndarray) -> np.ndarray:
    runs = NullRuns(NULL_TRIALS, NULL_HORIZON, 0, trial.astype(int), np.zeros(len(trial), int), time, value)
    return calibrate(runs, TARGET).thresholds


def excess_delays(n_streams: int, shift: float, candidates: list[tuple]) -> np.ndarray:
    """Candidates by sparsities: the delay above the best rival's, as a share of it (or of 2 steps)."""
    stream = StreamSpec("cusum", "exact", shift)
    tables, rivals = {stream: build_table(stream)}, [ProcedureSpec.of(name, stream) for name in RIVALS]
    null = Simulator(Scenario(SEED, "null", n_streams), rivals, tables)
    records = [null.records(trial, NULL_HORIZON) for trial in range(NULL_TRIALS)]
    rival_levels = []
    for index in range(len(rivals)):
        rows = np.array([(trial, *row[1:]) for trial, highs in enumerate(records) for row in highs[index].rows])
        rival_levels.append(threshold(*rows.T)[np.newaxis])
    paths = np.array([evidence_path(null, trial, NULL_HORIZON) for trial in range(NULL_TRIALS)])
    trial, step = np.nonzero((paths > np.quantile(paths[:50], 0.997, axis=(0, 1))).any(axis=2))
    levels = [threshold(trial, step + 1, combine(paths[trial, step], each))[0] for each in candidates]
    columns = []
    for affected in np.unique(np.geomspace(1, n_streams, 11).round().astype(int)).tolist():
        changed = Simulator(Scenario(SEED, "change", n_streams, affected, shift=shift), rivals, tables)
        delays = np.array([[stop.time for stop in changed.stops(k, 200, rival_levels)] for k in range(TRIALS)])
        best = delays.mean(axis=0).min()
        paths = np.array([evidence_path(changed, trial, int(5 * best) + 4) for trial in range(TRIALS)])
        paths[:, -1] = 1e9
        ours = [
            (combine(paths, c) > level).argmax(axis=1).mean() + 1 for c, level in zip(candidates, levels, strict=True)
        ]
        columns.append((np.array(ours) - best) / max(best, 2))
    return np.column_stack(columns)


def main() -> None:
    candidates = list(itertools.product(itertools.combinations(SCALES, 2), WEIGHTS_OF_ONE, WEIGHTS_OF_MANY))
    excess = np.hstack([excess_delays(*setting, candidates) for setting in SETTINGS])
    print("shares x sqrt(N), log weights of one and of many: worst and mean excess delay")
    for index in np.argsort(excess.max(axis=1))[:10]:
        print(candidates[index], f"{excess[index].max():.1%} {excess[index].mean():.1%}")
    print("The first, by setting and sparsity:", excess[excess.max(axis=1).argmin()].round(2))


if __name__ == "__main__":
    main()
