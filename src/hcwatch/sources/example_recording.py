"""A small simulated recording, with known incidents."""

import numpy as np

from hcwatch.reading.recorded_rows import RecordedRows
from hcwatch.sources.draws import frozen_random

_STREAMS, _TRAINING, _WATCHED = 12, 600, 3600
_ROWS_BETWEEN, _INCIDENT_ROWS = 500, 40
_PHI = 0.5


def example_recording(seed: int) -> RecordedRows:
    """AR(1) streams with a common factor, each with a level and a scale of its own.

    Incidents take turns: a step of 3 deviations in one stream, a fall of 1.5 in four, and thrice the spread in two.
    """
    random = frozen_random(f"example recording {seed}")()
    n_rows = _TRAINING + _WATCHED
    rows = 0.8 * random.standard_normal((n_rows, _STREAMS)) + 0.6 * random.standard_normal((n_rows, 1))
    for step in range(1, n_rows):
        rows[step] = _PHI * rows[step - 1] + np.sqrt(1 - _PHI**2) * rows[step]
    firsts = np.arange(_ROWS_BETWEEN, _WATCHED - _ROWS_BETWEEN, _ROWS_BETWEEN)
    for number, first in enumerate(_TRAINING + firsts):
        count, factor, shift = [(1, 1, 3), (4, 1, -1.5), (2, 3, 0)][number % 3]
        changed = np.s_[first : first + _INCIDENT_ROWS, random.choice(_STREAMS, count, replace=False)]
        rows[changed] = factor * rows[changed] + shift
    # Rounded, so that every processor gives the same digest.
    rows = np.round(random.uniform(50, 500, _STREAMS) + random.uniform(1, 5, _STREAMS) * rows, 3)
    incidents = np.column_stack([firsts, firsts + _INCIDENT_ROWS - 1])
    return RecordedRows(rows[:_TRAINING], rows[_TRAINING:], labelled=incidents)
