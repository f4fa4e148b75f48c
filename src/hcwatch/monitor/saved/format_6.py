"""Formats 2 to 6, which know nothing of incidents. Their streams have no jumps, so no spread is watched by default."""

from typing import Any

import numpy as np

from hcwatch.monitor.alarms.episodes import Episodes
from hcwatch.monitor.calibration.check import Check
from hcwatch.monitor.state import MonitorState

_SOME_HEIGHT = 3.0  # typical deviations; that of a change was not kept


def with_todays_episodes(header: dict[str, Any]) -> dict[str, Any]:
    """Once its arrays are in, and before it is decoded."""
    watch = header["state"]["watch"]
    episodes, model = watch["episodes"], watch["model"]
    fresh = vars(Episodes.none_yet([len(episodes["held"])]))
    known = {"level_at_release": model["level"]["value"].copy(), "began_at": episodes["named_at"].copy()}
    known["height"] = np.copysign(_SOME_HEIGHT, episodes["formers"][0]["moved"])
    watch["episodes"] = fresh | known | episodes
    return header


def complete_for_incidents(state: MonitorState) -> None:
    model = state.watch.model
    for view in model.views:
        view.behaviour.least_change = np.zeros(len(view.streams))
    model.usual_range = np.where(model.wanders, model.usual_range, model.level.value)
    state.check = Check.of(state.check.rows, state.check.alarms, state.watch.options.arl)
