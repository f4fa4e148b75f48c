"""Splitting and importance sampling against quadrature and against direct runs.

Name the parts to run, of: quadrature, direct, tilting, shaken, coverage. All take over an hour on one core.
"""

import math
import sys
import time
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import hcwatch
from hcwatch.chain.chain import Tables
from hcwatch.chain.procedures.registry import PROCEDURES, ProcedureSpec
from hcwatch.chain.statistics.laws.building import build_table
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.kernels.lookup import NODES
from hcwatch.simulation.alarm_probability import AlarmProbability
from hcwatch.simulation.calibration import Arl, Calibration, NullRuns, estimate_arl, warm_up_of
from hcwatch.simulation.splitting.effort import REPEATS, effort_for, repeats_for
from hcwatch.simulation.splitting.estimate import SplitRuns, calibrate_by_splitting
from hcwatch.simulation.splitting.repeats import simulate_repeats
from hcwatch.simulation.trials import Simulator
from hcwatch.sources.noise.base import NoiseSpec
from hcwatch.sources.scenario import Scenario

N_STREAMS = 100
CUSUM = StreamSpec("cusum", "exact", 1.0)
GLR = StreamSpec("glr", "monte_carlo", window=200, two_sided=True, paths=400_000, seed=1)
WLCUSUM = StreamSpec("wlcusum", "monte_carlo", window=200, paths=400_000, seed=1, table_windows=3)
NOISES = [NoiseSpec("student_t", (("df", 5.0),)), NoiseSpec("ar1", (("phi", 0.5),))]
NOISES.append(NoiseSpec("equicorrelated", (("rho", 0.3),)))


class Case(NamedTuple):
    name: str
    stream: StreamSpec = CUSUM
    noise: NoiseSpec | None = None
    n_streams: int = N_STREAMS
    n_affected: float = 5.0  # as the oracle is told

    @property
    def procedure(self) -> ProcedureSpec:
        told = {"shift": 1.0, "n_affected": self.n_affected} if self.name == "oracle" else {}
        return ProcedureSpec.of(self.name, self.stream, **PROCEDURES[self.name].defaults_at(self.n_streams) | told)

    @property
    def tables(self) -> Tables:
        return {self.stream: table_of(self.stream)} if self.procedure.stream else {}

    def __str__(self) -> str:
        on = f" on {self.stream.statistic}" if self.stream != CUSUM else ""
        return self.name + on + (f" under {self.noise.model}" if self.noise else "")


@cache
def table_of(stream: StreamSpec) -> PValueTable:
    return build_table(stream)


def exact_arl(threshold: float, shift: float = 1.0, steps: int = 600) -> float:
    """Of logp_min on CUSUM, first steps included: one stream's law is carried on Gauss-Legendre nodes."""
    table, drift = table_of(replace(CUSUM, shift=shift)).neglogp_by_time, shift / 2
    unit_nodes, unit_weights = np.polynomial.legendre.leggauss(120)
    levels, masses, hazards = np.zeros(1), np.ones(1), []
    for step in range(steps):
        bound = np.interp(threshold, table[min(step, len(table) - 1)], NODES)
        hazards.append(masses @ stats.norm.sf(bound - levels + drift))
        nodes = bound * (unit_nodes + 1) / 2
        inside = masses @ stats.norm.pdf(nodes - levels[:, None] + drift) * unit_weights * bound / 2
        levels, masses = np.append(0, nodes), np.append(masses @ stats.norm.cdf(drift - levels), inside)
        masses /= masses.sum()
    log_goes_on = N_STREAMS * np.log1p(-np.array(hazards))
    survival = np.exp(np.append(0, np.cumsum(log_goes_on)))
    return float(survival[:-1].sum() - survival[-1] / math.expm1(log_goes_on[-1]))


def sampled_glr_arl(threshold: float, window: int, n_paths: int = 40_000) -> Arl:
    """Of logp_min on a two-sided GLR whose -log P is W^2 / 2, with no ladder and none of our kernels.

    One stream's path is drawn given that one window passes the threshold at its last step. The hazard is the sum of
    those windows' chances, times the mean of 1{no window passed before} / (the windows that pass now).
    """
    random, bound, lengths = np.random.default_rng(1), math.sqrt(2 * threshold), np.arange(1, window + 1)
    paths, chosen = random.standard_normal((n_paths, 3 * window)), random.choice(lengths, n_paths)
    is_inside = np.arange(3 * window, 0, -1) <= chosen[:, None]
    wanted = stats.norm.isf(random.random(n_paths) * stats.norm.sf(bound)) * np.sqrt(chosen)
    paths += is_inside * ((wanted - (paths * is_inside).sum(axis=1)) / chosen)[:, None]
    sums = paths.cumsum(axis=1)
    passing = sum(np.abs(sums[:, window:] - sums[:, window - w : -w]) > bound * math.sqrt(w) for w in lengths)
    weights = ~passing[:, :-1].any(axis=1) / passing[:, -1]
    arl = 1 / (N_STREAMS * 2 * window * stats.norm.sf(bound) * weights.mean())
    return Arl(arl, arl * stats.sem(weights) / weights.mean(), n_paths)


def split(case: Case, target: float | AlarmProbability, seed: int = 1, repeats: int = REPEATS) -> Calibration:
    """On the draws that a study with this seed has."""
    scenario = Scenario(seed, "splitting", case.n_streams, noise=case.noise)
    effort = effort_for(case.procedure, case.noise, target)
    passages = [own for _, own in simulate_repeats(scenario, case.procedure, case.tables, effort, range(repeats))]
    return calibrate_by_splitting(SplitRuns.of(passages, effort), target)


def direct_runs(case: Case, n_trials: int, horizon: int) -> NullRuns:
    simulator = Simulator(Scenario(1, "null", case.n_streams, noise=case.noise), [case.procedure], case.tables)
    rows = np.array([(trial, *row) for trial in range(n_trials) for row in simulator.records(trial, horizon)[0].rows])
    warm_up = warm_up_of(case.procedure, case.noise)
    return NullRuns(n_trials, horizon, warm_up, *rows[:, :3].T.astype(int), rows[:, 3])


def counted_arl(runs: NullRuns, thresholds: np.ndarray) -> Arl:
    return estimate_arl(runs.stopping_times(thresholds), runs.horizon, runs.warm_up)


def z_score(found: Calibration, direct: Arl) -> float:
    """On the logarithm, with the errors of both."""
    error = math.hypot(found.arl.se / found.arl.value, direct.se / direct.value)
    return math.log(direct.value / found.arl.value) / error


def quadrature() -> None:
    print("| statistic | target | threshold | its true ARL over the target | stated error | core-seconds |")
    print("|---|--:|--:|--:|--:|--:|")
    glr = StreamSpec("glr", "asymptotic", window=16, two_sided=True)
    cases = [(CUSUM, 5000), (CUSUM, 1e6), *((replace(CUSUM, shift=shift), 1e8) for shift in (1.0, 2.0, 3.0, 4.0, 8.0))]
    for stream, target in [*cases, (glr, 1e8)]:
        split(Case("logp_min", stream), 2e4, repeats=4)
        began = time.process_time()
        found = split(Case("logp_min", stream), target)
        seconds, (threshold,) = time.process_time() - began, found.thresholds
        name = f"CUSUM, shift {stream.shift:g}" if stream.shift else "GLR, window 16"
        true = exact_arl(threshold, stream.shift) if stream.shift else sampled_glr_arl(threshold, 16).value
        cells = f"{threshold:.3f} | {true / target:.2f} | {found.arl.se / found.arl.value:.2f} | {seconds:.1f}"
        print(f"| {name} | {target:g} | {cells} |", flush=True)


def direct(only: Collection[str] = ()) -> None:
    print("| procedure | 5000: counted ARL over the target (error of both) | z | 1e5 | z |\n|---|--:|--:|--:|--:|")
    names = [name for name, procedure in PROCEDURES.items() if not procedure.learns]
    cases = [*map(Case, names), Case("hc", GLR), Case("hc", WLCUSUM), *(Case("hc", noise=each) for each in NOISES)]
    for case in (each for each in cases if str(each) in only or not only):
        runs, cells = direct_runs(case, 1000, 20_000), []
        for target in (5000, 1e5):
            found = split(case, target)
            arl = counted_arl(runs, found.thresholds)
            error = math.hypot(found.arl.se / found.arl.value, arl.se / arl.value)
            cells += [f"{arl.value / target:.2f} ({error:.2f})", f"{z_score(found, arl):+.1f}"]
        print(f"| {case} | {' | '.join(cells)} |", flush=True)


def tilting(n_streams: int = 1000, target: float = 5000) -> None:
    """Against 1000 runs of 2500 steps, with the repeats that a study takes in their place."""
    print("| procedure | error, counted | sampled | core-seconds, counted | sampled | counted ARL over the target |")
    print("|---|--:|--:|--:|--:|--:|")
    for case in (Case(name, n_streams=n_streams) for name in ("xs", "chan", "oracle")):
        began = time.process_time()
        runs = direct_runs(case, 1000, 2500)
        counted, found = time.process_time(), split(case, target, repeats=repeats_for(0.05))
        seconds = f"{counted - began:.0f} | {time.process_time() - counted:.1f}"
        arl = counted_arl(runs, found.thresholds)
        errors = [each.se / each.value for each in (arl, found.arl)]
        ratio = f"{arl.value / target:.2f} ({math.hypot(*errors):.2f})"
        print(f"| {case} | {errors[0]:.3f} | {errors[1]:.3f} | {seconds} | {ratio} |", flush=True)


class Largest:
    def __init__(self, n_streams: int) -> None:
        pass

    def update(self, observations: np.ndarray, pvalues: np.ndarray) -> float:
        return observations.max()


class Lognormal:
    def __init__(self, n_streams: int) -> None:
        pass

    def draw(self, rng: np.random.Generator, since: np.ndarray) -> np.ndarray:
        return rng.lognormal(size=since.shape)


def exponential_cusum_arl(threshold: float, ratio: float, n_streams: int, n_states: int = 1000) -> float:
    """Of the largest CUSUM, by Brook and Evans's Markov chain in its quasi-stationary law."""
    width = threshold / (n_states - 0.5)
    levels, step = np.arange(n_states) * width, stats.expon(-math.log(ratio), 1 - 1 / ratio)
    moves, law = np.diff(step.cdf(levels + width / 2 - levels[:, None]), prepend=0), np.eye(n_states)[0]
    for _ in range(300):
        law = law @ moves / (law @ moves).sum()
    return 1 / (n_streams * law @ step.sf(threshold - levels))


def standardised_arl(threshold: float, n_streams: int, n_training: int) -> float:
    """Of the largest value: the mean, over training sets, of 1 / the chance of an alarm."""
    random, shape = np.random.default_rng(1), (100_000, n_streams)
    deviations = np.sqrt(random.chisquare(n_training - 1, shape) / (n_training - 1))
    return np.mean(1 / stats.norm.sf(threshold * deviations + random.normal(0, n_training**-0.5, shape)).sum(axis=1))


def poisson_arl(threshold: float, rate: float, n_streams: int) -> float:
    """Of the largest count. The threshold is below an atom by a billionth of it, times the chance of an alarm there."""
    count = round(threshold)
    chance = np.clip((1 - threshold / count) * 1e9, 0, 1)
    return 1 / (n_streams * (stats.poisson.sf(count, rate) + chance * stats.poisson.pmf(count, rate)))


def leaps() -> dict[str, tuple[dict[str, Any], Callable[[float], float]]]:
    """The keys of charts whose alarms come in a step or two, each with its exact ARL at a threshold."""
    own, mei = {"procedure": Largest, "n_streams": 10}, {"procedure": "mei", "top": 1, "n_streams": 100}
    t = stats.t(5, scale=math.sqrt(3 / 5))
    return {
        "Hotelling": ({"procedure": "hotelling", "n_streams": 10}, lambda b: 1 / stats.chi2.sf(b, 10)),
        "CUSUM, exponential": (
            mei | {"family": "exponential", "assumed_ratio": 3},
            lambda b: exponential_cusum_arl(b, 3, 100),
        ),
        "own code, t": (own | {"noise": "student_t"}, lambda b: 1 / (10 * t.sf(b))),
        "own code, Poisson": (own | {"family": {"name": "poisson", "rate": 0.5}}, lambda b: poisson_arl(b, 0.5, 10)),
        "own code, own family": (own | {"family": Lognormal}, lambda b: 1 / (10 * stats.norm.sf(math.log(b)))),
        "own code, ranks": (
            own | {"family": "exponential", "filter": "ranks", "training": 200},
            lambda b: 1 / (10 * stats.norm.sf(b)),
        ),
        "own code, standardise": (
            own | {"filter": "standardise", "training": 500},
            lambda b: standardised_arl(b, 10, 500),
        ),
    }


def shaken(target: float = 1e8) -> None:
    print("| chart | threshold | its true ARL over the target | stated error | core-seconds |\n|---|--:|--:|--:|--:|")
    for name, (keys, exact) in leaps().items():
        began = time.process_time()
        chart = hcwatch.calibrate(**keys, target_arl=target, validation_trials=0, cores=1, progress=False)
        cells = f"{exact(chart.threshold) / target:.2f} | {chart.arl_se / chart.arl:.2f}"
        print(f"| {name} | {chart.threshold:.4g} | {cells} | {time.process_time() - began:.0f} |", flush=True)


def coverage() -> None:
    """The truth for logp_sum and chan is from direct runs with about 10,000 false alarms."""
    print("| procedure, target | seeds | 95 % intervals that cover | within one error | spread over stated error |")
    print("|---|--:|--:|--:|--:|")
    summed, windows = Case("logp_sum"), Case("chan", n_streams=30)
    runs = {case: direct_runs(case, 16_000, 5000) for case in (summed, windows)}
    for case, target, n_seeds in [
        (Case("logp_min"), 1e6, 200),
        (Case("logp_min", replace(CUSUM, shift=3.0)), 1e8, 100),
        (summed, 5000, 100),
        (windows, 5000, 100),
    ]:
        found = [split(case, target, seed) for seed in range(101, 101 + n_seeds)]
        levels = np.array([[each.low, each.thresholds, each.high] for each in found]).reshape(-1, 1)
        if case in runs:
            arls = [counted_arl(runs[case], level).value for level in levels]
        else:
            grid = np.linspace(levels.min(), levels.max(), 12)
            arls = np.exp(np.interp(levels, grid, np.log([exact_arl(each, case.stream.shift) for each in grid])))
        low, reached, high = np.reshape(arls, (-1, 3)).T
        z = np.log(reached / target) / [each.arl.se / each.arl.value for each in found]
        name = f"{case}, shift {case.stream.shift:g}" if case.name == "logp_min" else case
        cells = f"{np.sum((low <= target) & (target <= high))} | {np.sum(abs(z) <= 1)} | {np.sqrt(np.mean(z**2)):.2f}"
        print(f"| {name}, {target:g} | {n_seeds} | {cells} |", flush=True)


if __name__ == "__main__":
    for part in (quadrature, direct, tilting, shaken, coverage):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
