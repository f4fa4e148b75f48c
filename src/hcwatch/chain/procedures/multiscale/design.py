"""The windows, shares, strengths and weights of the multiscale mixture, which all follow from N.

A change of any size is found at about the time when a changed stream's window sum, over the root of the window's
length, reaches the strength z at which its share of streams becomes detectable. So z is tied to the share, and a term
with window w stands for the shift z / sqrt(w).
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hcwatch.kernels.elementary import LOG2E
from hcwatch.kernels.lanes import padded
from hcwatch.kernels.multiscale import LARGEST_SHARE, Terms

DETECTABLE = 10.0  # nats: about what a term needs to raise an alarm
_SMALLEST_SHIFT = 0.25  # that the default window covers in a single stream
_WINDOWS_IN_A_DOUBLING = 4
_LENGTH_FOR_A_STRIDE = 32  # a long window changes slowly, and is computed less often
_QUADRATURE_STEP = 0.02


class Tuning(NamedTuple):
    """Chosen by benchmarks/tune_multiscale.py."""

    lone_nats: float = 7.0  # the largest strength has z^2 / 2 = log N + this
    centre: float = 3.0  # of the weights' log-normal bell over shifts
    spread: float = 1.2


def default_window(n_streams: int) -> int:
    """The steps in which one stream with the smallest shift gathers log N + DETECTABLE nats."""
    return math.ceil((math.log(n_streams) + DETECTABLE) / (_SMALLEST_SHIFT**2 / 2))


def window_lengths(window: int) -> np.ndarray:
    """Powers of 2^(1/4), rounded, and the longest window itself."""
    powers = np.arange(math.ceil(_WINDOWS_IN_A_DOUBLING * math.log2(window)) + 1) / _WINDOWS_IN_A_DOUBLING
    return np.unique(np.minimum(np.round(2**powers), window)).astype(np.int64)


def strides(lengths: np.ndarray) -> np.ndarray:
    """The steps from one computation of a window's terms to the next."""
    return 1 + lengths // _LENGTH_FOR_A_STRIDE


def log_ratios(standardised: np.ndarray, strength: float, two_sided: bool) -> np.ndarray:
    """log L: z S - z^2 / 2, or log cosh(z S) - z^2 / 2 for either sign."""
    exponent = strength * standardised
    if two_sided:
        exponent = np.logaddexp(exponent, -exponent) - math.log(2)
    return exponent - strength**2 / 2


def detectable_share(n_streams: int, strength: float, two_sided: bool) -> float:
    """The p, at most LARGEST_SHARE, with N E[m log m] = DETECTABLE under the null, where m = 1 - p + p L."""
    standardised = np.arange(-strength - 8, strength + 8, _QUADRATURE_STEP)
    mass = np.exp(-(standardised**2) / 2) / math.sqrt(2 * math.pi) * _QUADRATURE_STEP
    excess = np.expm1(log_ratios(standardised, strength, two_sided))
    low, high = LARGEST_SHARE * 1e-3 / n_streams, LARGEST_SHARE
    for _ in range(40):  # importing SciPy for a root would add a third of a second to every job
        share = math.sqrt(low * high)
        if n_streams * mass @ ((1 + share * excess) * np.log1p(share * excess)) < DETECTABLE:
            low = share
        else:
            high = share
    return high


def log_weights(lengths: np.ndarray, strengths: np.ndarray, constants: Tuning) -> np.ndarray:
    """Kinds by lengths: the number of change times that a window stands for, times a bell in the log of its shift.

    The shift of all streams is weighted as if its strength were half the least. The weights sum to 1.
    """
    change_times = np.gradient(lengths) if len(lengths) > 1 else np.ones(1)
    shifts = np.append(strengths, strengths[0] / 2)[:, np.newaxis] / np.sqrt(lengths)
    logs = np.log(change_times) - (np.log(shifts / constants.centre) / constants.spread) ** 2 / 2
    return logs - np.logaddexp.reduce(logs, axis=None)


@dataclass(frozen=True)
class Design:
    n_streams: int
    two_sided: bool
    lengths: np.ndarray
    strengths: np.ndarray  # for many, some and few changed streams
    shares: np.ndarray
    log_weights: np.ndarray

    @property
    def terms(self) -> Terms:
        """As the kernel takes them."""
        signs = 2 if self.two_sided else 1
        unchanged = (1 - self.shares).astype(np.float32)
        changed = (self.shares * np.exp(-(self.strengths**2) / 2) / signs).astype(np.float32)
        # A row's padding acts as streams that are always 0.
        of_padding = (padded(self.n_streams) - self.n_streams) * np.log2(unchanged + signs * changed, dtype=float)
        return Terms(
            lengths=self.lengths,
            strides=strides(self.lengths),
            scales=LOG2E * self.strengths[0] / np.sqrt(self.lengths),
            unchanged=unchanged,
            changed=changed,
            two_sided=self.two_sided,
            gain_of_all=math.sqrt(2 * DETECTABLE / self.n_streams) / self.strengths[0],
            offsets=np.append(-of_padding, -LOG2E * DETECTABLE - math.log2(signs)),
        )


@functools.lru_cache(maxsize=32)
def design_for(n_streams: int, window: int, two_sided: bool, constants: Tuning = Tuning()) -> Design:  # noqa: B008
    lengths = window_lengths(window)
    strengths = math.sqrt(2 * (math.log(n_streams) + constants.lone_nats)) / np.array([4, 2, 1])
    shares = np.array([detectable_share(n_streams, strength, two_sided) for strength in strengths])
    return Design(n_streams, two_sided, lengths, strengths, shares, log_weights(lengths, strengths, constants))
