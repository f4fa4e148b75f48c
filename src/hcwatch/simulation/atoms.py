"""Which statistics may have atoms, and the seeded lots that decide an alarm at one. `kernels.ties` has the rule."""

from functools import lru_cache

import numpy as np

from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.kernels.ties import break_ties, fill_lots
from hcwatch.sources.draws import generator_words
from hcwatch.sources.families.registry import FAMILIES
from hcwatch.sources.noise.registry import model_of
from hcwatch.sources.scenario import Scenario

REVISION = 2  # raise it when ties are broken differently; runs that may have atoms are then simulated again


def may_have_atoms(procedure: ProcedureSpec, scenario: Scenario) -> bool:
    """On counts, or with a user's code or rows. A whole chain decides its own alarms."""
    has_counts = scenario.family and any(part.user or FAMILIES[part.name].is_discrete for part in scenario.family.parts)
    may_repeat = has_counts or procedure.runs_users_code or model_of(scenario.noise).may_repeat_values
    return bool(may_repeat) and not procedure.stage_class.own_threshold


@lru_cache(maxsize=8)
def _seed_of(label: str) -> int:
    return int(generator_words(f"{label}/ties")[:2].view(np.int64)[0])


def with_ties_broken(values: np.ndarray, label: str, start: int) -> np.ndarray:
    """The values, steps by components, of the steps after `start` in the run that the label seeds."""
    lots, broken = np.empty(len(values)), np.array(values, float, order="C")
    fill_lots(_seed_of(label), start, lots)
    break_ties(broken, lots)
    return broken
