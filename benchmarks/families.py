"""Thresholds and delays in each family, and what a simulator written apart, in NumPy and SciPy, finds at them.

It has its own draws, likelihood ratios and procedures. Only the table of P-values is hcwatch's.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import numpy_versions as plain
import polars as pl
from scipy import stats

import hcwatch
from hcwatch.chain.statistics.laws.building import build_table
from hcwatch.chain.statistics.laws.by_law import law_of_each_stream
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.kernels.lookup import NODES
from hcwatch.sources.change import ChangeSize
from hcwatch.sources.families.spec import SPREAD, FamilySpec, PartSpec

N_STREAMS, N_AFFECTED, CHANGE_TIME = 24, 5, 61
PROCEDURES = ["hc", "logp_min", "mei"]


class Case(NamedTuple):
    parts: list[PartSpec]
    ratio: float
    laws: Callable[[Any], list]  # SciPy's for each part, given the ratio

    @property
    def entry(self) -> dict:
        def value(given: Any) -> Any:
            return {"from": given[1], "to": given[2]} if isinstance(given, tuple) else given

        return {"mix": [{"name": part.name} | {k: value(v) for k, v in part.parameters} for part in self.parts]}


def _poisson(rate: Any) -> PartSpec:
    return PartSpec("poisson", (("rate", rate),))


_VARIANCE, _EXPONENTIAL = PartSpec("variance", (("sd", 1.0),)), PartSpec("exponential", (("mean", 3.0),))
CASES = {
    "Poisson": Case([_poisson(2.0)], 1.8, lambda r: [stats.poisson(2 * r)]),
    "variance": Case([_VARIANCE], 2.0, lambda r: [stats.norm(0, r)]),
    "Poisson, a fall": Case([_poisson(4.0)], 0.5, lambda r: [stats.poisson(4 * r)]),
    "negative binomial": Case(
        [PartSpec("negative_binomial", (("rate", 5.0), ("size", 2.0)))],
        2.0,
        lambda r: [stats.nbinom(2, 2 / (2 + 5 * r))],
    ),
    "Bernoulli": Case([PartSpec("bernoulli", (("p", 0.2),))], 5.0, lambda r: [stats.bernoulli(r / (r + 4))]),
    "exponential, a fall": Case([_EXPONENTIAL], 0.3, lambda r: [stats.expon(0, 3 * r)]),
    "mix": Case(
        [_poisson((SPREAD, 1.0, 8.0)), _EXPONENTIAL, _VARIANCE],
        2.5,
        lambda r: [stats.poisson(np.geomspace(1, 8, 8) * r), stats.expon(0, 3 * r), stats.norm(0, r)],
    ),
}


def _log_density(law: Any, values: np.ndarray) -> np.ndarray:
    return law.logpmf(values) if hasattr(law.dist, "pmf") else law.logpdf(values)


def _increments(case: Case, rng: np.random.Generator, is_changed: np.ndarray) -> np.ndarray:
    """Log likelihood ratios of fresh values. Streams are the last axis."""
    parts = []
    for before, after, own in zip(
        case.laws(1), case.laws(case.ratio), np.dsplit(is_changed, len(case.parts)), strict=True
    ):
        values = before.rvs(own.shape, random_state=rng)
        if own.any():
            values = np.where(own, after.rvs(own.shape, random_state=rng), values)
        parts.append(_log_density(after, values) - _log_density(before, values))
    return np.dstack(parts)


def alarm_times(case: Case, thresholds: list[float], n_runs: int, n_affected: int) -> np.ndarray:
    """Procedures by runs. Every run goes on to its alarm."""
    change, family = ChangeSize(ratio=case.ratio), FamilySpec(tuple(case.parts))
    stream = StreamSpec("family_cusum", "exact", 1.0, n_streams=N_STREAMS, family=family, change=change)
    table, laws, rng = build_table(stream), law_of_each_stream(stream, N_STREAMS), np.random.default_rng(n_affected)
    is_smooth = np.repeat(
        [not hasattr(law.dist, "pmf") and case.ratio > 1 for law in case.laws(1)], N_STREAMS // len(case.parts)
    )
    is_affected = rng.random((n_runs, N_STREAMS)).argsort(axis=1) < n_affected
    times, runs, cusums, step = np.zeros((len(PROCEDURES), n_runs)), np.arange(n_runs), np.zeros(is_affected.shape), 0
    while len(runs):
        has_begun = step + np.arange(1, 21).reshape(-1, 1, 1) >= CHANGE_TIME
        for increments in _increments(case, rng, has_begun & is_affected[runs]):
            step, cusums = step + 1, np.maximum(cusums + increments, 0)
            row = table.neglogp[table.row_at(np.array(step))].reshape(-1, len(NODES))
            place = np.interp(4 * cusums, NODES, np.arange(len(NODES))).clip(max=len(NODES) - 2)
            low, high = row[laws, place.astype(int)], row[laws, place.astype(int) + 1]
            neglogp = np.sort((low + is_smooth * (place % 1) * (high - low)) * (cusums > 0))[:, ::-1]
            values = plain.hc_of_sorted(neglogp[:, : N_STREAMS // 5], N_STREAMS), neglogp[:, 0], cusums.sum(axis=1)
            for own, value, threshold in zip(times, values, thresholds, strict=True):
                own[runs[(own[runs] == 0) & (value > threshold + 1e-5)]] = step  # an atom may lie at the threshold
        is_waiting = ~times[:, runs].all(axis=0)
        runs, cusums = runs[is_waiting], cusums[is_waiting]
    return times


def compared(case: Case, target_arl: int, n_runs: int) -> pl.DataFrame:
    """Each procedure's ARL and delay by both simulators, and their differences in standard errors."""
    results = hcwatch.simulate(
        **{"family": case.entry, "ratio": case.ratio, "procedures": PROCEDURES, "target_arl": target_arl},
        **{"n_streams": N_STREAMS, "n_affected": N_AFFECTED, "change_time": CHANGE_TIME, "progress": False, "cores": 1},
        **{"null_trials": n_runs, "null_horizon": 4 * target_arl, "validation_trials": n_runs, "trials": n_runs},
    )
    frame = results.thresholds.join(
        results.delays.select("procedure", "edd", "edd_se"), on="procedure", maintain_order="left"
    )
    lengths, alarms = (
        alarm_times(case, frame["threshold"].to_list(), n_runs, affected) for affected in (0, N_AFFECTED)
    )
    for name, samples in [("arl", lengths), ("edd", [own[own >= CHANGE_TIME] - CHANGE_TIME + 1 for own in alarms])]:
        means, errors = np.transpose([(own.mean(), own.std(ddof=1) / math.sqrt(len(own))) for own in samples])
        z = (frame[name].to_numpy() - means) / np.hypot(frame[f"{name}_se"].to_numpy(), errors)
        frame = frame.with_columns(**{f"numpy_{name}": means, f"numpy_{name}_se": errors, f"{name}_z": z})
    return frame.select("procedure", "threshold", "^(numpy_)?arl(_se|_z)?$", "^(numpy_)?edd(_se|_z)?$")


if __name__ == "__main__":
    frames = [compared(case, 400, 4000).insert_column(0, pl.lit(name).alias("family")) for name, case in CASES.items()]
    with pl.Config(tbl_rows=-1, tbl_cols=-1, float_precision=2, tbl_width_chars=200):
        print(pl.concat(frames))
