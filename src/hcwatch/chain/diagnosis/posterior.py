"""After an alarm: an interval for the time of the change, and the streams that can be confirmed as changed.

The model is that, for the last w rows, each stream has been changed by the size mu with probability p, at once or on a
ramp. With L_i the likelihood ratio of stream i, that of all streams against no change is

    prod over streams of (1 - p + p L_i),

and L(w) is its mean under a prior on mu, p and the ramp, given that some stream changed. A likelihood does not depend
on the rule that stopped the data. So the same formulas serve every procedure, and allow for the selection by its alarm.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hcwatch.chain.diagnosis.courses import RAMPS, Courses, Evidence, lengths_up_to, shares_of
from hcwatch.chain.diagnosis.family import FamilyEvidence
from hcwatch.chain.diagnosis.normal import NormalEvidence
from hcwatch.sources.families.spec import FamilySpec

REVISION = 2  # raise it when intervals or confirmed streams change; localisation trials are then simulated again
DEFAULT_LEVEL = 0.05
_MOST_ROWS, _FEWEST_ROWS, _MOST_VALUES = 1000, 16, 2**25
_NEGLIGIBLE = 1e-6
_CUT_OFF = 20  # chosen by simulation, on other changes than those of config/localisation.yaml


def rows_to_keep(n_streams: int) -> int:
    """How far a diagnosis looks back."""
    return int(np.clip(_MOST_VALUES // n_streams, _FEWEST_ROWS, _MOST_ROWS))


def log_prior(shift: np.ndarray, share: np.ndarray, n_streams: int) -> np.ndarray:
    """A density in log mu and the log odds of p, up to a constant.

    It is flat in log p and log mu, but falls for shifts above 4, and for changes whose norm mu sqrt(N p) is below 1.
    """
    return np.log((1 - share) * np.minimum(shift**2 * n_streams * share, 1) * np.minimum(4 / shift, 1))


class _Fit(NamedTuple):
    log_likelihood: np.ndarray  # log L(w), by length
    chances: np.ndarray  # the posterior chance that each stream changed


@dataclass(frozen=True)
class Diagnosis:
    """Lengths count the rows from the first changed one to the alarm, both included. It is fitted on first use."""

    rows: np.ndarray  # the last ones up to the alarm's, not padded: the family's values, or else standardised ones
    longest: int  # length that a change can have, which is beyond the rows if earlier ones were dropped
    two_sided: bool
    family: FamilySpec | None = None

    @cached_property
    def lengths(self) -> np.ndarray:
        return lengths_up_to(len(self.rows))

    def _evidence(self) -> Evidence:
        courses = Courses.of(self.lengths)
        if self.family:
            return FamilyEvidence(self.rows, courses, self.two_sided, self.family)
        return NormalEvidence(self.rows, courses, self.two_sided)

    @cached_property
    def _fit(self) -> _Fit:
        n_streams, evidence = self.rows.shape[1], self._evidence()
        shares, log_products = shares_of(n_streams), evidence.log_products
        # These are by course, size and share.
        log_weights = log_products + log_prior(evidence.shifts[..., np.newaxis], shares, n_streams)
        log_weights += np.log(np.resize(list(RAMPS.values()), (len(log_weights), 1, 1)))
        weights = np.exp(np.maximum(log_weights - log_weights.max(), -600))
        some_changed = np.maximum(-np.expm1(np.minimum(n_streams * np.log1p(-shares) - log_products, 0)), 1e-30)
        by_course = (weights * some_changed).sum(axis=(1, 2))
        widths = np.repeat(np.gradient(np.r_[0, self.lengths])[1:], len(RAMPS))
        posterior = widths / (by_course @ widths)
        likely = np.flatnonzero(by_course * posterior > _NEGLIGIBLE)
        chances = evidence.chances(likely, weights[likely] * posterior[likely, np.newaxis, np.newaxis])
        return _Fit(np.log(by_course.reshape(-1, len(RAMPS)).sum(axis=1)), np.minimum(chances, 1))

    @property
    def chances(self) -> np.ndarray:
        """The posterior chance that each stream changed, under a flat prior on w."""
        return self._fit.chances

    @property
    def likeliest_length(self) -> int:
        return int(self.lengths[self._fit.log_likelihood.argmax()])

    def interval(self, level: float) -> tuple[int, int]:
        """The least and greatest w with L(w) >= max L times level / 20.

        If mu and p were known, level / 2 would do (Siegmund 1988). The rest pays for not knowing them. Each end moves
        outwards over the lengths that were not tried.
        """
        logs = self._fit.log_likelihood
        inside = np.flatnonzero(logs >= logs.max() + math.log(level / _CUT_OFF))
        tried = np.r_[0, self.lengths, self.longest + 1]
        return int(tried[inside[0]]) + 1, int(tried[inside[-1] + 2]) - 1

    def confirmed(self, level: float) -> np.ndarray:
        """The most streams whose mean chance of not having changed is at most the level (Newton et al. 2004)."""
        order = np.argsort(-self.chances, kind="stable")
        false_share = np.cumsum(1 - self.chances[order]) / np.arange(1, len(order) + 1)
        return np.sort(order[false_share <= level])
