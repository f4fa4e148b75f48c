"""Everything that watching depends on or changes."""

from dataclasses import dataclass, field

import numpy as np

from hcwatch.monitor.alarms.episodes import Episodes
from hcwatch.monitor.alarms.schedule import Schedule
from hcwatch.monitor.detection.history import History
from hcwatch.monitor.in_control.model import Model
from hcwatch.monitor.options import Options
from hcwatch.state import State


@dataclass
class Watch:
    options: Options
    model: Model
    table: np.ndarray
    thresholds: np.ndarray
    history: History
    episodes: Episodes
    schedule: Schedule
    rows_seen: int
    chain: State = field(default_factory=dict)  # as it was last saved

    @classmethod
    def starting(cls, options: Options, model: Model, table: np.ndarray, thresholds: np.ndarray, row: int) -> "Watch":
        widths = [len(view.streams) for view in model.views]
        history = History.empty(options.window, model, row)
        episodes, schedule = Episodes.none_yet(widths), Schedule.empty(widths[0])
        return cls(options, model, table, thresholds, history, episodes, schedule, rows_seen=0)
