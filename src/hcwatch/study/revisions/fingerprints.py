"""A few numbers from each piece of code on fixed inputs, which move if its results do.

As far as it can, a piece is run apart from the others, so that a change moves only the fingerprints that it must.
"""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from hcwatch.chain.chain import Branch, Chain
from hcwatch.chain.diagnosis.posterior import Diagnosis
from hcwatch.chain.procedures.base import Procedure, Setting
from hcwatch.chain.procedures.registry import CUSTOM, ProcedureSpec
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.registry import FAMILY_STATISTICS, STATISTICS
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.kernels.lookup import NODES
from hcwatch.kernels.normals import fill_rows
from hcwatch.simulation.alarm_probability import AlarmProbability
from hcwatch.simulation.atoms import with_ties_broken
from hcwatch.simulation.calibration import NullRuns, warm_up_of
from hcwatch.simulation.naming import count_named
from hcwatch.simulation.trials import RecordHighs
from hcwatch.sources.block import Block
from hcwatch.sources.draws import generator_words, uniform
from hcwatch.sources.families.spec import FamilySpec, PartSpec
from hcwatch.sources.scenario import Scenario
from hcwatch.state import Stateful, copy_of
from hcwatch.study.items import Run
from hcwatch.study.jobs.compute import Pass, calibrated, table_entries
from hcwatch.study.revisions import families, filters, following, plugins, recordings, sources, splitting
from hcwatch.study.revisions.stand_in import StandIn
from hcwatch.study.store.contents import OPTIONAL_COLUMNS

Outputs = Iterator[Any]  # numbers and arrays of them
_SIZES = (7, 100, 1100)  # within a vector, over a few, and past the size at which blocks are cut differently
_STEPS, _CHANGE_AFTER, _BLOCK_STEPS = 248, 186, 62
_TABLE = np.outer([1.5, 1.2, 1.0], NODES).astype(np.float32)
# Each procedure is run with its defaults, and with those of these that it takes.
_OTHER_PARAMETERS = {
    "alpha0": 0.5,
    "window": 19,
    "p0": 0.3,
    "lambda1": 0.5,
    "lambda2": 0.4,
    "min_norm": 2.0,
    "direction": "both",
    "top": 5,
    "smoothing": 0.3,
    "explained": 0.6,
}
_CHANGES_TOLD = ({"shift": 1.0, "n_affected": 2.0}, {"shift": 0.4, "n_affected": 6.0})


class _Extremes(Procedure):
    """Stands in for a procedure: the largest observation, and the sum of all observations and -log P."""

    components = ("largest", "sum")

    def update(self, block: Block, floor: np.ndarray | None) -> np.ndarray:
        observations, neglogp = block.observations[:, : self.n_streams], block.neglogp[:, : self.n_streams]
        return np.column_stack([observations.max(axis=1), (observations + neglogp).sum(axis=1, dtype=float)])

    def select(self, neglogp: np.ndarray) -> np.ndarray:
        return np.flatnonzero(neglogp > 2)


def _blocks(n_streams: int) -> Iterator[Block]:
    """Normal observations of which a few shift late, and scores that grow with them. RandomState's draws are frozen."""
    observations = np.random.RandomState(n_streams).standard_normal((_STEPS, n_streams))
    observations[_CHANGE_AFTER:, : n_streams // 20 + 1] += np.linspace(0.5, 5, _STEPS - _CHANGE_AFTER)[:, np.newaxis]
    block = Block(n_streams, _TABLE, _BLOCK_STEPS)
    for start in range(0, _STEPS, _BLOCK_STEPS):
        block.open(start, _BLOCK_STEPS)
        rows = observations[start : start + _BLOCK_STEPS]
        block.observations[:, :n_streams] = rows
        block.scores[:, :n_streams] = np.maximum(rows, 0) ** 2 / 2
        yield block


def _resumed(stage: Stateful, advance: Callable[[Block], np.ndarray]) -> np.ndarray:
    """The last block's values, once more from the state before it. Splitting's copies start in this way."""
    for block in _blocks(_SIZES[0]):
        saved = copy_of({"stage": stage.state()})
        advance(block)
    stage.restore(saved["stage"])
    return advance(block)


def _updated(procedure: Procedure, block: Block, floor: np.ndarray | None = None) -> np.ndarray:
    return Chain({}, [Branch({}, [0])], [procedure]).update(block, floor)


def _draws() -> Outputs:
    for n_streams in _SIZES:
        block = Block(n_streams, rows=_STEPS)
        block.open(0, _STEPS)
        fill_rows(generator_words(f"label {n_streams}"), block.whole_pairs(), block.width, n_streams)
        yield from (block.observations, block.observations[0, :3], np.sort(block.observations, axis=None)[[0, -1]])
    yield [uniform(f"label {index}") for index in range(5)]


def _simulated(stream: StreamSpec | None) -> Outputs:
    """What jobs store of trials in every mode."""
    table = {stream: PValueTable.of_every_time(_TABLE)} if stream else {}
    for scenario in [
        Scenario(1, "null", 7),
        Scenario(2, "change", 100, beta=0.6, shift=1.0, sigma=1.5, change_time=12),
        Scenario(3, "change", 1100, n_affected=3, shift=2.0),
    ]:
        run = Run("stops", scenario, StandIn(stage=_Extremes, stream=stream), last_time=40)
        constant, sequence = np.array([[3.6, np.inf]]), np.array([[9.0, np.inf]] * 5 + [[2.5, np.inf]])
        passes = [
            Pass([run, run], table, [constant, sequence]),
            Pass([replace(run, level=0.3)], table, [constant]),
            *(Pass([replace(run, mode=mode, times=(1, 13, 40))], table, []) for mode in ("values", "exceedances")),
            Pass([replace(run, mode="records")], table, []),
        ]
        stored = [vars(each) for one in passes for each in one.simulate(range(2, 8))]
        yield np.concatenate([columns[name] for columns in stored for name in columns if name not in OPTIONAL_COLUMNS])


def _naming() -> Outputs:
    for n_streams in _SIZES:
        procedure, changed = _Extremes(Setting(n_streams)), np.arange(n_streams) < 3
        steps = [row[:n_streams].copy() for block in _blocks(n_streams) for row in block.scores]
        yield [list(count_named(procedure, row, changed, level).values()) for row in steps for level in (0.05, 0.4)]


def _diagnosis() -> Outputs:
    for n_streams, two_sided in zip(_SIZES, [False, True], strict=False):
        rows = np.concatenate([block.observations[:, :n_streams].copy() for block in _blocks(n_streams)])
        for delay in (5, 15, 60):
            for family in (None, FamilySpec((PartSpec("variance", (("sd", 1.0),)),))):
                diagnosis = Diagnosis(rows[: _CHANGE_AFTER + delay], 500, two_sided, family)
                yield [diagnosis.likeliest_length, *diagnosis.interval(0.05), len(diagnosis.confirmed(0.05))]


def _null_runs(n_components: int, warm_up: int) -> NullRuns:
    n_trials, horizon = 200, 300
    values = np.random.RandomState(n_components).standard_exponential((n_trials, horizon, n_components))
    values *= np.arange(1, n_components + 1)
    trial, step, component = np.nonzero(values == np.maximum.accumulate(values, axis=1))
    return NullRuns(n_trials, horizon, warm_up, trial, component, step + 1, values[trial, step, component])


def _calibration() -> Outputs:
    for n_components, warm_up, target in [(1, 0, 20), (1, 0, 400), (1, 60, 2000), (3, 200, 300)]:
        thresholds, _ = calibrated(_null_runs(n_components, warm_up), target)
        yield from astuple(thresholds)
    yield [warm_up_of(ProcedureSpec("hc", parameters)) for parameters in [(), (("shift", 0.7),), (("window", 9),)]]


def _alarm_probability() -> Outputs:
    for n_components, warm_up, target in [(1, 0, AlarmProbability(0.1, 40)), (3, 200, AlarmProbability(0.5, 300))]:
        thresholds, _ = calibrated(_null_runs(n_components, warm_up), target)
        yield from astuple(thresholds)


def _streams(name: str, source: str) -> Iterator[StreamSpec]:
    paths, seed = (10_000, 1) if source == "monte_carlo" else (None, None)
    for settings in [
        {"shift": 1.0, "window": 40, "two_sided": True, "table_windows": 3},
        {"shift": 2.5, "window": 5, "two_sided": False, "table_windows": 25},
    ]:
        taken: dict[str, Any] = {key: settings[key] for key in STATISTICS[name].parameters}
        yield StreamSpec(name, source, paths=paths, seed=seed, **taken)


def _resumed_statistic(stream: StreamSpec) -> np.ndarray:
    statistic = STATISTICS[stream.statistic].of(stream, _SIZES[0])

    def advance(block: Block) -> np.ndarray:
        statistic.advance(block.observations, block.start, block.scores)
        return block.scores[:, : block.n_streams]

    return _resumed(statistic, advance)


def _statistic(name: str) -> Outputs:
    for stream in _streams(name, "asymptotic"):
        yield STATISTICS[name].warm_up(stream)
        for n_streams in _SIZES:
            statistic, scores = STATISTICS[name].of(stream, n_streams), []
            for block in _blocks(n_streams):
                statistic.advance(block.observations, block.start, block.scores)
                scores.append(block.scores[:, :n_streams].copy())
            yield scores
        yield from _simulated(stream)
    yield _resumed_statistic(stream)


def _table(name: str, source: str) -> Outputs:
    for stream in _streams(name, source):
        entries = table_entries(stream)
        by_time = entries.table.neglogp_by_time
        yield from (len(by_time), by_time[0], by_time[-1], by_time[:, NODES < 8], by_time, entries.neglogp_se)


def _detected(procedure: ProcedureSpec, n_streams: int) -> Outputs:
    """The statistic at every step, its record highs as found with a floor, and the streams that it names."""
    exact, floored = procedure.build(Setting(n_streams)), procedure.build(Setting(n_streams))
    highs, values, named = RecordHighs(len(exact.components)), [], []
    for block in _blocks(n_streams):
        values.append(_updated(exact, block))
        highs.add(_updated(floored, block, highs.floor), block.start)
        selections = (exact.select(row[:n_streams]) for row in block.neglogp[::8])
        named += [len(streams) for streams in selections if streams is not None]
    yield from (values[:-1], values[-1], highs.rows, named)
    if exact.locates:
        observations = np.concatenate([block.observations.copy() for block in _blocks(n_streams)])
        changes = [exact.locate(observations[: _CHANGE_AFTER + delay]) for delay in (15, 30, 60)]
        yield from ((len(change.streams), change.length) for change in changes)


def _resumed_procedure(spec: ProcedureSpec) -> np.ndarray:
    procedure = spec.build(Setting(_SIZES[0]))
    return _resumed(procedure, lambda block: _updated(procedure, block))


def _procedure(name: str) -> Outputs:
    if name == CUSTOM:
        with plugins.users_file() as file:
            procedure = ProcedureSpec.of(CUSTOM, file=file, digest="")
            yield from _detected(procedure, 7)
            yield _resumed_procedure(procedure)
        return
    taken = inspect.signature(ProcedureSpec(name).stage_class).parameters
    defaults = ProcedureSpec(name).stage_class.defaults
    others = {key: value for key, value in _OTHER_PARAMETERS.items() if key in defaults}
    for parameters, change, sizes in zip([{}, others], _CHANGES_TOLD, [(20, 100, 1100), _SIZES[:2]], strict=True):
        told = {key: value for key, value in change.items() if key in taken}
        procedure = ProcedureSpec.of(name, None, **parameters, **told)
        for n_streams in sizes:
            if not procedure.stage_class.objection(n_streams, **dict(procedure.parameters)):
                yield from _detected(procedure, n_streams)
    yield _resumed_procedure(procedure)
    if procedure.stage_class.learns:
        yield from recordings.after_training(procedure)
    if procedure.stage_class.is_oracle:
        yield from splitting.steered()


_OUTPUTS: dict[str, Callable[..., Outputs]] = {
    "draws": _draws,
    "trials": lambda: _simulated(None),
    "naming": _naming,
    "diagnosis": _diagnosis,
    "calibration": _calibration,
    "alarm_probability": _alarm_probability,
    "following": following.outputs,
    "splitting": splitting.outputs,
    "shaking": splitting.shaken,
    "split_thresholds": splitting.thresholds,
    "ties": lambda: iter([1e9 * (1 - with_ties_broken(np.ones((9, 1)), "label", start=5))]),
    "tilting": splitting.tilted,
    "parts": splitting.in_parts,
    "shapes": sources.shapes,
    "noise": sources.noise,
    "noise_law": sources.noise_law,
    "statistic": _statistic,
    "statistic custom": plugins.statistic,
    "table": _table,
    "table custom monte_carlo": plugins.table,
    "procedure": _procedure,
    "procedure monitor": recordings.monitor,
    "recorded_runs": recordings.recorded_runs,
    "family": families.family,
    "scoring": families.scoring,
    "transience": families.transience,
    "filter": filters.filtered,
    "training": filters.training,
    "guarantee": filters.guarantee,
}
_OF_FAMILY_STATISTICS: dict[str, Callable[..., Outputs]] = {"statistic": families.statistic, "table": families.table}


def _condensed(output: Any) -> list[float]:
    """Up to four numbers as they are. Of more, their count and two sums that a change in any one of them moves.

    The sums are of asinh(x), so that huge values do not drown the others, with weights cos(k) and 1 / sqrt(count).
    """
    values = np.nan_to_num(np.asarray(output, dtype=float).ravel(), nan=-7.0, posinf=1e30, neginf=-1e30)
    if len(values) <= 4:
        return values.tolist()
    tamed, count = np.arcsinh(values), len(values)
    return [count, tamed.sum() / np.sqrt(count), tamed @ np.cos(np.arange(count)) / np.sqrt(count)]


def fingerprint(piece: str) -> list[float]:
    """To seven digits."""
    kind, *names = piece.split()
    by_kind = _OF_FAMILY_STATISTICS if FAMILY_STATISTICS.keys() & names else _OUTPUTS
    outputs = _OUTPUTS[piece]() if piece in _OUTPUTS else by_kind[kind](*names)
    return [float(f"{number:.7g}") for output in outputs for number in _condensed(output)]
