"""Which null runs may have a hazard that goes on falling or rising past their horizon, and so must be followed."""

import math
from collections.abc import Collection, Iterable

from hcwatch.procedures.registry import CUSTOM
from hcwatch.reading.user_code import load_user_code
from hcwatch.simulation.calibration import warm_up_of
from hcwatch.streams.noise.registry import model_of, slowing
from hcwatch.study.items import Run

_MEMORIES_TO_SETTLE = 6  # a horizon of so many times the noise's long-run variance has forgotten the start


def files_with_state(files: Iterable[str]) -> list[str]:
    """Those of users' files that define a Detector, which can remember anything."""
    return [file for file in files if hasattr(load_user_code(file).module, "Detector")]


def may_never_settle(run: Run, stateful_files: Collection[str]) -> bool:
    """Whether a user's noise or procedure has a memory of unknown length."""
    is_stateful = run.procedure.name == CUSTOM and dict(run.procedure.parameters)["file"] in stateful_files
    return is_stateful or model_of(run.scenario.noise).has_unknown_memory


def may_drift(run: Run, stateful_files: Collection[str], arl: float = math.inf) -> bool:
    """A warm-up that outlasts the runs matters little if they are long for the ARL, since few then survive."""
    horizon, noise = run.last_time, run.scenario.noise
    is_warming_up = horizon < 2 * min(warm_up_of(run.procedure, noise), arl)
    return may_never_settle(run, stateful_files) or is_warming_up or horizon < _MEMORIES_TO_SETTLE * slowing(noise)
