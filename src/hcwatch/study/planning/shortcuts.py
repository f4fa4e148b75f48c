"""Importance sampling in place of counted null runs, where it reaches their error for much less work.

Runs with k false alarms fix an ARL to 1 / sqrt(k). The ladder of splitting is never chosen for that: its steps cost
more than a counted one, and procedures cannot share them.
"""

import math
from typing import NamedTuple

from hcwatch.simulation.calibration import chance_of_an_alarm
from hcwatch.simulation.splitting.effort import repeats_for
from hcwatch.study.items import Run, Sample
from hcwatch.study.planning.costs import cost_of

# Counted runs also serve other targets and procedures, so a small gain is none.
_LEAST_FACTOR, _LEAST_SECONDS = 3, 30


class Shortcut(NamedTuple):
    counted: Sample
    sampled: Sample
    error: float  # of the counted ARL, as a share of it


def shortcut_for(counted: Sample, repeat: Run, target: float) -> Shortcut | None:
    error = 1 / math.sqrt(counted.n_trials * chance_of_an_alarm(counted.run.last_time, target))
    sampled = Sample(repeat, repeats_for(error))
    counting, sampling = (cost_of([run]).seconds * n_trials for run, n_trials in (counted, sampled))
    saves = counting >= max(_LEAST_FACTOR * sampling, sampling + _LEAST_SECONDS)
    return Shortcut(counted, sampled, error) if saves else None
