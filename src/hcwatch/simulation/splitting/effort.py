"""How much one repeat of splitting simulates."""

import math
from dataclasses import dataclass, replace

from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.chain.statistics.cusum import steps_for_a_nat
from hcwatch.chain.statistics.registry import STATISTICS
from hcwatch.simulation.alarm_probability import AlarmProbability
from hcwatch.simulation.calibration import ALARMS_FOR_5_PERCENT, warm_up_of
from hcwatch.sources.noise.base import NoiseSpec
from hcwatch.sources.noise.registry import slowing

REPEATS = 16
PILOT_SHARE = 0.1
MOVES_A_NAT = 320  # of the runs themselves; REPEATS then fix logp_min's ARL to about 5 % at any target
_FEWEST_STEPS, _SEEN_WITHOUT_A_LADDER = 8, 1e4  # from benchmarks/splitting.py, at shifts of 2 and 3
_TRAINING_SETS = 4  # in a repeat, at the least: each run has its own
_STEERED_COPIES, _STEERED_STEPS = 90, 2000  # of a repeat, at the least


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

    @property
    def nats(self) -> float:
        """The log of the moves between false alarms."""
        return _nats(self.target, self.pace)

    @property
    def moves(self) -> float:
        """About how many a repeat makes, with its pilot and all copies."""
        return (1 + 2 * PILOT_SHARE) * self.runs * self.horizon / self.pace * max(self.nats - 1.5, 1)


def _nats(target: float, pace: int) -> float:
    return max(math.log(target / pace), 1.0)


def effort_of(target: float, pace: int, warm_up: int, moves_a_nat: float, least_runs: int = 1) -> Effort:
    """Runs last a fifth of the target at most, since nothing after a run's own alarm counts."""
    steps = min(moves_a_nat * _nats(target, pace) * pace, 2 * ALARMS_FOR_5_PERCENT * target / REPEATS)
    horizon = math.ceil(max(min(steps / least_runs, target / 5), 2 * warm_up, 20))
    return Effort(target, pace, max(round(steps / horizon), least_runs), horizon, warm_up)


def _pace_of(procedure: ProcedureSpec, noise: NoiseSpec | None) -> int:
    stream = procedure.stream
    if shift := procedure.cusum_shift:
        return max(round(steps_for_a_nat(shift) * slowing(noise)), 1)
    return STATISTICS[stream.statistic].pace(stream) if stream else 1


def blind_spot(procedure: ProcedureSpec, effort: Effort) -> str:
    """A note where alarms come in so few steps that the ladder misses many, which no spread of the repeats shows."""
    shift, window = procedure.cusum_shift, procedure.window
    if procedure.stream and procedure.stream.user and procedure.stream.user.memory <= _FEWEST_STEPS:
        window = 1
    steps_to_an_alarm = 2 * effort.nats * steps_for_a_nat(shift) if shift else window or math.inf
    if effort.is_steered or steps_to_an_alarm >= _FEWEST_STEPS or effort.target <= _SEEN_WITHOUT_A_LADDER:
        return ""
    return (
        "At so large a shift or short a window, alarms come in a few large steps, and splitting misses some. The ARL "
        "may be well below the target, and further than its error says."
    )


def _steered(procedure: ProcedureSpec, target: float) -> Effort:
    """The faster the evidence grows, the more it overshoots a threshold, and the more copies are needed."""
    parameters, warm_up = dict(procedure.parameters), warm_up_of(procedure)
    nats_a_step = parameters["n_affected"] * parameters["shift"] ** 2 / 2
    copies = _STEERED_COPIES * (1 + min(nats_a_step / 2, 12))
    horizon = math.ceil(max(min(_STEERED_STEPS / 2, target / 5), 2 * warm_up, 20))
    runs = math.ceil(_STEERED_STEPS / horizon)
    return Effort(target, max(int(runs * horizon / copies), 1), runs, horizon, warm_up, is_steered=True)


def effort_for(procedure: ProcedureSpec, noise: NoiseSpec | None, target: float | AlarmProbability) -> Effort:
    """For a probability, runs end where it stops looking, if that is sooner."""
    arl = target.arl if isinstance(target, AlarmProbability) else target
    if procedure.stage_class.is_oracle and not (noise or procedure.scoring or procedure.filter):
        effort = _steered(procedure, arl)
    else:
        is_steady = procedure.stage_class.climbs_steadily and procedure.cusum_shift
        moves_a_nat = MOVES_A_NAT * (1 if is_steady else 2)
        least_runs = _TRAINING_SETS if procedure.filter else 1
        effort = effort_of(arl, _pace_of(procedure, noise), warm_up_of(procedure, noise), moves_a_nat, least_runs)
    if isinstance(target, AlarmProbability) and target.within < effort.horizon:
        return replace(effort, runs=math.ceil(effort.runs * effort.horizon / target.within), horizon=target.within)
    return effort
