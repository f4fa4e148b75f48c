"""How much one repeat of splitting simulates."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from hcwatch.chain.procedures.base import Procedure
from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.chain.statistics.base import Statistic
from hcwatch.chain.statistics.cusum import steps_for_a_nat
from hcwatch.chain.statistics.registry import STATISTICS
from hcwatch.simulation.alarm_probability import AlarmProbability
from hcwatch.simulation.calibration import ALARMS_FOR_5_PERCENT, warm_up_of
from hcwatch.sources.noise.base import NoiseSpec
from hcwatch.sources.noise.registry import model_of, slowing

REPEATS, MOST_REPEATS = 16, 128
WANTED_ERROR = 0.1  # of the ARL; above it, a study adds repeats
PILOT_SHARE = 0.1
MOVES_A_NAT = 320  # of the runs themselves; REPEATS then fix logp_min's ARL to about 5 % at any target
_SEEN_WITHOUT_A_LADDER = 1e4  # an ARL at which the runs themselves alarm
SHAKING_REVISION = 1  # raise it when the records of shaken copies change; they are then simulated again
_SHAKES, _SHAKEN_MOVES_A_NAT = 4, 100
_NATS_IN_A_PART, _NATS_IN_A_PART_OF_A_LEAP = 1.5, 5
_TILTED_STEPS, _TILTS_A_NAT = 800, 700  # of a repeat
_RUNS_FOR_A_SHORT_TARGET = 8  # at which the runs themselves alarm
_STEERED_COPIES, _STEERED_STEPS = 90, 2000  # of a repeat, at the least
_ERROR_OF_A_STEERED_REPEAT, _FEWEST_REPEATS = 0.25, 8  # the first is on the safe side


@dataclass(frozen=True)
class Effort:
    """A repeat has so many null runs of `horizon` steps. Paths are looked at after each move of `pace` steps."""

    target: float  # the ARL down to which paths are split
    pace: int
    runs: int
    horizon: int
    warm_up: int
    is_steered: bool = False  # importance sampling: one copy leaves a run in every `pace` steps
    n_parts: int | None = None  # into which a step is cut, if it is too large for one move
    tilts_a_step: int | None = None  # of importance sampling by tilted windows, in place of that one copy
    shakes: int | None = None  # of each copy's last move, for a chain whose steps are not compiled
    may_differ: Literal[True] | None = None  # whether runs may keep hazards of their own. A repeat is then one run

    @property
    def nats(self) -> float:
        """The log of the moves between false alarms."""
        return _nats(self.target, self.pace)

    @property
    def moves(self) -> float:
        """About how many a repeat makes, with its pilot and all copies."""
        steps = (1 + 2 * PILOT_SHARE) * self.runs * self.horizon * max(self.nats - 1.5, 1)
        return steps * (self.n_parts or 1) * (1 + (self.shakes or 0) / 2) / self.pace


def _nats(target: float, pace: int) -> float:
    return max(math.log(target / pace), 1.0)


def _horizon(wanted_steps: float, target: float, warm_up: int) -> int:
    """Runs last a fifth of the target at most, since nothing after a run's own alarm counts."""
    return math.ceil(max(min(wanted_steps, target / 5), 2 * warm_up, 20))


def effort_of(target: float, pace: int, warm_up: int, moves_a_nat: float, least_runs: int = 1) -> Effort:
    steps = min(moves_a_nat * _nats(target, pace) * pace, 2 * ALARMS_FOR_5_PERCENT * target / REPEATS)
    horizon = _horizon(steps / least_runs, target, warm_up)
    return Effort(target, pace, max(round(steps / horizon), least_runs), horizon, warm_up)


def _pace_of(procedure: ProcedureSpec, noise: NoiseSpec | None) -> int:
    stream = procedure.stream
    if shift := procedure.cusum_shift:
        return max(round(steps_for_a_nat(shift) * slowing(noise)), 1)
    return STATISTICS[stream.statistic].pace(stream) if stream else 1


def _nats_in_a_step(procedure: ProcedureSpec, effort: Effort) -> float:
    """The evidence that one step adds, on a typical way to an alarm."""
    shift, window = procedure.cusum_shift, procedure.window
    return 1 / (2 * steps_for_a_nat(shift)) if shift else effort.nats / (window or math.inf)


def _steered(procedure: ProcedureSpec, target: float) -> Effort:
    """The faster the evidence grows, the more it overshoots a threshold, and the more copies are needed."""
    parameters, warm_up = dict(procedure.parameters), warm_up_of(procedure)
    nats_a_step = parameters["n_affected"] * parameters["shift"] ** 2 / 2
    copies = _STEERED_COPIES * (1 + min(nats_a_step / 2, 12))
    horizon = _horizon(_STEERED_STEPS / 2, target, warm_up)
    runs = math.ceil(_STEERED_STEPS / horizon)
    return Effort(target, max(int(runs * horizon / copies), 1), runs, horizon, warm_up, is_steered=True)


def _tilted(procedure: ProcedureSpec, target: float) -> Effort:
    warm_up = warm_up_of(procedure)
    horizon = _horizon(_TILTED_STEPS, target, warm_up)
    runs = max(round(_TILTED_STEPS / horizon), round(_RUNS_FOR_A_SHORT_TARGET * min(horizon / target, 1)), 1)
    tilts = math.ceil(_TILTS_A_NAT * _nats(target, 1) / (runs * horizon))
    return Effort(target, 1, runs, horizon, warm_up, is_steered=True, tilts_a_step=tilts)


def can_be_steered(procedure: ProcedureSpec, noise: NoiseSpec | None) -> bool:
    """Whether it has a way of importance sampling, all of which need normal rows."""
    stage = procedure.stage_class
    return (stage.is_oracle or stage.has_window_terms) and not (noise or procedure.scoring or procedure.filter)


def repeats_for(error: float) -> int:
    """Of importance sampling, for that relative error of the ARL."""
    return max(math.ceil((_ERROR_OF_A_STEERED_REPEAT / error) ** 2), _FEWEST_REPEATS)


def _has_own(kind: type, base: type, method: str) -> bool:
    return getattr(kind, method) is not getattr(base, method)


def has_compiled_steps(procedure: ProcedureSpec, noise: NoiseSpec | None) -> bool:
    """Whether its moves need no Python, and its rows are normal and independent in time."""
    stream = procedure.stream
    if procedure.filter or procedure.scoring or (stream and stream.family) or not model_of(noise).has_normal_streams:
        return False
    has_its_statistic = not stream or _has_own(STATISTICS[stream.statistic], Statistic, "calls_to_advance")
    return has_its_statistic and _has_own(procedure.stage_class, Procedure, "step_calls")


def _parts_of_a_step(procedure: ProcedureSpec, effort: Effort) -> int | None:
    """So many that each costs an alarm's path only a few nats. One step can hold no more than all of them."""
    if effort.target <= _SEEN_WITHOUT_A_LADDER:
        return None
    n_parts = math.ceil(min(_nats_in_a_step(procedure, effort), effort.nats + 5) / _NATS_IN_A_PART)
    if procedure.stream and STATISTICS[procedure.stream.statistic].may_leap:
        n_parts = max(n_parts, math.ceil(effort.nats / _NATS_IN_A_PART_OF_A_LEAP))
    return n_parts if n_parts > 1 else None


def _shaken(procedure: ProcedureSpec, noise: NoiseSpec | None, target: float, may_differ: bool) -> Effort:
    pace, warm_up = _pace_of(procedure, noise), warm_up_of(procedure, noise)
    rows = min(model_of(noise).steps_to_see_all(**dict(noise.parameters if noise else ())), target)
    moves_a_nat = max(_SHAKEN_MOVES_A_NAT, rows / pace / _nats(target, pace))
    effort = replace(effort_of(target, pace, warm_up, moves_a_nat), shakes=_SHAKES)
    return replace(effort, may_differ=True) if may_differ and effort.runs == 1 else effort


def effort_for(
    procedure: ProcedureSpec, noise: NoiseSpec | None, target: float | AlarmProbability, may_differ: bool = False
) -> Effort:
    """For a probability, runs end where it stops looking, if that is sooner."""
    arl = target.arl if isinstance(target, AlarmProbability) else target
    if can_be_steered(procedure, noise):
        effort = (_steered if procedure.stage_class.is_oracle else _tilted)(procedure, arl)
    elif has_compiled_steps(procedure, noise):
        moves_a_nat = MOVES_A_NAT * (1 if procedure.stage_class.climbs_steadily and procedure.cusum_shift else 2)
        effort = effort_of(arl, _pace_of(procedure, noise), warm_up_of(procedure, noise), moves_a_nat)
        effort = replace(effort, n_parts=_parts_of_a_step(procedure, effort))
    else:
        effort = _shaken(procedure, noise, arl, may_differ and not isinstance(target, AlarmProbability))
    if isinstance(target, AlarmProbability) and target.within < effort.horizon:
        return replace(effort, runs=math.ceil(effort.runs * effort.horizon / target.within), horizon=target.within)
    return effort
