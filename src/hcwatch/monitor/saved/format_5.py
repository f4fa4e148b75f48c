"""Formats 1 to 5, in which the streams never change, counts have one scale, and a long file has one open row."""

from dataclasses import replace
from typing import Any

import numpy as np

from hcwatch.monitor.calibration.sample import MOST_ROWS, sample_of
from hcwatch.monitor.files.job import Job
from hcwatch.monitor.in_control.scales import Scales
from hcwatch.monitor.rows.kinds import Declared
from hcwatch.monitor.state import MonitorState

_USUAL_DEVIATIONS = 1.96


def with_todays_job(header: dict[str, Any]) -> dict[str, Any]:
    """Before it is decoded."""
    job, names = header.get("job"), header["state"]["columns"]["all_names"]
    if not job:
        return header
    header["state"]["columns"]["usual"] = job["usual"]
    for digests in ("whole", "latest_file"):
        job["rows_read"][digests]["n_values"] = None
    if place := job["place"]:
        job["rows_read"]["streams"] = place["streams"]
        place["gone"] = [name for name in names if name not in place["streams"]]
        place["streams"] = place["streams"] + place["gone"]
        place["backlog"] = {"rows": [place["open_row"]] if place["open_row"] else []}
    return header


def _usual_by_moments(state: MonitorState) -> np.ndarray:
    columns = state.columns
    usual = np.full((2, len(columns.all_names)), np.nan)
    usual[:, columns.watched] = columns.moments.mean + np.outer([-1, 1], _USUAL_DEVIATIONS * columns.moments.deviation)
    if state.constants:
        usual[:, state.constants.streams] = state.constants.moves.rest
    return usual


def complete(state: MonitorState, job: Job | None) -> None:
    """Its training residuals were not kept, so a new threshold is set as if the streams were independent."""
    columns, model = state.columns, state.watch.model
    usual = columns.usual if columns.usual.size else _usual_by_moments(state)
    declared = Declared(dict(zip(columns.names, columns.kinds.tolist(), strict=True)))
    state.columns = replace(columns, usual=usual, declared=declared)
    model.scales, state.n_calibrated = Scales.of_kinds(columns.kinds, columns.moments.rate), len(columns.watched)
    random = np.random.default_rng(state.watch.options.seed)
    state.samples = [
        sample_of(random.standard_normal((MOST_ROWS, len(view.streams)), np.float32)) for view in model.views
    ]
    if state.timeline.step > 0:
        state.timeline.spacing = state.timeline.step
    if job and job.trace:
        job.trace.columns = [columns.watched[view.streams] for view in model.views]
