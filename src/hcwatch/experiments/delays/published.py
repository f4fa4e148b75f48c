"""The numbers that Gong, Kipnis and Xie report. They are compared with ours, and nothing is fitted to them."""

import csv
from functools import cache
from pathlib import Path

from hcwatch.chain.procedures.registry import PROCEDURES, ProcedureSpec
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.study.planning.arms import Arm
from hcwatch.study.summary.rows import Estimate

TRIALS, TARGET_ARL, HORIZON, WINDOW = 500, 5000, 1000, 200


@cache
def _rows(name: str) -> list[dict[str, str]]:
    with (Path(__file__).parent / "data" / name).open() as file:
        return list(csv.DictReader(file))


def _is_the_papers(stream: StreamSpec) -> bool:
    """Its text has CUSUM, but its tables are for WLCUSUM."""
    return (stream.statistic, stream.window, stream.pvalues) == ("wlcusum", WINDOW, "monte_carlo")


def has_the_papers_procedure(arm: Arm) -> bool:
    """Whether the arm has default parameters and the paper's statistic, and is calibrated for the paper's ARL."""
    stream = arm.procedure.stream
    return (
        arm.procedure == ProcedureSpec.of(arm.entry.name, stream)
        and (stream is None or _is_the_papers(stream))
        and arm.cell.target_arl == TARGET_ARL
        and not arm.entry.threshold
        and arm.is_ideal
    )


def procedures() -> list[str]:
    """Those with a published threshold, in the registry's order."""
    return [name for name in PROCEDURES if threshold(name, 100) is not None]


def threshold(procedure: str, n_streams: int) -> float | None:
    for row in _rows("published_thresholds.csv"):
        if (row["procedure"], int(row["n_streams"])) == (procedure, n_streams):
            return float(row["threshold"])
    return None


def delay(arm: Arm) -> Estimate | None:
    """The paper's delay in the arm's setting. Two tables share a cell; the one that varies the same key is taken."""
    cell, experiment = arm.cell, arm.experiment
    if not has_the_papers_procedure(arm) or (cell.sigma, cell.change_time, experiment.horizon) != (1, 1, HORIZON):
        return None
    rows = [
        row
        for row in _rows("published_delays.csv")
        if (row["procedure"], int(row["n_streams"]), int(row["n_affected"]), float(row["shift"]))
        == (arm.entry.name, cell.n_streams, cell.n_affected, cell.shift)
    ]
    if not rows:
        return None
    varies = "shift" if len(experiment.shift or ()) > 1 else "n_affected"
    row = next((row for row in rows if row["varies"] == varies), rows[0])
    return Estimate(float(row["edd"]), float(row["edd_se"]))
