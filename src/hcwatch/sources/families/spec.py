"""What determines the law of each stream. None stands for standard normal streams."""

from dataclasses import dataclass
from typing import Any

import numpy as np

SPREAD, EACH = "spread", "each"  # a parameter is a number, (SPREAD, first, last) or (EACH, one for each stream...)


@dataclass(frozen=True)
class UserFamily:
    """A family from a user's file, and what a trial run showed of it."""

    file: str
    digest: str  # stands for the code in the keys of stored results
    has_state: bool


@dataclass(frozen=True)
class PartSpec:
    name: str
    parameters: tuple[tuple[str, Any], ...] = ()
    share: float = 1.0
    user: UserFamily | None = None


@dataclass(frozen=True)
class FamilySpec:
    """One family, or several side by side in this order."""

    parts: tuple[PartSpec, ...]

    @property
    def users(self) -> list[UserFamily]:
        return [part.user for part in self.parts if part.user]

    @property
    def has_like_streams(self) -> bool:
        first, *others = self.parts
        return not (others or first.user or any(isinstance(value, tuple) for _, value in first.parameters))

    def sizes(self, n_streams: int) -> list[int]:
        """The streams of each part, each within 1 of its share."""
        shares = np.cumsum([0, *(part.share for part in self.parts)])
        return np.diff(np.floor(shares / shares[-1] * n_streams + 0.5).astype(int)).tolist()


def values_by_stream(parameter: Any, n_streams: int) -> np.ndarray:
    """A single value stands for all streams. A list for each stream is repeated or cut to fit a trial run."""
    if not isinstance(parameter, tuple):
        return np.array([parameter], float)
    way, *values = parameter
    return (
        np.geomspace(values[0], values[1], n_streams)
        if way == SPREAD
        else np.resize(np.array(values, float), n_streams)
    )
