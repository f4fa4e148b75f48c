"""Whether a stream's level stands still or wanders, and how fast to follow it."""

import numpy as np

from hcwatch.kernels.levels import Level
from hcwatch.monitor.in_control.robust import (
    block_length,
    filled,
    in_blocks,
    known,
    lag_one_correlation,
    mean,
    median,
    typical_size,
)

REACH = 3.0  # in typical deviations
_BLOCK = 16
_MEMORIES = (32, 8, 2)  # in blocks
_SIGNIFICANT = 3.5
_PERSISTS = 3.8


def _forecast_errors(means: np.ndarray, memory: int) -> np.ndarray:
    """Of each block's mean, against an exponentially weighted mean of the earlier blocks."""
    errors, level = np.empty_like(means), filled(median(means[:4]))
    for index, block in enumerate(means):
        errors[index] = block - level
        level += filled(errors[index]) / min(memory, index + 2)
    return errors


def _gain(values: np.ndarray) -> np.ndarray:
    """A shorter memory replaces a longer one, at first a constant level, if its forecasts are clearly better."""
    length = block_length(len(values), _BLOCK)
    means = mean(in_blocks(values, length), axis=1)
    gain, losses = np.zeros(values.shape[1]), np.abs(means - median(means))
    persists = lag_one_correlation(means - mean(means)) > max(_PERSISTS / np.sqrt(len(means)), 0.4)
    for memory in _MEMORIES:
        own = np.abs(_forecast_errors(means, memory))
        saving = losses - own
        error = np.sqrt(filled(mean((saving - mean(saving)) ** 2)) / np.maximum(known(saving), 1))
        better = mean(saving) > np.maximum(_SIGNIFICANT * error, 0.05 * mean(losses))
        better |= persists & ((gain == 0) | (mean(saving) > error))
        gain[better], losses[:, better] = 1 / (memory * length), own[:, better]
    return gain


def level_with_gain(values: np.ndarray, gain: np.ndarray) -> Level:
    """The level before the first row. One that stands still is Huber's estimate, which a running mean tends to."""
    n_rows, moves = len(values), gain > 0
    centre = filled(median(values))
    size = typical_size(values - centre)
    for _ in range(3):
        centre += filled(mean(np.clip(values - centre, -REACH * size, REACH * size)))
    slope, seen = np.zeros(len(gain)), np.full(len(gain), np.inf)
    if moves.any():
        own, length = values[:, moves], block_length(n_rows, _BLOCK)
        blocks = in_blocks(own, length)
        size[moves] = typical_size((blocks[2:] - mean(blocks[:-2], axis=1)[:, np.newaxis]).reshape(-1, own.shape[1]))
        third = n_rows // 3
        slope[moves] = filled(median(own[-third:]) - median(own[:third])) / (n_rows - third)
        earliest = np.argsort(np.isnan(own), axis=0, kind="stable")[:length]
        centre[moves], seen[moves] = filled(median(np.take_along_axis(own, earliest, axis=0))), length
    return Level(value=centre, slope=slope, gain=gain, seen=seen, reach=REACH * size)


def fit_level(values: np.ndarray, may_move: np.ndarray) -> Level:
    centred = values - filled(median(values))
    bound = 2 * REACH * typical_size(centred)
    return level_with_gain(values, _gain(np.clip(centred, -bound, bound) / bound) * may_move)
