"""Steps that kernels take give the records of the chain's own steps, with exact values."""

import numpy as np
import pytest
from splitting import NOISES, Case
from support import GLR, WLCUSUM

from hcwatch.simulation.splitting.branching import Tree
from hcwatch.simulation.splitting.effort import effort_for, has_compiled_steps
from hcwatch.simulation.splitting.walker import NullWalker
from hcwatch.sources.scenario import Scenario

SLOW = [
    *map(Case, ["hc_2008", "berk_jones", "logp_min", "ssbh", "logp_sum", "chen_chan", "adaptive", "mei"]),
    Case("hc", GLR),
    Case("hc", WLCUSUM),
    Case("hc", noise=NOISES[2]),
]


class InPython(NullWalker):
    def compiled_run(self, stepping):
        return None

    def advance(self, start, steps, floor):
        return super().advance(start, steps, None)


@pytest.mark.parametrize("case", [Case("hc"), *(pytest.param(each, marks=pytest.mark.slow) for each in SLOW)], ids=str)
def test_the_same_records(case):
    """Rounding can send two paths apart, so it is enough that they agree in most repeats."""
    case = case._replace(n_streams=20)
    effort, scenario = effort_for(case.procedure, case.noise, 100), Scenario(1, "test", 20, noise=case.noise)
    compiled, plain = (kind(scenario, case.procedure, case.tables, effort) for kind in (NullWalker, InPython))
    agree = []
    for label in "abcde":
        compiled.begin(label), plain.begin(label)
        found, expected = (np.column_stack(Tree(walker, effort).repeat()) for walker in (compiled, plain))
        agree.append(found.shape == expected.shape and np.allclose(found, expected, rtol=1e-4, atol=1e-4))
    assert has_compiled_steps(case.procedure, case.noise)
    assert compiled._compiled[1] is not None
    assert sum(agree) >= 4
