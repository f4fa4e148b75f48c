"""The numbers that Gong, Kipnis and Xie report. They are compared with ours, and nothing is fitted to them."""

import csv
from functools import cache
from pathlib import Path

TRIALS, TARGET_ARL, HORIZON = 500, 5000, 1000
COVERAGE = "the paper gives thresholds for hc, logp_min, logp_sum, ssbh, chen_chan, xs and chan at 100 and 10000."


@cache
def _rows(name: str) -> list[dict[str, str]]:
    with (Path(__file__).parent / "data" / name).open() as file:
        return list(csv.DictReader(file))


def threshold(procedure: str, n_streams: int) -> float | None:
    for row in _rows("published_thresholds.csv"):
        if (row["procedure"], int(row["n_streams"])) == (procedure, n_streams):
            return float(row["threshold"])
    return None


def delay(
    procedure: str, n_streams: int, n_affected: int | None, shift: float | None, varies: str
) -> tuple[float, float] | None:
    """The delay and its standard error. Two tables share a cell; the one that `varies` the same key is taken."""
    rows = [
        row
        for row in _rows("published_delays.csv")
        if (row["procedure"], int(row["n_streams"]), int(row["n_affected"]), float(row["shift"]))
        == (procedure, n_streams, n_affected, shift)
    ]
    rows.sort(key=lambda row: row["varies"] != varies)
    return (float(rows[0]["edd"]), float(rows[0]["edd_se"])) if rows else None
