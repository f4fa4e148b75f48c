"""What figures and tables are made from: one experiment's settings, and its rows of the aggregated files."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from hcwatch.render.libraries import DataFrame, pl
from hcwatch.render.words import SYMBOLS, describe
from hcwatch.study.config.experiment import Experiment, Simulated
from hcwatch.study.config.sweeps import Variant
from hcwatch.study.store.parquet import read_parquet
from hcwatch.study.summary.rows import Row

Settings = TypeVar("Settings", bound=Experiment, covariant=True)
_KEYS_TO_PLOT_AGAINST = (
    *("n_affected", "beta", "shift", "r", "n_streams", "sigma", "target_arl", "change_time"),
    *("ramp", "stagger", "shift_spread", "false_alarm_probability", "within", "seed"),
)


@cache
def _read(path: Path) -> DataFrame:
    return pl.DataFrame(read_parquet(path))


def read_frame(results: Path, rows: type[Row]) -> DataFrame:
    """The aggregated file of those rows."""
    return _read(results / f"{rows.file}.parquet")


class Group(NamedTuple):
    title: str
    frame: DataFrame


@dataclass(frozen=True)
class Findings(Generic[Settings]):
    results: Path
    name: str
    seeds: tuple[int, ...]  # the study's, unless the experiment has its own
    settings: Settings
    all_labels: tuple[str, ...]  # of the whole study, so that a procedure keeps its colour from figure to figure

    def frame(self, rows: type[Row]) -> DataFrame:
        """The experiment's own part of the aggregated file of those rows."""
        return read_frame(self.results, rows).filter(pl.col("experiment") == self.name)

    def procedures(self: "Findings[Simulated]") -> list[Variant]:
        """In the config's order, the oracle last."""
        return sorted(self.settings.variants(), key=lambda variant: variant.entry.name == "oracle")

    def grid(self, key: str) -> tuple[Any, ...]:
        """The values of a grid key; none if the config does not use it."""
        return self.settings.grid(key) or (self.seeds if key == "seed" else ())

    def given(self, key: str, alternative: str) -> str:
        """Whichever of the two keys the config used."""
        return alternative if self.grid(alternative) and not self.grid(key) else key

    def varying(self, *but: str) -> list[str]:
        """The grid keys with several values."""
        return [key for key in SYMBOLS if len(self.grid(key)) > 1 and key not in but]

    def main_key(self) -> str:
        """The grid key that results are set against: the sparsity, unless only something else varies."""
        varying = self.varying()
        return next((key for key in _KEYS_TO_PLOT_AGAINST if key in varying), self.given("n_affected", "beta"))

    def groups(self, frame: DataFrame, *but: str) -> list[Group]:
        """The frame cut by every varying key but the given ones."""
        keys = self.varying(*but)
        if not keys or frame.is_empty():
            return [Group("", frame)]
        order = [pl.col(key).cast(pl.Enum(self.grid(key))) if key == "noise" else pl.col(key) for key in keys]
        parts = frame.sort(order, maintain_order=True).partition_by(keys, maintain_order=True)
        return [Group(describe({key: part[key][0] for key in keys}), part) for part in parts]
