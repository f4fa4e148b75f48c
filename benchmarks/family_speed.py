"""HC on each family's CUSUM and GLR at N = 10,000: null simulation on one core, beside normal streams and NumPy."""

import time
from dataclasses import replace
from functools import partial

import numpy as np
import numpy_versions as plain
from kernels import CUSUM, GLR, ours, table_of, theirs

from hcwatch.chain.statistics.laws.by_law import law_of_each_stream
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.sources.change import ChangeSize
from hcwatch.sources.families.spec import SPREAD, FamilySpec, PartSpec, values_by_stream

N_STREAMS, RATIO, TURNS = 10_000, 1.8, 5


def part(name: str, **parameters: object) -> PartSpec:
    return PartSpec(name, tuple(parameters.items()))


POISSON = {
    "Poisson, rate 2": part("poisson", rate=2.0),
    "Poisson, rate 0.1": part("poisson", rate=0.1),
    "Poisson, 10,000 rates from 0.1 to 10": part("poisson", rate=(SPREAD, 0.1, 10.0)),
    "Poisson, 10,000 rates from 1 to 1,000": part("poisson", rate=(SPREAD, 1.0, 1000.0)),
}
OTHERS = {
    "negative binomial, rate 2, size 1": part("negative_binomial", rate=2.0, size=1.0),
    "Bernoulli, p 0.1": part("bernoulli", p=0.1),
    "exponential": part("exponential", mean=1.0),
    "variance": part("variance", sd=1.0),
}
FAMILIES = {title: FamilySpec((own,)) for title, own in (POISSON | OTHERS).items()}
FAMILIES["a mix of the five"] = FamilySpec((POISSON["Poisson, rate 2"], *OTHERS.values()))


def numpy_nanoseconds(stream: StreamSpec) -> float:
    """For Poisson streams."""
    assert stream.family
    rates, table = values_by_stream(dict(stream.family.parts[0].parameters)["rate"], N_STREAMS), table_of(stream)
    rates = rates.item() if len(rates) == 1 else rates
    row_at, laws = table.row_at_each_time, law_of_each_stream(stream, N_STREAMS)

    def hc(steps: plain.Steps) -> plain.Steps:
        return plain.hc_by_law(plain.poisson_cusum(steps, rates, RATIO), table.neglogp, row_at, laws)

    return theirs(hc, N_STREAMS, 1, 500, draws=partial(plain.counts, rates=rates))


def seconds_of_the_table(stream: StreamSpec) -> float:
    began = time.perf_counter()
    table_of(stream)
    return time.perf_counter() - began


def least_nanoseconds(streams: list[StreamSpec], steps: int) -> np.ndarray:
    """They are timed in turn, since a shared machine's speed drifts."""
    return np.min([[ours(["hc"], N_STREAMS, 1, steps, stream) for stream in streams] for _ in range(TURNS)], axis=0)


def report_cusum(cusum: StreamSpec) -> None:
    streams = [replace(cusum, family=family) for family in FAMILIES.values()]
    tables = [seconds_of_the_table(stream) for stream in streams]
    normal, *others = least_nanoseconds([CUSUM, *streams], 10_000)
    print(
        f"| HC on CUSUM | table, s | ns a stream-step | over normal, {normal:.2f} | NumPy | ratio |\n|---|" + "--:|" * 5
    )
    for title, stream, seconds, own in zip(FAMILIES, streams, tables, others, strict=True):
        slow = min(numpy_nanoseconds(stream) for _ in range(TURNS)) if title in POISSON else None
        beside = f"{slow:.0f} | {slow / own:.0f}" if slow else " | "
        print(f"| {title} | {seconds:.1f} | {own:.2f} | {own / normal:.1f} | {beside} |", flush=True)


def report_glr(glr: StreamSpec) -> None:
    titles = ["Poisson, rate 2", "Poisson, 10,000 rates from 0.1 to 10", *OTHERS]
    streams = [replace(glr, family=FAMILIES[title]) for title in titles]
    tables = [seconds_of_the_table(stream) for stream in streams]
    normal, *others = least_nanoseconds([GLR, *streams], 1000)
    print(f"\n| HC on GLR, window 200 | table, s | ns a stream-step | over normal, {normal:.0f} |\n|---|" + "--:|" * 3)
    for title, seconds, own in zip(titles, tables, others, strict=True):
        print(f"| {title} | {seconds:.1f} | {own:.0f} | {own / normal:.1f} |")


if __name__ == "__main__":
    cusum = StreamSpec("family_cusum", "exact", 1.0, n_streams=N_STREAMS, change=ChangeSize(ratio=RATIO))
    table_of(replace(cusum, family=FAMILIES["variance"], change=ChangeSize(ratio=4)))  # loads the kernels
    report_cusum(cusum)
    report_glr(StreamSpec("family_glr", "exact", window=200, two_sided=True, n_streams=N_STREAMS))
