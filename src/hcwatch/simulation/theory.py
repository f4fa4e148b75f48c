"""The asymptotic detection delay."""

import math

from hcwatch.errors import InputError


def detection_boundary(beta: float, sigma: float) -> float:
    """rho*(beta, sigma): (1 - sigma sqrt(1 - beta))^2 for the sparsest changes, and 0 for beta <= 1/2.

    Between the two it is (2 - sigma^2) (beta - 1/2) up to beta = 1 - sigma^2 / 4 if sigma^2 < 2, and otherwise 0 up
    to beta = 1 - 1 / sigma^2.
    """
    variance = sigma**2
    if beta <= 0.5:
        return 0.0
    if variance < 2 and beta < 1 - variance / 4:
        return (2 - variance) * (beta - 0.5)
    if variance >= 2 and beta < 1 - 1 / variance:
        return 0.0
    return (1 - sigma * math.sqrt(1 - beta)) ** 2


def asymptotic_delay(r: float, beta: float, sigma: float = 1.0) -> int:
    """The smallest integer strictly above rho*(beta, sigma) / r, where rho* is the detection boundary.

    It is HC's delay for large N, when N^(1 - beta) streams get the mean sqrt(2 r log N) and the deviation sigma.

    >>> import hcwatch
    >>> hcwatch.asymptotic_delay(r=0.03, beta=0.7)
    7
    """
    if not 0 < r < math.inf:
        raise InputError(f"r is {r}; it must be positive and finite.")
    if not 0 <= beta <= 1:
        raise InputError(f"beta is {beta}; it must be between 0 and 1.")
    if not 0 < sigma < math.inf:
        raise InputError(f"sigma is {sigma}; it must be positive and finite.")
    # Rounded first, because (0.7 - 0.5) / 0.1 is 1.9999999999999996 in floating point.
    return math.floor(round(detection_boundary(beta, sigma) / r, 9)) + 1
