"""What figures and tables are made from: one experiment's settings, and its rows of the aggregated files."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from hcwatch.render.libraries import DataFrame, pl
from hcwatch.render.marks import LineMark
from hcwatch.render.words import SYMBOLS, describe
from hcwatch.study.config.experiment import Experiment, Simulated
from hcwatch.study.config.figures import Figures, Style
from hcwatch.study.config.plugins import Plugins
from hcwatch.study.config.sweeps import Variant
from hcwatch.study.config.values import as_word
from hcwatch.study.store.parquet import read_parquet
from hcwatch.study.summary.frames import frame_of
from hcwatch.study.summary.rows import Row

Settings = TypeVar("Settings", bound=Experiment, covariant=True)
_KEYS_TO_PLOT_AGAINST = (
    *("n_affected", "beta", "shift", "r", "grid_ratio", "duration", "n_streams", "sigma", "target_arl", "change_time"),
    *("training", "ramp", "stagger", "shift_spread", "false_alarm_probability", "within", "seed"),
)


# Columns that results of an earlier release lack, with what they would have held. Any other is null.
_OF_EARLIER_RESULTS: dict[str, Any] = {
    "noise": "normal",
    "noise_model": "normal",
    "calibrate_on": "noise",
    "signs": "up",
    "shift_spread": 0,
    "stagger": 0,
    "ramp": 0,
    "misses_falls": False,
    "family": "normal",
    "assumed_family": "own",
    "filter": "none",
}
_COPIES_IN_EARLIER_RESULTS = {"variant": "procedure", "grid_statistic": "statistic"}
_COPIES_IN_EARLIER_RESULTS |= {f"{name}_total_se": f"{name}_se" for name in ("edd", "ratio", "oracle_ratio")}

Frames = Mapping[str, DataFrame]  # by the name of their file


def read_frames(results: Path, names: Iterable[str]) -> dict[str, DataFrame]:
    return {name: pl.DataFrame(read_parquet(results / f"{name}.parquet")) for name in names}


def with_all_columns(frames: Frames, rows: type[Row]) -> DataFrame:
    """The frame of those rows, also from results that were stored with fewer columns."""
    empty = frame_of(rows, [])
    frame, seed = frames.get(rows.file, empty), frames["experiments"]["seed"][0]
    for name, dtype in empty.schema.items():
        if name not in frame.columns:
            value = (_OF_EARLIER_RESULTS | {"seed": seed, "seeds": f"[{seed}]"}).get(name)
            source = _COPIES_IN_EARLIER_RESULTS.get(name)
            frame = frame.with_columns((pl.col(source) if source else pl.lit(value, dtype)).alias(name))
    return frame


class Group(NamedTuple):
    title: str
    frame: DataFrame


@dataclass(frozen=True)
class Findings(Generic[Settings]):
    frames: Frames
    name: str
    seeds: tuple[int, ...]  # the study's, unless the experiment has its own
    settings: Settings
    marks: Mapping[str, LineMark]  # by a procedure's label
    plugins: Plugins
    figures: Figures  # the study's key
    style: Style = field(default_factory=Style)  # of the figure in hand

    def frame(self, rows: type[Row]) -> DataFrame:
        """The experiment's own part of the aggregated file of those rows."""
        frame = with_all_columns(self.frames, rows).filter(pl.col("experiment") == self.name)
        return frame.filter(pl.col("variant").is_in([each.label for each in self._chosen])) if self._chosen else frame

    @cached_property
    def _chosen(self) -> list[Variant]:
        """Those of the experiment's procedures that the style names, in its order."""
        if not (self.style.procedures and isinstance(self.settings, Simulated)):
            return []
        variants, chosen = self.settings.variants(self.plugins), dict[str, Variant]()
        for name in map(as_word, self.style.procedures):
            chosen |= {each.label: each for each in variants if name in map(as_word, [each.label, each.entry.label])}
        return list(chosen.values())

    def procedures(self: "Findings[Simulated]") -> list[Variant]:
        """Those that the style chooses. Or else all, in the config's order, the oracle last."""
        variants = self.settings.variants(self.plugins)
        return self._chosen or sorted(variants, key=lambda variant: variant.entry.stage_class.is_oracle)

    def numbers(self, frame: DataFrame, *columns: str) -> DataFrame:
        """Those columns, after the ones that say whose row it is."""
        grid = [f"grid_{key}" if f"grid_{key}" in frame.columns else key for key in SYMBOLS if self.grid(key)]
        whose = [name for name in ("experiment", "procedure", "variant", *grid) if name in frame.columns]
        return frame.select(*dict.fromkeys([*whose, *columns]))

    def grid(self, key: str) -> tuple[Any, ...]:
        """The values of a grid key; none if the config does not use it."""
        return self.settings.grid(key) or (self.seeds if key == "seed" else ())

    def given(self, *keys: str) -> str:
        """Whichever of these keys the config used, or else the first."""
        return next(filter(self.grid, keys), keys[0])

    def axis(self, key: str) -> tuple[Any, ...]:
        """The values along a map's side. A user's family may have a change without a size."""
        return self.grid(key) or (None,)

    def varying(self, *but: str) -> list[str]:
        """The grid keys with several values."""
        return [key for key in SYMBOLS if len(self.grid(key)) > 1 and key not in but]

    def main_key(self) -> str:
        """The grid key that results are set against: the sparsity, unless only something else varies."""
        varying = self.varying()
        return next((key for key in _KEYS_TO_PLOT_AGAINST if key in varying), self.given("n_affected", "beta"))

    def groups(self, frame: DataFrame, *but: str, last: str | None = None) -> list[Group]:
        """The frame cut by every varying key but the given ones. The `last` key varies fastest."""
        keys = sorted(self.varying(*but), key=lambda key: key == last)
        if not keys or frame.is_empty():
            return [Group("", frame)]
        columns = {key: f"grid_{key}" if f"grid_{key}" in frame.columns else key for key in keys}
        as_listed = {key: pl.col(key).cast(pl.Enum(self.grid(key))) for key in keys if key in ("noise", "family")}
        order = [as_listed.get(key, pl.col(columns[key])) for key in keys]
        parts = frame.sort(order, maintain_order=True).partition_by(*columns.values(), maintain_order=True)
        return [Group(describe({key: part[columns[key]][0] for key in keys}), part) for part in parts]
