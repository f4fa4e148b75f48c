"""Rows of the aggregated files. A file's columns are the fields of a dataclass, with the types that it annotates."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, ClassVar, NamedTuple, Self

import numpy as np

from hcwatch.study.planning.arms import Arm

# A row that holds arrays stands for as many rows as they are long.
Reals = Annotated[np.ndarray, float]
Wholes = Annotated[np.ndarray, int]
Flags = Annotated[np.ndarray, bool]


@dataclass
class Row:
    """A field that is itself a dataclass gives its own fields as columns. None and NaN are stored as null."""

    file: ClassVar[str]


@dataclass(frozen=True)
class ProcedureColumns:
    experiment: str
    procedure: str  # its label
    method: str  # its name
    statistic: str | None
    n_streams: int


@dataclass(frozen=True)
class ArmColumns(ProcedureColumns):
    """The columns that say whose row it is."""

    n_affected: int | None
    change_time: int
    beta: float | None
    shift: float | None
    r: float | None
    sigma: float
    target_arl: float

    @classmethod
    def of(cls, arm: Arm) -> Self:
        cell = arm.cell
        return cls(
            experiment=arm.name,
            procedure=arm.entry.label,
            method=arm.entry.name,
            statistic=cell.statistic,
            n_streams=cell.n_streams,
            n_affected=cell.n_affected,
            change_time=cell.change_time,
            beta=cell.beta,
            shift=cell.shift,
            r=cell.r,
            sigma=cell.sigma,
            target_arl=cell.target_arl,
        )


@dataclass
class ExperimentRow(Row):
    """The config is as given, and the settings have every default. They and the versions are JSON."""

    file = "experiments"
    experiment: str
    kind: str
    slug: str
    config: str
    settings: str
    versions: str
    seed: int


@dataclass
class JobRow(Row):
    file = "jobs"
    job: str
    rule: str
    seconds: float
    estimated_seconds: float
    megabytes: float
    estimated_megabytes: float
    finished: float


class Estimate(NamedTuple):
    value: float
    se: float


def mean_and_error(values: np.ndarray) -> Estimate:
    """The mean and s / sqrt(n); NaN where there are too few values."""
    mean = float(values.mean()) if len(values) else math.nan
    error = float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else math.nan
    return Estimate(mean, error)


def noted(notes: Iterable[tuple[ProcedureColumns, str]]) -> list[str]:
    """A warning for each note, which names all the procedures that share it on one statistic and size."""
    labels: dict[str, list[str]] = {}
    for arm, note in notes:
        on = f" on {arm.statistic}" if arm.statistic else ""
        labels.setdefault(f"{on} at N = {arm.n_streams}: {note}", []).append(arm.procedure)
    return [", ".join(dict.fromkeys(own)) + text for text, own in labels.items()]
