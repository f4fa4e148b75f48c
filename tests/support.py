"""Short ways to build what many tests need."""

from functools import cache

import numpy as np

from hcwatch.chain.procedures.registry import PROCEDURES, ProcedureSpec
from hcwatch.chain.statistics.laws.building import build_table
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.simulation.calibration import NullRuns, warm_up_of
from hcwatch.simulation.trials import Simulator
from hcwatch.sources.change import ChangeSize
from hcwatch.sources.families.spec import FamilySpec, PartSpec
from hcwatch.sources.scenario import Scenario

CUSUM = StreamSpec("cusum", "exact", 1.0)
GLR = StreamSpec("glr", "monte_carlo", window=30, two_sided=True, paths=50_000, seed=1)
WLCUSUM = StreamSpec("wlcusum", "monte_carlo", window=20, paths=50_000, seed=1, table_windows=3)

# Those that are one stage of a chain, and need no training rows.
STAGES = [name for name, procedure in PROCEDURES.items() if not procedure.own_threshold]


full_table = cache(build_table)


@cache
def table_of(stream):
    return full_table(stream).neglogp_by_time


def tables_of(*streams):
    return {stream: full_table(stream) for stream in streams if stream}


def part(name, share=1.0, **parameters):
    return PartSpec(name, tuple(sorted(parameters.items())), share)


def family(name, **parameters):
    return FamilySpec((part(name, **parameters),))


def family_cusum(spec, n_streams, **change):
    return StreamSpec("family_cusum", "exact", 1.0, n_streams=n_streams, family=spec, change=ChangeSize(**change))


def family_glr(spec, n_streams, window, two_sided=True):
    return StreamSpec("family_glr", "exact", window=window, two_sided=two_sided, n_streams=n_streams, family=spec)


def simulator(scenario, names, stream=CUSUM, **parameters):
    procedures = [ProcedureSpec.of(name, stream, **parameters) for name in names]
    return Simulator(scenario, procedures, tables_of(*(each.stream for each in procedures)))


def trial_data(simulator, trial, steps, what="observations"):
    return np.vstack([getattr(block, what)[:, : block.n_streams].copy() for block in simulator.blocks(trial, steps)])


def null_runs(names, n_streams, n_trials, horizon, seed=1):
    null = simulator(Scenario(seed, "null", n_streams), names)
    records = [null.records(trial, horizon) for trial in range(n_trials)]
    runs = {}
    for index, name in enumerate(names):
        rows = np.array([(trial, *row) for trial, highs in enumerate(records) for row in highs[index].rows])
        warm_up = warm_up_of(ProcedureSpec.of(name, CUSUM))
        runs[name] = NullRuns(n_trials, horizon, warm_up, *rows[:, :3].T.astype(int), rows[:, 3])
    return runs
