"""One step of a stage, at the cursor's time. Rows and values have one step."""

import math

import numpy as np

from hcwatch.kernels.additive import sparsity_evidence, sum_rows
from hcwatch.kernels.jit import kernel
from hcwatch.kernels.lookup import look_up
from hcwatch.kernels.ranked import shell_sort
from hcwatch.kernels.windows import Windows, append_sums, glr_scores, rebase
from hcwatch.kernels.wlcusum import Recursion, advance_wlcusum


@kernel
def clear_at_the_start(cursor: np.ndarray, latest: np.ndarray) -> None:
    if cursor[0].start == 0:
        latest[:] = 0.0


@kernel
def step_glr(
    cursor: np.ndarray, row: np.ndarray, history: np.ndarray, scales: np.ndarray, two_sided: bool, scores: np.ndarray
) -> None:
    start, span = cursor[0].start, len(scales)
    used = start % (history.shape[1] - span - 1)
    if start == 0:
        history[:, span] = 0.0
    elif used == 0:
        rebase(history, span)
    append_sums(row, history, span + used)
    glr_scores(Windows(history, scales, span + used, start), two_sided, scores)


@kernel
def step_wlcusum(cursor: np.ndarray, row: np.ndarray, state: Recursion, scores: np.ndarray) -> None:
    advance_wlcusum(row, cursor[0].start, state, scores)


@kernel
def step_look_up(cursor: np.ndarray, scores: np.ndarray, table: np.ndarray, neglogp: np.ndarray) -> None:
    look_up(scores, table, cursor[0].start, neglogp)


@kernel
def step_adaptive(
    cursor: np.ndarray,
    neglogp: np.ndarray,
    n_streams: int,
    table: np.ndarray,
    shares: tuple,
    log_weights: np.ndarray,
    evidence: np.ndarray,
    values: np.ndarray,
) -> None:
    sparsity_evidence(neglogp, n_streams, table, cursor[0].start, shares, evidence)
    values[0, 0] = -math.inf
    for k in range(len(log_weights)):
        values[0, 0] = np.logaddexp(values[0, 0], evidence[0, k] + log_weights[k])


@kernel
def step_sum_of_largest(scores: np.ndarray, top: int, factor: float, values: np.ndarray) -> None:
    """Of all, if `top` is 0. The scores are written over."""
    if top:
        shell_sort(scores[0])
        scores[0, :-top] = 0.0
    sum_rows(scores, values)
    values[0, 0] *= factor


@kernel
def clear_padding(n_streams: int, scores: np.ndarray) -> None:
    for i in range(n_streams, scores.shape[1]):
        scores[0, i] = 0.0


@kernel
def negate_row(row: np.ndarray, negated: np.ndarray) -> None:
    for i in range(row.shape[1]):
        negated[0, i] = -row[0, i]


@kernel
def raise_to_row(other: np.ndarray, scores: np.ndarray) -> None:
    for i in range(scores.shape[1]):
        scores[0, i] = max(scores[0, i], other[0, i])


@kernel
def raise_streams(columns: np.ndarray, streams: np.ndarray, scores: np.ndarray) -> None:
    """The score of streams[k] becomes at least columns[0, k]."""
    for k in range(len(streams)):
        scores[0, streams[k]] = max(scores[0, streams[k]], columns[0, k])


@kernel
def turn_to_sides(sides: np.ndarray, deviations: np.ndarray, residuals: np.ndarray) -> None:
    """Both are multiplied by a side, 1 or -1. A deviation on the other side counts as 0."""
    for i in range(len(sides)):
        deviations[0, i] = max(deviations[0, i] * sides[i], 0.0)
        residuals[0, i] *= sides[i]
