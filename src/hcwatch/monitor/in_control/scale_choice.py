"""Which scale suits each stream, by how its noise grew with its expected value in training."""

import numpy as np

from hcwatch.monitor.in_control.course import Course, fit_course
from hcwatch.monitor.in_control.robust import (
    filled,
    has_light_tails,
    in_blocks,
    known,
    mean,
    median,
    rows_per_independent_value,
)
from hcwatch.monitor.in_control.scales import Scales

_POWERS = {"root": 0.5, "log": 1.0}  # the noise is in proportion to this power of the expected value
_CLEAR_GAIN, _CLEAR_GAIN_A_ROW = 8, 0.02  # in log likelihood, over the linear scale
_NEED_IF_WILD = {"root": np.inf, "log": 5}  # a factor on that gain
_BENEFIT_OF_THE_DOUBT = 2  # for the logarithm of a stream that grows steadily
_LEAST_RATE_FOR_A_ROOT = 2
_FEWEST_VALUES = 60


def _excess(residuals: np.ndarray, variance: np.ndarray, per_unit: np.ndarray) -> np.ndarray:
    """d such that the residuals have `variance` + d `per_unit`, or 0 if they are not clearly overdispersed.

    Successive differences leave out what changes slowly, which the level and the whitening take care of.
    """
    halves = np.diff(residuals, axis=0) ** 2 / 2
    expected, unit = (np.where(np.isnan(halves), np.nan, each[1:] + each[:-1]) / 2 for each in (variance, per_unit))
    excess, count = filled(mean(halves - expected)), np.maximum(known(halves), 1)
    error = np.sqrt((3 * filled(mean(expected**2)) + filled(mean(expected))) / count)
    return np.where(excess > 4 * error, excess / np.maximum(filled(mean(unit)), 1e-300), 0)


def _dispersion(counts: np.ndarray, rates: np.ndarray) -> np.ndarray:
    return _excess(counts - rates, rates, rates**2)


def first_scales(raw: np.ndarray, wholes: np.ndarray, kinds: np.ndarray) -> Scales:
    """Before any cycle or level is known."""
    scales = Scales.of_kinds(kinds, np.zeros(len(kinds)))
    counts, shares = kinds == "poisson", kinds == "share"
    scales.anchor[counts] = filled(mean(raw[:, counts])) + 0.5 / np.maximum(known(raw[:, counts]), 1)
    if shares.any():
        trials = np.where(np.isnan(raw[:, shares]), np.nan, wholes[:, shares])
        parts = raw[:, shares] * trials
        scales.anchor[shares] = usual = (filled(parts).sum(axis=0) + 0.5) / (filled(trials).sum(axis=0) + 1)
        variance = trials * usual * (1 - usual)
        scales.dispersion[shares] = np.minimum(_excess(parts - trials * usual, variance, variance * (trials - 1)), 1)
    return scales


def _expected(raw: np.ndarray, scales: Scales, positions: np.ndarray, periods: list[float]) -> np.ndarray:
    """Each value's forecast, had the streams been watched on these scales."""
    values = scales(raw)
    course = fit_course(raw, values, positions, np.ones(raw.shape[1], bool), periods)
    return scales.inverse(values - course.deviations)


def _misfit(raw: np.ndarray, expected: np.ndarray, power: float) -> np.ndarray:
    """Minus the log likelihood a value, of Laplace errors whose size is in proportion to expected^power.

    Errors are in the stream's own units on every scale, so skew alone speaks for none.
    """
    sizes = np.maximum(expected, 0.01 * mean(raw)) ** power + 0 * expected
    return np.log(mean(np.abs(raw - expected) / sizes) + 1e-300) + mean(np.log(sizes))


def _grows_steadily(raw: np.ndarray) -> np.ndarray:
    sixths = median(in_blocks(raw, len(raw) // 6)[-6:].swapaxes(0, 1))
    return np.diff(sixths, axis=0).min(axis=0) > 0


def _choose_powers(raw: np.ndarray, positions: np.ndarray, course: Course, streams: np.ndarray, scales: Scales) -> None:
    own, slope = np.ascontiguousarray(raw[:, streams]), course.level.slope[streams]
    lowest, count = np.fmin.reduce(own), known(course.deviations[:, streams])
    floor = np.where(lowest > 0, lowest / np.where(slope < 0, 100, 2), 1)
    linear = _misfit(own, own - course.deviations[:, streams], 0)
    plain_need = np.maximum(_CLEAR_GAIN / count, _CLEAR_GAIN_A_ROW)
    grows, gains = (slope > 0) & _grows_steadily(own), {"linear": np.zeros(len(streams))}
    for form, power in _POWERS.items():
        tried = Scales(np.full(len(streams), form), floor, 0 * floor)
        expected = _expected(own, tried, positions, course.periods)
        errors, gain = tried(own) - tried(expected), linear - _misfit(own, expected, power)
        needed = plain_need * np.where(grows, 1, rows_per_independent_value(errors))
        # These scales magnify low values, which makes false alarms if a stream strays far there.
        is_tame = has_light_tails(np.where(expected <= median(expected), np.abs(errors), np.nan))
        gains[form] = gain - needed * np.where(grows | is_tame, 1, _NEED_IF_WILD[form])
    # Growth will take the stream to levels that training did not show, and there a logarithm is the safer guess.
    gains["log"] += (plain_need + _BENEFIT_OF_THE_DOUBT / count) * grows
    gains["log"][lowest <= 0] = -np.inf
    scales.forms[streams] = np.array([*gains])[np.nan_to_num([*gains.values()], nan=-np.inf).argmax(axis=0)]
    scales.anchor[streams] = floor


def better_scales(
    raw: np.ndarray, positions: np.ndarray, kinds: np.ndarray, first: Scales, course: Course
) -> Scales | None:
    """From the course on the first scales; None if those are right."""
    scales = first.only(np.arange(len(kinds)))
    may_scale = course.varies & (known(raw) >= _FEWEST_VALUES) & (np.fmin.reduce(raw) >= 0)
    if len(streams := np.flatnonzero(may_scale & (kinds == "mean"))):
        _choose_powers(raw, positions, course, streams, scales)
    counts = kinds == "poisson"
    rooted = counts & may_scale & (first.anchor >= _LEAST_RATE_FOR_A_ROOT)
    scales.forms[rooted] = "anscombe"
    if rooted.any():
        own = np.ascontiguousarray(raw[:, rooted])
        scales.dispersion[rooted] = _dispersion(
            own, _expected(own, scales.only(np.flatnonzero(rooted)), positions, course.periods)
        )
    own = raw[:, counts & ~rooted]
    scales.dispersion[counts & ~rooted] = _dispersion(own, first.anchor[counts & ~rooted] + 0 * own)
    is_same = (scales.forms == first.forms).all() and (scales.dispersion == first.dispersion).all()
    return None if is_same else scales.only(np.arange(len(kinds)))
