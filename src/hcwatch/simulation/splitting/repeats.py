"""Repeats of splitting for a procedure on simulated noise."""

from collections.abc import Iterable, Iterator

from hcwatch.chain.chain import Tables
from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.simulation.splitting.branching import Tree
from hcwatch.simulation.splitting.effort import Effort
from hcwatch.simulation.splitting.importance import ImportanceSampler
from hcwatch.simulation.splitting.records import WeightedRecords
from hcwatch.simulation.splitting.tilting import TiltingSampler
from hcwatch.simulation.splitting.walker import NullWalker
from hcwatch.sources.scenario import Scenario


def simulate_repeats(
    scenario: Scenario, procedure: ProcedureSpec, tables: Tables, effort: Effort, numbers: Iterable[int]
) -> Iterator[tuple[int, WeightedRecords]]:
    """Each number with its records. A repeat depends on its number alone."""
    if effort.is_steered:
        sampler = (
            TiltingSampler(scenario.n_streams, procedure, effort)
            if effort.tilts_a_step
            else ImportanceSampler(scenario.n_streams, effort=effort, **dict(procedure.parameters))
        )
        for number in numbers:
            yield number, sampler.repeat(scenario.trial_label(number))
    elif effort.shakes:
        from hcwatch.simulation.splitting.shaking import ShakenTree, ShakenWalker  # it imports SciPy, which is slow

        shaken = ShakenWalker(scenario, procedure, tables, effort)
        for number in numbers:
            shaken.begin(scenario.trial_label(number))
            yield number, ShakenTree(shaken, effort).repeat()
    else:
        walker = NullWalker(scenario, procedure, tables, effort)
        for number in numbers:
            walker.begin(scenario.trial_label(number))
            yield number, Tree(walker, effort).repeat()
