"""What a precision, or an error that splitting must reach, may add to the jobs of a plan."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from hcwatch.study.planning.expansion import with_more_runs
from hcwatch.study.planning.packing import Gap, estimate_for, pack
from hcwatch.study.planning.planner import Plan, needs_of


class FurtherWork(NamedTuple):
    """In core-seconds."""

    expected: float
    at_the_caps: float


def _seconds_for(plan: Plan, name: str, more_runs: Mapping[str, int]) -> float:
    arms = with_more_runs(plan.arms[name], {**plan.more_runs.get(name, {}), **more_runs})
    counts, planned = needs_of(plan.config.experiments[name], arms), plan.needs[name]
    gaps = [Gap(item, range(planned.get(item, 0), count)) for item, count in counts.items()]
    return sum(estimate_for(job).seconds for job in pack([gap for gap in gaps if gap.trials], math.inf))


def further_work(plan: Plan) -> dict[str, FurtherWork]:
    """For each experiment whose runs are yet to show whether they are enough."""
    work = {}
    for name in plan.undecided:
        experiment, arms = plan.config.experiments[name], plan.arms[name]
        work[name] = FurtherWork(
            _seconds_for(plan, name, experiment.more_runs(arms, None)),
            _seconds_for(plan, name, plan.most_runs(name)),
        )
    return work
