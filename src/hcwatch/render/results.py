"""One experiment's rows, and the words for its grid."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import polars as pl

from hcwatch.procedures.registry import PROCEDURES
from hcwatch.study.store import read_parquet

SYMBOLS = {
    "statistic": "statistic", "n_streams": "N", "n_affected": "affected", "beta": "β", "shift": "shift", "r": "r",
    "sigma": "σ", "change_time": "change time", "target_arl": "target ARL",
}  # fmt: skip


@cache
def read_frame(results: Path, name: str) -> pl.DataFrame:
    return pl.DataFrame(read_parquet(results / f"{name}.parquet"))


def show(value: Any) -> str:
    if isinstance(value, str):
        return value.upper()
    return f"{int(value):,}" if value == int(value) else f"{value:.4g}"


def describe(row: dict[str, Any], keys: Iterable[str]) -> str:
    return ", ".join(show(row[key]) if key == "statistic" else f"{SYMBOLS[key]} = {show(row[key])}" for key in keys)


def title_of(label: str, method: str) -> str:
    return PROCEDURES[method].title if label == method and method in PROCEDURES else label


def _spread(values: Iterable[Any]) -> str:
    return ", ".join(map(show, sorted(set(values))))


@dataclass(frozen=True)
class Experiment:
    results: Path
    row: dict[str, Any]

    @cached_property
    def settings(self) -> dict[str, Any]:
        return json.loads(self.row["settings"])

    @property
    def procedures(self) -> list[tuple[str, str]]:
        """Labels and methods in the config's order, the oracle last."""
        pairs = [(entry["label"], entry["name"]) for entry in self.settings["procedures"]]
        return sorted(pairs, key=lambda pair: pair[1] == "oracle")

    @cached_property
    def all_labels(self) -> list[str]:
        """Of the whole study, so that a procedure keeps its colour from figure to figure."""
        settings = map(json.loads, read_frame(self.results, "experiments")["settings"])
        return sorted({entry["label"] for each in settings for entry in each.get("procedures", ())})

    def frame(self, name: str) -> pl.DataFrame:
        return read_frame(self.results, name).filter(pl.col("experiment") == self.row["experiment"])

    def given(self, *keys: str) -> str:
        """Whichever of two alternative keys the config used."""
        return next((key for key in keys if self.settings[key]), keys[0])

    def varying(self, *but: str) -> list[str]:
        return [key for key in SYMBOLS if len(self.settings.get(key) or ()) > 1 and key not in but]

    @property
    def main_key(self) -> str:
        """The grid key that delays are set against: the sparsity, unless only something else varies."""
        order = ["n_affected", "beta", "shift", "r", "n_streams", "sigma", "target_arl", "change_time"]
        return next((key for key in order if key in self.varying()), self.given("n_affected", "beta"))

    def groups(self, frame: pl.DataFrame, *but: str) -> list[tuple[str, pl.DataFrame]]:
        """The frame cut by every varying key but the given ones, each part with its description."""
        keys = self.varying(*but)
        if not keys or frame.is_empty():
            return [("", frame)]
        parts = frame.sort(keys, maintain_order=True).partition_by(keys, maintain_order=True)
        return [(describe(part.row(0, named=True), keys), part) for part in parts]

    def _runs(self, frame: pl.DataFrame, kind: str) -> str:
        """The commonest size of the null or validation runs, and the procedures that differ from it."""
        rows = frame.filter(pl.col(f"{kind}_trials") > 0).unique(["procedure", f"{kind}_horizon"], maintain_order=True)
        sizes: dict[str, list[str]] = {}
        for row in rows.iter_rows(named=True):
            size = f"{row[f'{kind}_trials']:,} {kind} runs of up to {row[f'{kind}_horizon']:,} steps"
            sizes.setdefault(size, []).append(title_of(row["procedure"], row["method"]))
        ordered = sorted(sizes, key=lambda size: -len(sizes[size]))
        return "; ".join(ordered[:1] + [f"{size} for {', '.join(sizes[size])}" for size in ordered[1:]])

    @cached_property
    def sizes(self) -> str:
        kind, settings = self.row["kind"], self.settings
        if kind == "theory":
            return "Computed from the formula; nothing is simulated."
        thresholds = self.frame("thresholds")
        has_change = kind not in ("survival", "pvalue_diagnostics")
        unused = set() if has_change else {"sigma", "change_time"}
        if kind != "survival" and "calibrated" not in thresholds["source"]:
            unused.add("target_arl")
        parts = [f"{SYMBOLS[key]} {_spread(settings[key])}" for key in SYMBOLS if settings[key] and key not in unused]
        parts += [
            f"{key.replace('_', ' ')} {settings[key]}"
            for key in ("assumed_shift", "pvalues", "window")
            if settings[key]
        ]
        if kind != "survival":
            parts.append(f"{settings['trials']:,} trials" + has_change * f" with horizon {settings['horizon']:,}")
        null = self.frame(kind) if kind in ("survival", "tradeoff") else thresholds
        parts += [self._runs(null, "null"), self._runs(thresholds, "validation"), f"seed {self.row['seed']}"]
        return f"Sizes: {'; '.join(filter(None, parts))}."
