"""Null simulation on one core, random draws included, against NumPy."""

import os
import platform
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
import numpy_versions as plain
from multitest import MultiTest

from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.chain.statistics.laws.building import build_table
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.simulation.trials import Simulator
from hcwatch.sources.noise.base import NoiseSpec
from hcwatch.sources.scenario import Scenario

CUSUM = StreamSpec("cusum", "exact", 1.0)
GLR = StreamSpec("glr", "monte_carlo", window=200, two_sided=True, paths=100_000, seed=1)
WLCUSUM = StreamSpec("wlcusum", "monte_carlo", window=200, paths=100_000, seed=1, table_windows=3)
SEVEN = ["hc", "hc_2008", "berk_jones", "logp_min", "logp_sum", "ssbh", "chen_chan"]
NOISES = [
    NoiseSpec("ar1", (("phi", 0.5),)),
    NoiseSpec("equicorrelated", (("rho", 0.3),)),
    NoiseSpec("student_t", (("df", 5.0),)),
]
GROWTH = [
    ("hc", 10_000, 5, 5000),
    ("hc", 10_000, 50, 5000),
    ("hc", 10_000, 5, 50_000),
    ("hc", 1_000_000, 1, 5000),
    ("multiscale", 10_000, 1, 5000),
    ("multiscale", 10_000, 1, 50_000),
]
REPEATS = 3

table_of = cache(build_table)


def best_seconds(work: Callable[[], object]) -> float:
    def once() -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return min(once() for _ in range(REPEATS))


def ours(
    names: list[str],
    n_streams: int,
    trials: int,
    steps: int,
    stream: StreamSpec = CUSUM,
    noise: NoiseSpec | None = None,
    **parameters: str,
) -> float:
    """Nanoseconds for a stream's step."""
    procedures = [ProcedureSpec.of(name, stream, **parameters) for name in names]
    tables = {stream: table_of(stream)} if procedures[0].stream else {}
    simulator = Simulator(Scenario(1, "null", n_streams, noise=noise, family=stream.family), procedures, tables)
    simulator.records(0, 4)
    seconds = best_seconds(lambda: deque((simulator.records(k, steps) for k in range(trials)), maxlen=0))
    return 1e9 * seconds / (n_streams * trials * steps)


def theirs(
    version: Callable, n_streams: int, trials: int, steps: int, skipped: int = 0, draws: Callable = plain.draws
) -> float:
    """The same for a NumPy version. Steps that only fill its window are not timed."""

    def once() -> float:
        statistics = version(draws(trials, n_streams, skipped + steps))
        deque((next(statistics) for _ in range(skipped)), maxlen=0)
        began = time.perf_counter()
        deque(statistics, maxlen=0)
        return time.perf_counter() - began

    return 1e9 * min(once() for _ in range(REPEATS)) / (n_streams * trials * steps)


def hc_ratios() -> Iterator[tuple[str, float, float]]:
    """The work, our time, and NumPy's. They are timed in turn, since a shared machine's speed drifts."""
    table = build_table(CUSUM).neglogp

    def hc(steps: plain.Steps) -> Iterator:
        return plain.hc(plain.cusum(steps, 1.0), table)

    for name, n_streams, batched in [
        ("HC, N = 10,000", 10_000, 1),
        ("HC, N = 100 (NumPy batches 100 trials)", 100, 100),
    ]:
        turns = [
            (ours(["hc"], n_streams, 50_000 // n_streams, 5000), theirs(hc, n_streams, batched, 1000)) for _ in range(5)
        ]
        yield name, *np.min(turns, axis=0)


def ratios() -> Iterator[tuple[str, float, float]]:
    """The same for all work."""
    table, glr_table = build_table(CUSUM).neglogp, build_table(GLR).neglogp
    wlcusum_table = build_table(WLCUSUM).neglogp_by_time

    def hc_on_wlcusum(steps: plain.Steps) -> Iterator:
        return plain.hc(plain.wlcusum(steps, 200), wlcusum_table)

    def peer(steps: plain.Steps) -> Iterator:
        for (scores,) in plain.cusum(steps, 1.0):
            yield MultiTest(np.exp(-np.interp(scores, plain.NODES, table[-1]))).hc_dj2004(gamma=0.2)

    def seven(steps: plain.Steps) -> Iterator:
        return plain.seven(plain.cusum(steps, 1.0), table)

    large = ours(["hc"], 10_000, 20, 5000)
    yield from hc_ratios()
    yield "HC, N = 10,000, against multiple-hypothesis-testing", large, theirs(peer, 10_000, 1, 500)
    yield "Seven P-value procedures, N = 10,000", ours(SEVEN, 10_000, 6, 5000), theirs(seven, 10_000, 1, 1000)
    mixtures = theirs(lambda steps: plain.xs_and_chan(steps, 200), 10_000, 1, 40, skipped=200)
    yield "XS and Chan, N = 10,000", ours(["xs", "chan"], 10_000, 1, 5000), mixtures
    windowed = theirs(lambda steps: plain.hc(plain.glr(steps, 200), glr_table), 10_000, 1, 200, skipped=200)
    yield "HC on GLR, window 200, N = 10,000", ours(["hc"], 10_000, 1, 5000, GLR), windowed
    estimated = theirs(hc_on_wlcusum, 10_000, 1, 2000)
    yield "HC on WLCUSUM, window 200, N = 10,000", ours(["hc"], 10_000, 10, 5000, WLCUSUM), estimated
    yield "CWS, N = 1,000, 1,000 steps", ours(["cws"], 1000, 10, 1000), theirs(plain.cws, 1000, 1, 1000)


def in_own_process(name: str, n_streams: int, trials: int, steps: int) -> tuple[float, float]:
    """The nanoseconds for a stream's step, and the peak megabytes."""
    output = subprocess.check_output([sys.executable, __file__, name, *map(str, (n_streams, trials, steps))])
    nanoseconds, megabytes = map(float, output.split())
    return nanoseconds, megabytes


def report_noise() -> None:
    print("\n| HC at N = 10,000 under | ns a stream-step | over normal noise's |\n|---|--:|--:|")
    for noise in NOISES:
        normal, other = (ours(["hc"], 10_000, 20, 5000, noise=each) for each in (None, noise))
        print(f"| {noise.model} | {other:.2f} | {other / normal:.2f} of {normal:.2f} |", flush=True)


def report_ratios(timings: Iterator[tuple[str, float, float]]) -> None:
    print("| work | hcwatch, ns a stream-step | NumPy | ratio |\n|---|--:|--:|--:|")
    for name, fast, slow in timings:
        print(f"| {name} | {fast:.2f} | {slow:.1f} | {slow / fast:.1f} |", flush=True)


def report_avx2() -> None:
    """Only numba is restricted, and NumPy keeps all that the CPU has."""
    print("\nWith numba restricted to AVX2:\n", flush=True)
    environment = os.environ | {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    subprocess.run([sys.executable, __file__, "hc"], env=environment, check=True)


def report() -> None:
    report_ratios(ratios())
    print("\n| N = 10,000 | ns a stream-step | over XS's |\n|---|--:|--:|")
    xs = ours(["xs"], 10_000, 1, 5000)
    for name, parameters in [("multiscale", {}), ("multiscale", {"direction": "both"}), ("mei", {})]:
        nanoseconds = ours([name], 10_000, 1, 5000, **parameters)
        print(f"| {name} {parameters or ''} | {nanoseconds:.1f} | {nanoseconds / xs:.2f} of {xs:.1f} |", flush=True)
    print("\n| procedure | streams, trials, steps | ns a stream-step | peak MB |\n|---|---|--:|--:|")
    for name, *size in GROWTH:
        nanoseconds, megabytes = in_own_process(name, *size)
        print(f"| {name} | {' x '.join(f'{n:,}' for n in size)} | {nanoseconds:.2f} | {megabytes:.0f} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) == 1:
        report()
        report_noise()
        if platform.machine() == "x86_64":
            report_avx2()
    elif sys.argv[1:] == ["hc"]:
        report_ratios(hc_ratios())
    else:
        from hcwatch.files import peak_megabytes

        print(ours([sys.argv[1]], *map(int, sys.argv[2:])), peak_megabytes())
