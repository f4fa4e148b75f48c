"""A little of everything that calls a kernel."""

import warnings

import numpy as np

import hcwatch
from hcwatch.chain.procedures.registry import PROCEDURES, ProcedureSpec
from hcwatch.chain.statistics.laws.building import build_table
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.simulation.splitting.effort import Effort
from hcwatch.simulation.splitting.repeats import simulate_repeats
from hcwatch.simulation.trials import Simulator
from hcwatch.sources.scenario import Scenario
from hcwatch.study.revisions.fingerprints import fingerprint
from hcwatch.study.revisions.pieces import declared_revisions


def simulate_wide_rows():
    stream = StreamSpec("cusum", "exact", 1.0)
    procedures = [ProcedureSpec.of(name, stream) for name, each in PROCEDURES.items() if each.reads_pvalues]
    Simulator(Scenario(1, "null", 5000), procedures, {stream: build_table(stream)}).records(0, 100)


def watch_streams_with_a_cycle_and_peers():
    random = np.random.default_rng(1)
    rows = random.standard_normal((700, 12)) + 2 * random.standard_normal((700, 1))
    rows += 5 * np.sin(2 * np.pi * np.arange(700) / 24)[:, np.newaxis]
    rows[:, 0] = 0
    rows[600:, :2] += 9
    for options in ({}, {"period": 24, "statistic": "cusum"}):
        hcwatch.Monitor(rows[:500], arl=100, **options).update(rows[500:])


def split_in_kernels():
    cusum, windowed = StreamSpec("cusum", "exact", 1.0), {"window": 8, "paths": 2000, "seed": 1}
    streams = (
        StreamSpec("glr", "monte_carlo", **windowed),
        StreamSpec("wlcusum", "monte_carlo", **windowed, table_windows=3),
    )
    procedures = [ProcedureSpec.of(name, cusum) for name in ("logp_sum", "chen_chan", "adaptive")]
    for procedure in [*procedures, *(ProcedureSpec.of("hc", stream) for stream in streams)]:
        tables = {procedure.stream: build_table(procedure.stream)}
        list(simulate_repeats(Scenario(1, "splitting", 20), procedure, tables, Effort(50, 1, 1, 30, 5), [0]))
    random = np.random.default_rng(1)
    rows = random.standard_normal((500, 6)) + 2 * random.standard_normal((500, 1))
    for direction in ("up", "both"):
        hcwatch.Monitor(rows, arl=2e5, statistic="cusum", direction=direction)


def run_a_little_of_everything():
    warnings.simplefilter("ignore")
    for piece in declared_revisions():
        fingerprint(piece)
    simulate_wide_rows()
    watch_streams_with_a_cycle_and_peers()
    split_in_kernels()
    hcwatch.higher_criticism(np.linspace(0.001, 1, 50))
    hcwatch.cusum_pvalue(3.0, shift=1.0)
