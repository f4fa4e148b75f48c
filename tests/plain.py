"""Every kernel's twin: the formula in plain double-precision NumPy. Observations are steps by streams."""

import math

import numpy as np
from scipy import special

from hcwatch.kernels.lookup import NODES


def uniforms(first, second):
    return (first >> 1) / 2**31 + ((second & 0xFF) + 0.5) / 2**39


def xoshiro128p(words, count):
    """Blackman and Vigna's generator on each lane: count by lanes."""
    s = [part.copy() for part in words.reshape(4, -1)]
    out = []

    def rotate(x, k):
        return (x << np.uint32(k)) | (x >> np.uint32(32 - k))

    for _ in range(count):
        out.append(s[0] + s[3])
        t = s[1] << np.uint32(9)
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= t
        s[3] = rotate(s[3], 11)
    return np.array(out)


def normals(words, count):
    first, second = xoshiro128p(words, count // 16).reshape(-1, 2, 16).transpose(1, 0, 2)
    radius = np.sqrt(-2 * np.log(uniforms(first, second)))
    angle = np.pi * ((second >> 9) / 2**23 - 0.5)
    sign = 1.0 - 2.0 * ((second >> 8) & 1)
    return np.stack([radius * np.sin(angle), sign * radius * np.cos(angle)], axis=1).ravel()


def cusum_scores(x, shift):
    walk = np.vstack([np.zeros(x.shape[1]), np.cumsum(x.astype(float) - shift / 2, axis=0)])
    return (walk - np.minimum.accumulate(walk))[1:]


def window_scores(x, window):
    """For each step, W by window length and stream."""
    for t in range(1, len(x) + 1):
        sums = np.cumsum(x[max(t - window, 0) : t][::-1], axis=0, dtype=float)
        yield sums / np.sqrt(np.arange(1, len(sums) + 1))[:, None]


def glr_scores(x, window, two_sided):
    return np.array([(abs(w) if two_sided else np.maximum(w, 0)).max(axis=0) for w in window_scores(x, window)])


def wlcusum(x, window):
    """Y_t."""
    level, levels = np.zeros(x.shape[1]), []
    for t, row in enumerate(x):
        theta = x[max(t - window, 0) : t].sum(axis=0, dtype=float) / window
        level = np.maximum(level + theta * row - theta**2 / 2, 0)
        levels.append(level)
    return np.array(levels)


def tilted(noise, window, follows, drift):
    """The observations follows theta + drift + noise, and each theta."""
    x, theta = np.zeros((2, *noise.shape))
    for t, row in enumerate(noise):
        theta[t] = x[max(t - window, 0) : t].sum(axis=0) / window
        x[t] = follows * theta[t] + drift + row
    return x, theta


def neglogp(scores, table):
    rows = [np.interp(row, NODES, table[min(t, len(table) - 1)]) for t, row in enumerate(scores)]
    return np.where(scores > 0, rows, 0)


def _ordered(neglogp, alpha0):
    n = neglogp.shape[1]
    top = max(1, int(alpha0 * n + 1e-9))
    return np.sort(np.exp(-neglogp), axis=1)[:, :top], np.arange(1, top + 1) / n, n


def hc(neglogp, alpha0=0.2):
    p, share, n = _ordered(neglogp, alpha0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(p < 1, math.sqrt(n) * (share - p) / np.sqrt(p * (1 - p)), -np.inf).max(axis=1)


def hc_2008(neglogp, alpha0=0.2):
    p, share, n = _ordered(neglogp, alpha0)
    return np.where(p < 1, math.sqrt(n) * (share - p) / np.sqrt(share * (1 - share)), -np.inf).max(axis=1)


def berk_jones(neglogp, alpha0=0.2):
    p, share, n = _ordered(neglogp, alpha0)
    return np.where(p < share, n * (special.rel_entr(share, p) + special.rel_entr(1 - share, 1 - p)), 0).max(axis=1)


def logp_min(neglogp):
    return neglogp.max(axis=1)


def logp_sum(neglogp):
    return neglogp.sum(axis=1)


def ssbh(neglogp):
    p, share, _ = _ordered(neglogp, 1)
    return -(p / share).min(axis=1)


def chen_chan(neglogp):
    n, p = neglogp.shape[1], np.exp(-neglogp)
    lambda2 = math.sqrt(math.log(20_000) / math.log(math.log(20_000)))
    g1, g2 = 1 / (p * (2 + neglogp) ** 2) - 0.5, p**-0.5 - 2
    return np.log(1 + math.log(n) / n * g1 + lambda2 / math.sqrt(n * math.log(n)) * g2).sum(axis=1)


def adaptive(neglogp, table, shares, log_weights):
    p = np.exp(-np.minimum(neglogp, 60))
    above_zero = np.exp(-table[np.minimum(np.arange(len(p)), len(table) - 1), :1].astype(float))
    h = np.where(neglogp > 0, 0.5 / np.sqrt(p), (1 - np.sqrt(above_zero)) / (1 - above_zero))
    parts = [np.log(np.mean(1 / p, axis=1)), *(np.log(1 - e + e * h).sum(axis=1) for e in shares)]
    return special.logsumexp(np.column_stack(parts) + log_weights, axis=1)


def _mixture(x, window, log_ratio, p0):
    p0 = x.shape[1] ** -0.5 if p0 is None else p0
    with np.errstate(divide="ignore"):
        rest = np.log1p(-p0)
    terms = (np.logaddexp(rest, math.log(p0) + log_ratio(w)) for w in window_scores(x, window))
    return np.array([each.sum(axis=1).max() for each in terms])


def xs(x, window=200, p0=None):
    return _mixture(x, window, lambda w: np.maximum(w, 0) ** 2 / 2, p0)


def chan(x, window=200, p0=None):
    return _mixture(x, window, lambda w: math.log(2 * (math.sqrt(2) - 1)) + np.maximum(w, 0) ** 2 / 4, p0)


def oracle(x, shift, n_affected, window):
    def log_ratio(w):
        lengths = np.arange(1, len(w) + 1)[:, None]
        return shift * w * np.sqrt(lengths) - lengths * shift**2 / 2

    return _mixture(x, window, log_ratio, n_affected / x.shape[1])


def mei(x, shift, top=None):
    return shift * np.sort(cusum_scores(x, shift), axis=1)[:, -(top or x.shape[1]) :].sum(axis=1)


def multiscale(x, design):
    """The lengths, strengths, shares and weights are the design's."""
    steps, n_streams = x.shape
    sums, times = np.vstack([np.zeros(n_streams), np.cumsum(x, axis=0, dtype=float)]), np.arange(1, steps + 1)

    def log_ratio(s, z):
        return (np.logaddexp(z * s, -z * s) - np.log(2) if design.two_sided else z * s) - z**2 / 2

    terms = []
    for length, log_weights in zip(design.lengths, design.log_weights.T, strict=True):
        computed_at = times - times % (1 + length // 32)
        s = (sums[computed_at] - sums[np.maximum(computed_at - length, 0)]) / np.sqrt(length)
        logs = [
            np.logaddexp(np.log1p(-p), np.log(p) + log_ratio(s, z)).sum(axis=1)
            for z, p in zip(design.strengths, design.shares, strict=True)
        ]
        logs.append(log_ratio(s.sum(axis=1) / np.sqrt(n_streams), np.sqrt(20)))
        terms += list(np.where(computed_at > 0, logs + log_weights[:, None], -np.inf))
    return np.logaddexp.reduce(terms, axis=0)


def cws(x):
    """Each scale and stream keeps its own tail, with nothing shared."""
    n = x.shape[1]
    sizes = 1 / np.sqrt(2.0 ** np.arange(int(math.log2(n)) + 2) * math.log2(2 * n))
    scales = np.concatenate([sizes, -sizes])[:, None]
    sums, lengths, own, out = np.zeros((len(scales), n, n)), np.zeros((len(scales), n)), np.arange(n), []
    for row in x:
        sums += row
        lengths += 1
        value = scales * sums[:, own, own] - scales**2 * lengths / 2
        sums[value <= 0], lengths[value <= 0] = 0, 0
        squares = sums**2 / np.maximum(lengths, 1)[:, :, None]
        squares[:, own, own] = 0
        sparse = np.where(squares > 2 * math.log(n), squares, 0)
        out.append([max(value.max(), 0), squares.sum(axis=2).max(), sparse.sum(axis=2).max()])
    return np.array(out)


def passage_weights(noise, n_paths, drifts, boundary, two_sided):
    """The sum over walks of the weight at their first passage, by step and node."""
    noise, total = iter(noise), np.zeros((len(boundary), len(NODES)))
    for path in range(n_paths):
        walk, reached = 0.0, np.zeros(len(NODES), bool)
        for k, (offset, scale, far) in enumerate(boundary):
            walk += drifts[path % len(drifts)] + next(noise)
            score = ((abs(walk) if two_sided else walk) - offset) * scale
            newly = (score > NODES) & ~reached
            total[k, newly] += 1 / np.mean(np.exp(drifts * walk - drifts**2 * (k + 1) / 2))
            reached |= newly
            if score > far:
                break
    return total


def student_t(words, count, df):
    """Bailey's polar method at a variance of 1, from the bits that the normals use."""
    first, second = xoshiro128p(words, 2 * count).reshape(count, 2, -1).transpose(1, 0, 2)
    uniform = uniforms(first, second)
    return np.sqrt((df - 2) * np.expm1(-2 / df * np.log(uniform))) * np.sin(np.pi * ((second >> 9) / 2**23 - 0.5))


def ar1(normals, phi):
    x = normals.astype(float)
    for t in range(1, len(x)):
        x[t] = phi * x[t - 1] + math.sqrt(1 - phi**2) * x[t]
    return x


def equicorrelated(normals, rho):
    """By the symmetric square root of the covariance matrix."""
    n = normals.shape[1]
    values, vectors = np.linalg.eigh((1 - rho) * np.eye(n) + rho)
    return normals @ (vectors * np.sqrt(values)) @ vectors.T
