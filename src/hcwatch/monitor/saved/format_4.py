"""Formats 2 to 4, which name some fields otherwise, and keep the chain's state in lists."""

from dataclasses import replace
from typing import Any

import numpy as np

from hcwatch.monitor.alarms.watch import Watch
from hcwatch.monitor.detection.chain import MonitorChain
from hcwatch.monitor.detection.stages import Levels
from hcwatch.monitor.options import Options

# By the field that holds it, and its name in those formats.
_NAMES = {
    ("views", "record"): "behaviour",
    ("baseline", "shape"): "transform",
    ("history", "scores"): "normal_scores",
    ("moves", "score"): "net_count",
    ("job", "ledger"): "rows_read",
}


def with_todays_names(value: Any, holder: str = "") -> Any:
    if isinstance(value, dict):
        return {_NAMES.get((holder, name), name): with_todays_names(item, name) for name, item in value.items()}
    return [with_todays_names(item, holder) for item in value] if isinstance(value, list) else value


def name_the_chains_state(
    watch: Watch, statistics: list[list[np.ndarray]], procedure: list[np.ndarray], procedure_steps: int
) -> None:
    """The lists have the order of each stage's `state`. A user's file is not run here, since it may have moved."""
    options = replace(watch.options, procedure=Options.procedure, digest="") if watch.options.digest else watch.options
    names = MonitorChain(options, Levels(watch.model, 0), watch.model.views, watch.table).state()
    procedure_names = ["steps", "pickle"] if watch.options.digest else names["procedure"]
    watch.chain = {"procedure": dict(zip(procedure_names, [np.array(procedure_steps), *procedure], strict=False))}
    if statistics:
        arrays = [array for of_a_view in statistics for array in of_a_view]
        watch.chain["statistic"] = dict(zip(names["statistic"], arrays, strict=True))
