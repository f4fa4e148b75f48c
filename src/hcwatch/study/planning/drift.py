"""Which null runs may have a hazard that goes on falling or rising past their horizon, and so must be followed."""

import math

from hcwatch.chain.filters.registry import FILTERS
from hcwatch.simulation.calibration import warm_up_of
from hcwatch.sources.noise.registry import model_of, slowing
from hcwatch.study.config.plugins import Plugins
from hcwatch.study.items import Run

_MEMORIES_TO_SETTLE = 6  # a horizon of so many times the noise's long-run variance has forgotten the start


def may_never_settle(run: Run, plugins: Plugins) -> bool:
    """Whether a user's noise, family, statistic or procedure has a memory of unknown length, or a filter or a
    procedure keeps the errors of its training."""
    stream = run.procedure.stream
    remembers = plugins.traits(run.procedure.file).has_state or bool(stream and stream.user and not stream.user.forgets)
    family = run.scenario.family
    remembers |= any(user.has_state for user in (family.users if family else ()))
    remembers |= run.procedure.stage_class.learns and bool(run.scenario.training)
    if own := run.procedure.filter:
        remembers |= FILTERS[own.name].has_lasting_errors(on_normal_streams=not any(run.scenario.streams))
    return remembers or model_of(run.scenario.noise).has_unknown_memory


def may_drift(run: Run, plugins: Plugins, arl: float = math.inf) -> bool:
    """A warm-up that outlasts the runs matters little if they are long for the ARL, since few then survive."""
    horizon, noise = run.last_time, run.scenario.noise
    is_warming_up = horizon < 2 * min(warm_up_of(run.procedure, noise), arl)
    return may_never_settle(run, plugins) or is_warming_up or horizon < _MEMORIES_TO_SETTLE * slowing(noise)
