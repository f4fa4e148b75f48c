"""The tables of each kind of experiment, and the overview of all comparisons."""

from collections.abc import Callable
from typing import Any

import polars as pl

from hcwatch.render.markup import Block, Row, Table
from hcwatch.render.results import SYMBOLS, Experiment, describe, show, title_of

_COLUMNS_IN_A_BLOCK = 8
_NOTHING = "n/a"
Values = dict[str, Any]


def estimate(value: float | None, error: float | None, digits: int = 1) -> str:
    if value is None:
        return _NOTHING
    return f"{value:,.{digits}f}" + ("" if error is None else f" ({error:,.{digits and digits + 1}f})")


def _level(value: float | None) -> str:
    return _NOTHING if value is None else f"{value:.1f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def _title(row: Values) -> str:
    return title_of(row["procedure"], row["method"])


def _delay(row: Values) -> str:
    text = f"≥{row['edd']:.1f} [{row['censored']}]" if row["censored"] else estimate(row["edd"], row["edd_se"])
    return text + (f" {{{row['false_alarms']}}}" if row["false_alarms"] else "")


def _versus_paper(row: Values) -> str:
    if row["published_edd"] is None:
        return _NOTHING
    ours = f"≥{row['edd']:.1f} [{row['censored']}]" if row["censored"] else f"{row['edd']:.1f}"
    return f"{ours} / {row['published_edd']:.1f} ({row['published_z']:+.1f})"


def _wide(experiment: Experiment, frame: pl.DataFrame, text: Callable[[Values], str], heading: str = "") -> list[Block]:
    """Procedures down, the main grid key across, and a block for each value of the other keys."""
    key = {"convergence": "n_streams", "heteroscedastic": "sigma"}.get(experiment.row["kind"], experiment.main_key)
    blocks = []
    for title, part in experiment.groups(frame, key):
        cells = {(row["procedure"], row[key]): row for row in part.iter_rows(named=True)}
        values = sorted(set(part[key]))
        for start in range(0, len(values), _COLUMNS_IN_A_BLOCK):
            shown, rows = values[start : start + _COLUMNS_IN_A_BLOCK], []
            for label, method in experiment.procedures:
                own = [cells.get((label, value)) for value in shown]
                if any(own):
                    bold = frozenset(k + 1 for k, row in enumerate(own) if row and row["best"] and not heading)
                    texts = [text(row) if row else _NOTHING for row in own]
                    rows.append(Row([title_of(label, method), *texts], bold, method == "oracle"))
            blocks.append(Block("; ".join(filter(None, [heading, title])), [SYMBOLS[key], *map(show, shown)], rows))
    return blocks


def delays(experiment: Experiment) -> Table:
    frame = experiment.frame("delays")
    heading = "Ours / the paper's (the difference in standard errors)"
    beside = _wide(experiment, frame.drop_nulls("published_edd"), _versus_paper, heading)
    return Table(_wide(experiment, frame, _delay) + beside, frame)


def _arl(row: Values) -> str:
    return f">{row['arl_lower_bound']:,.0f}" if row["arl_lower_bound"] else estimate(row["arl"], row["arl_se"], 0)


def _fixed(value: float | None, form: str) -> str:
    return _NOTHING if value is None else format(value, form)


_THRESHOLD_COLUMNS: dict[str, Callable[[Values], str]] = {
    "procedure": _title,
    "N": lambda row: show(row["n_streams"]),
    "assumes": lambda row: (
        ", ".join(
            [
                *["GLR"] * (row["statistic"] == "glr"),
                *(show(row[key]) for key in ("assumed_shift", "assumed_affected") if row[key]),
            ]
        )
        or _NOTHING
    ),
    "target": lambda row: show(row["target_arl"]) if row["target_arl"] else row["source"],
    "threshold": lambda row: ", ".join(
        _level(row[key]) for key in ("threshold", "threshold_dense", "threshold_sparse") if row[key] is not None
    ),
    "95 % interval": lambda row: (
        _NOTHING
        if row["threshold_low"] is None
        else f"{_level(row['threshold_low'])} to {_level(row['threshold_high'])}"
    ),
    "measured ARL": _arl,
    "fitted ARL": lambda row: _fixed(row["fit_arl"], ",.0f"),
    "R²": lambda row: _fixed(row["fit_r2"], ".3f"),
    "paper's (z)": lambda row: (
        _NOTHING if row["published_z"] is None else f"{_level(row['published_threshold'])} ({row['published_z']:+.1f})"
    ),
}


def _long(frame: pl.DataFrame, columns: dict[str, Callable[[Values], str]], title: str = "") -> Block:
    """A row for each of the frame's, without the columns that have nothing to show."""
    rows = sorted(frame.iter_rows(named=True), key=lambda row: row["method"] == "oracle")
    texts = {name: [text(row) for row in rows] for name, text in columns.items()}
    texts = {name: column for name, column in texts.items() if set(column) != {_NOTHING}}
    cells = zip(rows, zip(*texts.values(), strict=True), strict=True)
    return Block(title, list(texts), [Row(list(each), apart=row["method"] == "oracle") for row, each in cells])


def thresholds(experiment: Experiment) -> Table:
    frame = experiment.frame("thresholds")
    order = {label: index for index, (label, _) in enumerate(experiment.procedures)}
    frame = frame.sort("n_streams", pl.col("procedure").replace_strict(order), maintain_order=True)
    blocks = [_long(frame, _THRESHOLD_COLUMNS)]
    if len(noted := frame.filter(pl.col("note") != "")):
        columns = {name: _THRESHOLD_COLUMNS[name] for name in ("procedure", "N", "assumes")}
        blocks.append(_long(noted, columns | {"note": lambda row: row["note"]}, "Notes"))
    return Table(blocks, frame)


def fit(experiment: Experiment) -> Table:
    frame = experiment.frame("survival").filter(time=0).drop("time", "survival", "survival_se")
    columns: dict[str, Callable[[Values], str]] = {
        "procedure": _title,
        "threshold": lambda row: f"{_level(row['threshold'])} ({row['source']})",
        "alarms": lambda row: show(row["alarms"]),
        "ARL": lambda row: estimate(row["arl"], row["arl_se"], 0),
    }
    columns |= {name: _THRESHOLD_COLUMNS[name] for name in ("fitted ARL", "R²")}
    return Table([_long(part, columns, title) for title, part in experiment.groups(frame)], frame)


def localisation(experiment: Experiment) -> Table:
    frame, key = experiment.frame("localisation"), experiment.main_key
    columns: dict[str, Callable[[Values], str]] = {
        "alarm of": _title,
        SYMBOLS[key]: lambda row: show(row[key]),
        "selection": lambda row: {"own": "its own"}.get(row["selection"], row["selection"].replace("_", "-").title()),
        "alarms": lambda row: show(row["alarms"]),
        "naming any": lambda row: show(row["naming"]),
        "streams named": lambda row: estimate(row["named"], row["named_se"]),
        "precision": lambda row: estimate(row["precision"], row["precision_se"], 2),
        "recall": lambda row: estimate(row["recall"], row["recall_se"], 2),
    }
    return Table([_long(part, columns, title) for title, part in experiment.groups(frame, key)], frame)


def worst_ratios(comparisons: list[Experiment]) -> Table:
    """For each procedure, the cell in which it is furthest behind the best competitor."""
    frames = [
        each.frame("delays").with_columns(sparsity=pl.lit(each.given("n_affected", "beta"))) for each in comparisons
    ]
    cells = pl.concat(frames).drop_nulls("ratio").with_columns(cells=pl.len().over("statistic", "procedure"))
    worst = cells.sort("ratio", maintain_order=True).group_by("statistic", "procedure", maintain_order=True).last()
    columns: dict[str, Callable[[Values], str]] = {
        "procedure": _title,
        "worst ratio": lambda row: (
            f"≥{row['ratio']:.2f} [{row['censored']}]"
            if row["censored"]
            else f"{row['ratio']:.2f} ({row['ratio_se'] or 0:.2f})"
        ),
        "where": lambda row: f"{row['experiment']}: {describe(row, ['n_streams', row['sparsity'], 'shift'])}",
        "cells": lambda row: show(row["cells"]),
    }
    parts = worst.sort("statistic", "ratio", maintain_order=True).partition_by("statistic", maintain_order=True)
    return Table([_long(part, columns, f"P-values from {show(part['statistic'][0])}") for part in parts], worst)
