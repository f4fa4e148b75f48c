"""Each family by SciPy, and the twins of the families' kernels. Observations are steps by streams."""

import numpy as np
import plain
from scipy import special, stats


def law(name, ratio=1.0, rate=None, size=None, p=None, mean=1.0, sd=1.0):
    """Of one value, after a change by the ratio. For a normal mean, that is exp(shift)."""
    match name:
        case "poisson":
            return stats.poisson(rate * ratio)
        case "negative_binomial":
            return stats.nbinom(size, size / (size + rate * ratio))
        case "bernoulli":
            return stats.bernoulli(p * ratio / (1 - p + p * ratio))
        case "exponential":
            return stats.expon(0, mean * ratio)
        case "variance":
            return stats.norm(0, sd * ratio)
    return stats.norm(np.log(ratio), 1)


def log_likelihood_ratios(x, name, ratio, **parameters):
    after, before = (law(name, each, **parameters) for each in (ratio, 1.0))
    return after.logpmf(x) - before.logpmf(x) if hasattr(before.dist, "pmf") else after.logpdf(x) - before.logpdf(x)


def cusum(x, name, ratio, **parameters):
    return plain.cusum_scores(log_likelihood_ratios(x.astype(float), name, ratio, **parameters), 0)


def divergence(average, name, rate=None, size=None, p=None, mean=1.0, sd=1.0):
    """Of the member with that mean of the values, or of their squares, from the null; and whether it is a rise."""
    match name:
        case "poisson":
            return special.kl_div(average, rate), average > rate
        case "negative_binomial":
            return special.rel_entr(average, rate) - special.rel_entr(average + size, rate + size), average > rate
        case "bernoulli":
            return special.rel_entr(average, p) + special.rel_entr(1 - average, 1 - p), average > p
        case "exponential":
            return average / mean - 1 - np.log(average / mean), average > mean
        case "variance":
            return (average / sd**2 - 1 - np.log(average / sd**2)) / 2, average > sd**2
    return average**2 / 2, average > 0


def glr(x, name, window, two_sided=True, **parameters):
    sufficient, scores = x.astype(float) ** (2 if name == "variance" else 1), []
    for t in range(1, len(x) + 1):
        sums = np.cumsum(sufficient[max(t - window, 0) : t][::-1], axis=0)
        lengths = np.arange(1, len(sums) + 1)[:, None]
        nats, is_a_rise = divergence(sums / lengths, name, **parameters)
        scores.append(np.sqrt(2 * np.max(lengths * nats * (is_a_rise | two_sided), axis=0).clip(0)))
    return np.array(scores)


def deviance_residuals(x, name, **parameters):
    nats, is_a_rise = divergence(x.astype(float) ** (2 if name == "variance" else 1), name, **parameters)
    return np.where(is_a_rise, 1, -1) * np.sqrt(2 * nats.clip(0))


def _exponentials(first, second):
    u = plain.uniforms(first, second) / 2
    return np.where(second.view(np.int32) > 0, -np.log(u), -np.log1p(-u))


def exponentials(words, count):
    return _exponentials(*plain.xoshiro128p(words, count // 8).reshape(-1, 2, 16).transpose(1, 0, 2)).ravel()


def scaled_normals(words, count):
    first, second, third, fourth = plain.xoshiro128p(words, count // 4).reshape(-1, 4, 16).transpose(1, 0, 2)
    size = np.sqrt(2 * _exponentials(first, second)) * np.sin(np.pi / 2 * plain.uniforms(third, fourth))
    return (size * (1.0 - 2.0 * (fourth >> 31))).ravel()


def alias_draws(words, n_rows, tables):
    word = plain.xoshiro128p(words, n_rows * len(tables.least) // 16).reshape(n_rows, -1).astype(np.int64)
    column, rest = np.divmod(word, 2 ** tables.spare_bits.astype(np.int64))
    place = tables.firsts + 2 * column
    return np.where(rest < tables.entries.view(np.uint32)[place], column, tables.entries[place + 1]) + tables.least - 1


def alias_weights(entries):
    """How many of the 2^32 words give each column of one table."""
    cuts, aliases = entries.view(np.uint32)[::2].astype(np.int64), entries[1::2].astype(int)
    return cuts + np.bincount(aliases, 2**32 // len(cuts) - cuts, len(cuts)).astype(np.int64)


def first_crossings(masses, cells, shares, floors):
    """For one level."""
    walks, chances = np.ones(1), []
    for cell, share, floor in zip(cells, shares, floors, strict=True):
        walks = np.convolve(walks, masses)
        places = np.arange(len(walks))
        crossing = (places > cell) + share * (places == cell)
        chances.append(walks @ crossing)
        walks *= (1 - crossing) * (places >= floor)
    return chances
