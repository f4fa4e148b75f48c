"""Polynomial exp, log, sine, cosine and normal quantile on lanes. A call to libm would run one lane at a time."""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from hcwatch.kernels.jit import inline
from hcwatch.kernels.lanes import Lanes, bits_of, from_bits, maximum, repeat, signed_value, sqrt, total

LN2 = math.log(2)
LOG2E = 1 / LN2
ONE_BITS = 0x3F800000
MANTISSA_BITS = 0x007FFFFF
_SIGN_AND_EXPONENT_BITS = 0xFF800000
_ROOT_HALF_BITS = 0x3F3504F3
_ROUNDER = 1.5 * 2**23  # adding it leaves the nearest integer in a float32's low bits


def _fit(function: Callable[[np.ndarray], np.ndarray], degree: int, low: float, high: float) -> tuple:
    """Coefficients of the Chebyshev interpolant, highest power first."""
    interpolant = Chebyshev.interpolate(function, degree, (low, high)).convert(kind=Polynomial)
    return tuple(np.float32(coefficient) for coefficient in interpolant.coef[::-1])


def _normal_quantiles(depths: np.ndarray) -> np.ndarray:
    """The z that is exceeded with the chance exp(-depth^2 / 2)."""
    return np.array([-NormalDist().inv_cdf(tail) for tail in np.exp(-(depths**2) / 2)])


_LEAST_TAIL, _MIDDLE_DEPTH = 1e-13, 4.0
_QUANTILE = _fit(lambda x: _normal_quantiles(x + _MIDDLE_DEPTH), 11, -2.83, 3.74)
_EXP2 = _fit(lambda x: np.expm1(LN2 * x) / x, 3, -0.5, 0.5)
_LOG2 = _fit(lambda x: np.log1p(x) / x / LN2, 7, math.sqrt(0.5) - 1, math.sqrt(2) - 1)
_SINE = _fit(lambda square: np.sin(np.pi * np.sqrt(square)) / np.sqrt(square), 4, 0, 0.25)
_COSINE = _fit(lambda square: np.cos(np.pi * np.sqrt(square)), 4, 0, 0.25)


@inline
def _horner(coefficients: tuple, x: Lanes) -> Lanes:
    value = repeat(coefficients[0])
    for coefficient in coefficients[1:]:
        value = value * x + coefficient
    return value


@inline
def exp2(x: Lanes) -> Lanes:
    """2^x for |x| <= 125, with relative error below 1e-5, and exact at integers."""
    rounded = x + _ROUNDER
    fraction = x - (rounded - _ROUNDER)
    return from_bits(bits_of(_horner(_EXP2, fraction) * fraction + 1.0) + (bits_of(rounded) << 23))


@inline
def exp2_less_one(x: Lanes) -> Lanes:
    """2^x - 1 for 0 <= x <= 125, with relative error below 4e-5 however small x is."""
    rounded = x + _ROUNDER
    fraction, power = x - (rounded - _ROUNDER), from_bits((bits_of(rounded) << 23) + ONE_BITS)
    return _horner(_EXP2, fraction) * fraction * power + (power - 1.0)


@inline
def scaled_log2(x: Lanes, factor: float) -> Lanes:
    """`log2` times a constant, which the compiler folds into the coefficients."""
    exponent = (bits_of(x) - _ROOT_HALF_BITS) & _SIGN_AND_EXPONENT_BITS
    excess = from_bits(bits_of(x) - exponent) - 1.0
    value = repeat(_LOG2[0] * factor)
    for coefficient in _LOG2[1:]:
        value = value * excess + coefficient * factor
    return value * excess + signed_value(exponent) * (factor * 2.0**-23)


@inline
def log2(x: Lanes) -> Lanes:
    """log2 of a positive normal float, with relative error below 1e-6."""
    return scaled_log2(x, 1.0)


@inline
def sine_cosine(half_turns: Lanes) -> tuple[Lanes, Lanes]:
    """sin and cos of pi x for |x| <= 1/2, with error below 1e-6."""
    square = half_turns * half_turns
    return _horner(_SINE, square) * half_turns, _horner(_COSINE, square)


@inline
def upper_quantile(tail: Lanes) -> Lanes:
    """The standard normal's z with P(Z > z) = tail, from 1e-13 to 1/2, with an error below 2e-4."""
    depth = sqrt(scaled_log2(maximum(tail, _LEAST_TAIL), -2 * LN2))
    return _horner(_QUANTILE, depth - _MIDDLE_DEPTH)


@inline
def empty_product() -> tuple[Lanes, Lanes]:
    """A product kept as mantissas and exponents: a sum of logarithms at the cost of multiplications."""
    return repeat(1.0), repeat(0)


@inline
def multiply(product: tuple[Lanes, Lanes], factor: Lanes) -> tuple[Lanes, Lanes]:
    """The product times a positive factor, with its mantissas brought back between 1 and 2."""
    mantissas, exponents = product
    bits = bits_of(mantissas * factor)
    return from_bits((bits & MANTISSA_BITS) | ONE_BITS), exponents + ((bits >> 23) - 127)


@inline
def log_of(product: tuple[Lanes, Lanes]) -> float:
    """The natural logarithm of the product over all lanes."""
    mantissas, exponents = product
    return LN2 * (np.float64(total(log2(mantissas))) + np.float64(total(signed_value(exponents))))
