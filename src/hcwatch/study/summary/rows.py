"""Rows of the aggregated files. A file's columns are the fields of a dataclass, with the types that it annotates."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np

from hcwatch.chain.filters.registry import NO_FILTER
from hcwatch.simulation.shares import share_error
from hcwatch.study.config.entries import title_of_entry
from hcwatch.study.planning.arms import Arm
from hcwatch.study.planning.cells import GRID_KEYS
from hcwatch.study.planning.source import is_set_as_it_is_used

# A row that holds arrays stands for as many rows as they are long.
Reals = Annotated[np.ndarray, float]
Wholes = Annotated[np.ndarray, int]
Flags = Annotated[np.ndarray, bool]
Texts = Annotated[np.ndarray, str]
# Marks a field whose columns follow all others, so that columns that are read by position stay in place.
LAST = {"place": 1}
AFTER_LAST = {"place": 2}  # and these follow those
OF_TRAINING = {"place": 3}
OF_LEARNERS = {"place": 4}
OF_INFERENCE = {"place": 5}
OF_FAIRNESS = {"place": 6}
PERCENTILES = (10, 50, 90)  # that results give


class NamedValues(tuple[tuple[str, Any], ...]):
    """Pairs of a column's name and its value, for columns that only a config knows."""


@dataclass
class Row:
    """A field that is itself a dataclass gives its own fields as columns. None and NaN are stored as null."""

    file: ClassVar[str]
    is_in_every_release: ClassVar[bool] = True  # whether a kind that has such rows has always written their file


@dataclass(frozen=True)
class ParameterColumns:
    """As the procedure and its statistic use them; None where they take no such parameter."""

    assumed_shift: float | None = None
    window: int | None = None
    table_windows: int | None = None
    alpha0: float | None = None
    p0: float | None = None
    lambda1: float | None = None
    lambda2: float | None = None
    min_norm: float | None = None
    direction: str | None = None
    top: int | None = None
    assumed_ratio: float | None = field(default=None, metadata=AFTER_LAST)
    smoothing: float | None = field(default=None, metadata=OF_LEARNERS)
    explained: float | None = field(default=None, metadata=OF_LEARNERS)

    @classmethod
    def of(cls, arm: Arm) -> Self:
        stream, used = arm.stream_read, {"assumed_shift": arm.assumed.shift, "assumed_ratio": arm.assumed.ratio}
        if stream:
            window = dict(stream.user.parameters).get("window") if stream.user else stream.window
            used |= {"window": window if isinstance(window, int) else None, "table_windows": stream.table_windows}
        if not arm.entry.file:
            used |= {key: value for key, value in arm.procedure.parameters if key in cls.__dataclass_fields__}
        return cls(**used)  # type: ignore[arg-type]


@dataclass(frozen=True)
class ProcedureColumns:
    experiment: str
    procedure: str  # its label
    method: str  # its name
    statistic: str | None
    n_streams: int
    variant: str = field(metadata=LAST)  # its label, and the values of its swept parameters
    seed: int = field(metadata=LAST)
    noise: str = field(metadata=LAST)
    noise_model: str = field(metadata=LAST)
    calibrate_on: str = field(metadata=LAST)
    parameters: ParameterColumns = field(metadata=LAST)
    listed_parameters: NamedValues = field(metadata=LAST)  # those of a user's procedure for which the config has a list
    family: str = field(metadata=AFTER_LAST)
    assumed_family: str = field(metadata=AFTER_LAST)  # own, or normal where a family's values are taken as such
    filter: str = field(metadata=OF_TRAINING)
    training: int | None = field(metadata=OF_TRAINING)
    guarantee: float | None = field(metadata=OF_TRAINING)

    @property
    def is_calibrated_on_its_noise(self) -> bool:
        is_normal = (self.noise_model, self.family) == ("normal", "normal")
        return is_set_as_it_is_used(self.calibrate_on, is_normal, self.filter != NO_FILTER)

    @classmethod
    def of(cls, arm: Arm) -> "ProcedureColumns":
        """Without a statistic, if the procedure reads none."""
        given, own = arm.entry.parameters or {}, arm.variant.own_parameters
        return ProcedureColumns(
            experiment=arm.name,
            procedure=arm.entry.label,
            method=arm.entry.name,
            statistic=title_of_entry(arm.variant.statistic) if arm.stream_read else None,
            n_streams=arm.cell.n_streams,
            variant=arm.variant.label,
            seed=arm.cell.seed,
            noise=arm.cell.noise,
            noise_model=arm.noise.model if arm.noise else "normal",
            calibrate_on=arm.cell.calibrate_on,
            parameters=ParameterColumns.of(arm),
            listed_parameters=NamedValues((key, own[key]) for key in own if isinstance(given[key], tuple)),
            family=arm.cell.family,
            assumed_family="normal" if arm.is_taken_as_normal else "own",
            filter=title_of_entry(arm.filter_entry),
            training=arm.cell.training,
            guarantee=arm.guarantee,
        )


@dataclass(frozen=True)
class ArmColumns(ProcedureColumns):
    """The columns that say whose row it is."""

    n_affected: int | None
    change_time: int
    beta: float | None
    shift: float | None
    r: float | None
    sigma: float
    target_arl: float | None
    false_alarm_probability: float | None = field(metadata=LAST)
    within: int | None = field(metadata=LAST)
    signs: str = field(metadata=LAST)
    shift_spread: float = field(metadata=LAST)
    stagger: int = field(metadata=LAST)
    ramp: int = field(metadata=LAST)
    grid_statistic: str = field(metadata=LAST)  # the cell's, which `statistic` is too unless the entry has its own
    grid_ratio: float | None = field(metadata=AFTER_LAST)
    duration: int | None = field(metadata=AFTER_LAST)

    @classmethod
    def of(cls, arm: Arm) -> Self:
        of_the_cell = {key: getattr(arm.cell, key) for key in GRID_KEYS}
        of_the_cell |= {"statistic": title_of_entry(arm.variant.statistic), "grid_statistic": arm.cell.statistic}
        return cls(**vars(ProcedureColumns.of(arm)) | of_the_cell)


@dataclass
class ExperimentRow(Row):
    """The config is as given, and the settings have every default.

    They, the versions, seeds, plugins and figures are JSON.
    """

    file = "experiments"
    experiment: str
    kind: str
    slug: str
    config: str
    settings: str
    versions: str
    seed: int  # the first of the study's seeds
    seeds: str
    plugins: str | None  # what planning found out about users' files
    figures: str | None  # the study's own key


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


def share_and_error(shares: np.ndarray) -> Estimate:
    """The same for values from 0 to 1. If all are 0, or all 1, it has the error of so many trials that agree."""
    mean, error = mean_and_error(shares)
    return Estimate(mean, float(share_error(mean, len(shares))) if mean in (0, 1) else error)


def variant_in_a_list(arm: ProcedureColumns) -> str:
    """For example: xs (window = 50)."""
    swept = arm.variant.removeprefix(arm.procedure).removeprefix(", ")
    return f"{arm.procedure} ({swept})" if swept else arm.procedure


def noted(notes: Iterable[tuple[ProcedureColumns, str]]) -> list[str]:
    """A warning for each note, which names all the procedures that share it on one statistic and size."""
    labels: dict[str, list[str]] = {}
    for arm, note in notes:
        on = f" on {arm.statistic}" if arm.statistic else ""
        under = f" under {arm.noise}" if arm.noise_model != "normal" else ""
        under += f" in {arm.family}" if arm.family != "normal" else ""
        under += f" after {arm.training:,} training rows" if arm.training and arm.filter != NO_FILTER else ""
        labels.setdefault(f"{on} at N = {arm.n_streams}{under}: {note}", []).append(variant_in_a_list(arm))
    return [", ".join(dict.fromkeys(own)) + text for text, own in labels.items()]
