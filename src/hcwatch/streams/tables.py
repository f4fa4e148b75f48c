"""P-value tables: -log P by time (rows, the last one for all later times) and score (columns, at NODES)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from hcwatch.kernels.lanes import aligned_zeros
from hcwatch.kernels.lookup import NODES
from hcwatch.kernels.passage import add_passages
from hcwatch.streams.cusum_law import CusumLaw
from hcwatch.streams.draws import generator_words
from hcwatch.streams.spec import StreamSpec

_N_DRIFTS = 48
_MAX_RELATIVE_ERROR = 0.05  # a Monte Carlo row hands over to its analytic tail where its error passes this
_FAR_NEGLOGP = 28.0  # walks stop near this -log P


@dataclass(frozen=True)
class PValueTable:
    neglogp: np.ndarray
    standard_error: np.ndarray  # of -log P: 0 if not simulated, NaN on a Monte Carlo row's analytic tail


def build_table(spec: StreamSpec) -> PValueTable:
    if spec.pvalues == "monte_carlo":
        neglogp, error = _monte_carlo(spec)
    else:
        neglogp = _exact(spec) if spec.pvalues == "exact" else _asymptotic(spec)
        error = np.zeros(neglogp.shape, np.float32)
    # The true law is monotone both ways, and the rank sieve relies on it.
    neglogp = np.maximum.accumulate(np.maximum(neglogp, 0, dtype=np.float32), axis=1)
    return PValueTable(np.minimum.accumulate(neglogp, axis=0), error.astype(np.float32))


def _asymptotic(spec: StreamSpec) -> np.ndarray:
    return (NODES**2 / 2 if spec.shift is None else NODES * spec.shift)[np.newaxis]


def _boundary(spec: StreamSpec, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Offsets and scales that make (S_k - offset) scale the statistic's term of length k."""
    lengths = np.arange(1.0, steps + 1)
    if spec.shift is None:
        return np.zeros(steps), lengths**-0.5
    return lengths * spec.shift / 2, np.ones(steps)


def _with_tails(rows: np.ndarray, spec: StreamSpec) -> np.ndarray:
    """Continue each row past its last known value with the shape of the union bound over window lengths."""
    log_bound = np.full(len(NODES), -np.inf)
    for t, (offset, scale, row) in enumerate(zip(*_boundary(spec, len(rows)), rows, strict=True), start=1):
        log_bound = np.logaddexp(log_bound, special.log_ndtr(-(NODES / scale + offset) / math.sqrt(t)))
        # The last CUSUM row stands for the stationary law, whose tail falls as exp(-Y).
        shape = spec.shift * NODES if spec.shift and t == len(rows) else -log_bound
        known = int(np.argmax(np.isnan(np.append(row, np.nan))))
        if known:
            row[known:] = row[known - 1] + shape[known:] - shape[known - 1]
        else:
            row[:] = -log_bound
    return rows


def _exact(spec: StreamSpec) -> np.ndarray:
    assert spec.shift is not None
    law = CusumLaw(spec.shift)
    rows = [law.interpolate(row, NODES).astype(np.float32) for row in law.over_time()]
    return _with_tails(np.array([*rows, law.stationary_at(NODES).astype(np.float32)]), spec)


def _drifts(spec: StreamSpec, steps: int) -> np.ndarray:
    """Drifts that carry walks to every level at every time; the zeros bound all weights."""
    if spec.shift is None:
        ladder = np.geomspace(1.5 / math.sqrt(steps), 7.0, _N_DRIFTS - 4)
        drifts = np.concatenate([np.zeros(4), ladder])
        return np.concatenate([drifts, -drifts]) if spec.two_sided else drifts
    ladder = np.geomspace(spec.shift, 7.0 + spec.shift / 2, _N_DRIFTS - 12)
    return np.concatenate([np.zeros(4), np.full(8, spec.shift), ladder])


def _monte_carlo(spec: StreamSpec) -> tuple[np.ndarray, np.ndarray]:
    assert spec.paths is not None
    if spec.shift is None:
        assert spec.window is not None
        steps, far = spec.window, math.sqrt(2 * _FAR_NEGLOGP)
    else:
        steps, far = math.ceil(130 / spec.shift**2) + 4, max(_FAR_NEGLOGP / spec.shift, 7.0)
    drifts = _drifts(spec, steps).astype(np.float32)
    n_paths = -(-spec.paths // len(drifts)) * len(drifts)
    boundary = np.column_stack([*_boundary(spec, steps), np.full(steps, far)])
    moments = np.zeros((2, steps, len(NODES)))
    words = generator_words(f"{spec.seed}/table")
    add_passages(words, n_paths, drifts, boundary, spec.two_sided, aligned_zeros(1024), moments)
    # From the top down, so that tiny weights are never added to large ones that later cancel.
    np.cumsum(moments[:, :, ::-1], axis=2, out=moments[:, :, ::-1])
    mean, mean_square = np.cumsum(moments, axis=1, out=moments) / n_paths
    with np.errstate(divide="ignore", invalid="ignore"):
        error = np.sqrt(np.maximum(mean_square / mean**2 - 1, 0) / n_paths)
        sound = np.logical_and.accumulate((error < _MAX_RELATIVE_ERROR) & (mean > 0) & (far >= NODES), axis=1)
        neglogp = np.where(sound, -np.log(mean), np.nan)
    return _with_tails(neglogp, spec), np.where(sound, error, np.nan)
