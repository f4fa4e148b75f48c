"""The cells of an experiment's grid."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from hcwatch.simulation.alarm_probability import AlarmProbability
from hcwatch.simulation.theory import asymptotic_delay
from hcwatch.sources.change import ChangeSize, Shape
from hcwatch.sources.scenario import shift_from_r

GRID_KEYS = (
    *("seed", "noise", "calibrate_on", "n_streams", "n_affected", "beta", "shift", "r", "sigma", "change_time"),
    *("signs", "shift_spread", "stagger", "ramp", "statistic", "target_arl", "false_alarm_probability", "within"),
    *("family", "grid_ratio", "duration"),  # results call the key `ratio` so, since delays have a ratio of their own
    "training",
)


@dataclass(frozen=True)
class Cell:
    """One value of each grid key."""

    seed: int
    n_streams: int
    sigma: float
    change_time: int
    statistic: str
    n_affected: int | None = None
    beta: float | None = None
    given_shift: float | None = None
    r: float | None = None
    target_arl: float | None = None
    false_alarm_probability: float | None = None
    within: int | None = None
    noise: str = "normal"  # its title
    calibrate_on: str = "noise"
    signs: str = "up"
    shift_spread: float = 0.0
    stagger: int = 0
    ramp: int = 0
    family: str = "normal"  # its title
    ratio: float | None = None
    duration: int | None = None
    training: int | None = None
    recording: str | None = None  # its name

    @property
    def shift(self) -> float | None:
        return self.given_shift if self.r is None else shift_from_r(self.r, self.n_streams)

    @property
    def grid_ratio(self) -> float | None:
        return self.ratio

    @property
    def change_size(self) -> ChangeSize:
        """It may have neither size."""
        return ChangeSize(self.shift, self.ratio)

    @property
    def shape(self) -> Shape | None:
        """None for one equal, abrupt rise. A ramp of one step is abrupt."""
        shape = Shape(self.signs, self.shift_spread, self.stagger, self.ramp if self.ramp > 1 else 0)
        return None if shape == Shape() else shape

    @property
    def alarm_probability(self) -> AlarmProbability | None:
        if self.false_alarm_probability and self.within:
            return AlarmProbability(self.false_alarm_probability, self.within)
        return None

    @property
    def arl(self) -> float:
        """The target, or what the probability comes to if run lengths are exponential."""
        return target.arl if (target := self.alarm_probability) else self.target_arl or 0

    @property
    def asymptotic_delay(self) -> int | None:
        """In the ideal model. A count k and a shift stand for beta = 1 - log k / log N and r = shift^2 / (2 log N)."""
        if self.n_streams < 2 or not self.shift:
            return None
        log_n = math.log(self.n_streams)
        beta = 1 - math.log(self.n_affected) / log_n if self.n_affected else self.beta
        r = self.r or self.shift**2 / (2 * log_n)
        if beta is None or r < 1e-12:
            return None
        return asymptotic_delay(r, beta, self.sigma)


def cells_of(grids: dict[str, tuple]) -> Iterator[Cell]:
    """Every combination of the keys' values."""
    names = [{"shift": "given_shift", "grid_ratio": "ratio"}.get(key, key) for key in grids]
    for values in itertools.product(*grids.values()):
        yield Cell(**dict(zip(names, values, strict=True)))
