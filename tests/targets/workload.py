"""A little of everything that calls a kernel."""

import warnings

import numpy as np

import hcwatch
from hcwatch.chain.procedures.registry import PROCEDURES, ProcedureSpec
from hcwatch.chain.statistics.laws.building import build_table
from hcwatch.chain.statistics.spec import StreamSpec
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


def run_a_little_of_everything():
    warnings.simplefilter("ignore")
    for piece in declared_revisions():
        fingerprint(piece)
    simulate_wide_rows()
    watch_streams_with_a_cycle_and_peers()
    hcwatch.higher_criticism(np.linspace(0.001, 1, 50))
    hcwatch.cusum_pvalue(3.0, shift=1.0)
