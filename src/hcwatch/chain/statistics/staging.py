"""A statistic as a stage for the streams that its spec names."""

from hcwatch.chain.scoring import Scoring, ScoringSpec
from hcwatch.chain.stage import Stage
from hcwatch.chain.statistics.base import Statistic
from hcwatch.chain.statistics.registry import STATISTICS
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.sources.block import Block
from hcwatch.state import Arrays


class _OnNormalScores(Stage[Block]):
    """A statistic for normal streams, on those of a family."""

    def __init__(self, statistic: Statistic, scoring: Scoring) -> None:
        self._statistic, self._scoring = statistic, scoring

    def apply(self, block: Block) -> None:
        self._statistic.advance(self._scoring.of_rows(block.observations), block.start, block.scores)

    def state(self) -> Arrays:
        return self._statistic.state()


def build_statistic(spec: StreamSpec, n_streams: int) -> Stage:
    statistic = STATISTICS[spec.statistic].of(spec, n_streams)
    if spec.family and not statistic.reads_a_family:
        return _OnNormalScores(statistic, Scoring(ScoringSpec(spec.family, "normal_score"), n_streams))
    return statistic
