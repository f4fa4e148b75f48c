"""What goes into the fingerprints of families: their rows, their scores, and their statistics with their laws."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hcwatch.chain.pvalues import pvalue_stage
from hcwatch.chain.scoring import Scoring, ScoringSpec
from hcwatch.chain.statistics.laws.building import build_table
from hcwatch.chain.statistics.laws.by_law import n_laws_in
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.registry import STATISTICS
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.kernels.lookup import NODES
from hcwatch.simulation.trials import Simulator
from hcwatch.sources.block import Block
from hcwatch.sources.change import ChangeSize, Shape
from hcwatch.sources.families.mix import built_in_family
from hcwatch.sources.families.registry import CUSTOM_FAMILY, FAMILIES
from hcwatch.sources.families.spec import SPREAD, FamilySpec, PartSpec, UserFamily
from hcwatch.sources.scenario import Scenario
from hcwatch.study.revisions.plugins import users_file

_N_STREAMS, _STEPS = 21, 40
_MIX = FamilySpec(
    (
        PartSpec("poisson", (("rate", (SPREAD, 3.0, 3.05)),), share=12),
        PartSpec("negative_binomial", (("rate", 20.0), ("size", 3.0))),
        PartSpec("variance", (("sd", 2.0),)),
        PartSpec("normal"),
    )
)
_LIKE_COUNTS = FamilySpec((PartSpec("poisson", (("rate", 2.0),)),))


def _rows(family: FamilySpec | None, **change: Any) -> np.ndarray:
    scenario = Scenario(1, "change", _N_STREAMS, n_affected=9, change_time=11, family=family, **change)
    return Simulator(scenario, []).recent(trial=2, time=_STEPS, steps=_STEPS)


def _scores(family: FamilySpec, rows: np.ndarray) -> Iterator[Any]:
    for spec in [
        ScoringSpec(family, "normal_score"),
        ScoringSpec(family, "standardised", ChangeSize(ratio=0.5)),
        ScoringSpec(family, "likelihood_ratio", ChangeSize(0.7), 0.9),
    ]:
        yield Scoring(spec, _N_STREAMS).of_rows(rows)


def family(name: str) -> Iterator[Any]:
    if name == CUSTOM_FAMILY:
        with users_file() as file:
            spec = FamilySpec((PartSpec(name, user=UserFamily(file, "", has_state=False)),))
            yield (rows := _rows(spec, shift=1.0, shape=Shape(stagger=5)))
            yield Scoring(ScoringSpec(spec, "likelihood_ratio", ChangeSize(0.7), 0.9), _N_STREAMS).of_rows(rows)
        return
    part = PartSpec(name, tuple((key, (SPREAD, 0.1, 0.4)) for key in FAMILIES[name].parameters))
    yield _rows(FamilySpec((part,)), shift=0.8, shape=Shape("mixed", 0.5, 4, 6))
    streams, totals = built_in_family(part, 3), np.array([[0.5], [2.0], [3.0]])
    yield from (streams.log_ratios(ChangeSize(-0.2)), streams.upper_tail(totals, 4), streams.lower_tail(totals, 4))


def scoring() -> Iterator[Any]:
    yield (rows := _rows(_MIX, shift=1.0))
    yield from _scores(_MIX, rows)


def transience() -> Iterator[Any]:
    yield _rows(None, shift=2.0, sigma=1.5, duration=7)
    yield _rows(None, shift=2.0, duration=9, shape=Shape(stagger=5, ramp=8))


def _stream(name: str, source: str) -> StreamSpec:
    tuned = StreamSpec(name, source, shift=2.0, change=ChangeSize(2.0), family=_MIX, n_streams=_N_STREAMS)
    return (
        tuned
        if "shift" in STATISTICS[name].parameters
        else replace(tuned, shift=None, change=None, window=6, two_sided=True)
    )


def _pvalues_of_fixed_scores(stream: StreamSpec) -> Iterator[Any]:
    neglogp = np.outer([3, 2, 1], np.outer(1 + np.arange(n_laws_in(stream)), NODES)).astype(np.float32)
    block = Block(_N_STREAMS, rows=8)
    block.open(0, 8)
    block.scores[:, :_N_STREAMS] = np.random.RandomState(0).exponential(3, (8, _N_STREAMS))
    pvalue_stage(stream, PValueTable(np.array([1, 3, 6]), neglogp, 0 * neglogp), _N_STREAMS).apply(block)
    yield block.neglogp


def statistic(name: str) -> Iterator[Any]:
    """Its scores over two blocks, and P-values by a given table: for unlike streams, and for like ones with atoms."""
    stream, rows, block = _stream(name, "exact"), _rows(_MIX, shift=1.0), Block(_N_STREAMS, rows=_STEPS)
    stage = STATISTICS[name].of(stream, _N_STREAMS)
    for start in (0, _STEPS // 2):
        block.open(start, _STEPS // 2)
        block.observations[:] = rows[start : start + block.steps]
        stage.apply(block)
        yield block.scores.copy()
    yield stage.warm_up(stream)
    yield from _pvalues_of_fixed_scores(stream)
    yield from _pvalues_of_fixed_scores(replace(stream, family=_LIKE_COUNTS))


def table(name: str, source: str) -> Iterator[Any]:
    own = build_table(_stream(name, source))
    yield from (own.times, own.neglogp[0], own.neglogp[-1], own.neglogp)
