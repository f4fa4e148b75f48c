"""The checks of sensors and constants, as news for the log of incidents."""

from typing import Any

import numpy as np

from hcwatch.monitor.alarms.alarm import Change
from hcwatch.monitor.alarms.incidents import IncidentLog, Outcome


def _is_sound(values: np.ndarray, fault: Change) -> np.ndarray:
    """A constant that has moved is sound at the value that it had."""
    if fault.kind == "mean":
        return values == fault.before
    return ~np.isnan(values) & (values != fault.after if fault.kind == "stuck" else True)


def close_mended(log: IncidentLog, matrix: np.ndarray, first_row: int, times: list[Any], index: dict[str, int]) -> None:
    """A fault ends with its stream's first sound value. `index` has each stream's column."""
    for course in (each for each in log.courses if each.faults):
        skipped, mended = max(course.incident.row + 1 - first_row, 0), dict[int, list[str]]()
        for fault in course.faults:
            for step in np.flatnonzero(_is_sound(matrix[skipped:, index[fault.stream]], fault))[:1].tolist():
                mended.setdefault(skipped + step, []).append(fault.stream)
        for step, names in sorted(mended.items()):
            moment = first_row + step, times[step]
            course.hear(Outcome(*moment, {}, dict.fromkeys(names, moment), []))
        course.faults = [fault for fault in course.faults if fault.stream in course.away]
