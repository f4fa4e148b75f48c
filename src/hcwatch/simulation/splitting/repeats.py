"""Repeats of splitting for a procedure on simulated noise."""

from collections.abc import Iterable, Iterator

import numpy as np

from hcwatch.procedures.registry import ProcedureSpec
from hcwatch.simulation.scenario import Scenario
from hcwatch.simulation.splitting.branching import Passage, repeat
from hcwatch.simulation.splitting.effort import Effort
from hcwatch.simulation.splitting.steering import Steering
from hcwatch.simulation.splitting.walker import NullWalker


def simulate_repeats(
    scenario: Scenario, procedure: ProcedureSpec, table: np.ndarray | None, effort: Effort, numbers: Iterable[int]
) -> Iterator[tuple[int, list[Passage]]]:
    """Each number with its records. A repeat depends on its number alone."""
    if effort.is_steered:
        steering = Steering(scenario.n_streams, effort=effort, **dict(procedure.parameters))
        for number in numbers:
            yield number, steering.repeat(scenario.trial_label(number))
    else:
        walker = NullWalker(scenario, procedure, table, effort)
        for number in numbers:
            walker.begin(scenario.trial_label(number))
            yield number, repeat(walker, effort)
