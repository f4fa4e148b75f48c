"""The look that all figures share."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import seaborn as sns
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hcwatch.render.results import Experiment, show, title_of

MAX_PANELS = 24
AXIS_LABELS = {
    "n_streams": "streams, N", "n_affected": "affected streams", "beta": "sparsity, β", "shift": "shift",
    "r": "strength, r", "sigma": "deviation after the change, σ", "change_time": "change time",
    "target_arl": "target ARL",
}  # fmt: skip
# Colours from Okabe and Ito's and Paul Tol's colour-blind-safe sets.
_LOOKS = {
    "hc": ("#0072B2", "o"), "hc_2008": ("#56B4E9", "s"), "berk_jones": ("#332288", "D"), "logp_min": ("#009E73", "v"),
    "logp_sum": ("#999933", "^"), "ssbh": ("#44AA99", "<"), "chen_chan": ("#E69F00", ">"), "xs": ("#CC79A7", "P"),
    "chan": ("#882255", "X"), "cws": ("#888888", "h"), "adaptive": ("#D55E00", "*"), "oracle": ("#000000", "d"),
}  # fmt: skip
_SPARE_LOOKS = [("#117733", "p"), ("#AA4499", "H"), ("#661100", "8"), ("#6699CC", "d"), ("#CC6677", "s")]
NEUTRAL = "#555555"


class Look(NamedTuple):
    label: str
    color: str
    marker: str | None = None
    linestyle: Any = "-"

    @property
    def handle(self) -> Line2D:
        return Line2D(
            [], [], color=self.color, marker=self.marker or "", linestyle=self.linestyle, label=literal(self.label)
        )


def literal(text: str) -> str:
    """Users' text, safe from matplotlib's mathematics and from its rule that hides labels with a leading _."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def set_theme() -> None:
    settings = {"pdf.fonttype": 42, "grid.color": "#e8e8e8", "axes.grid": True, "lines.markersize": 5.5}
    sns.set_theme(
        "paper", "ticks", font="DejaVu Sans", rc=settings | {"axes.spines.top": False, "axes.spines.right": False}
    )


def by_procedure(experiment: Experiment, frame: pl.DataFrame) -> Iterator[tuple[Look, pl.DataFrame]]:
    spare = [label for label in experiment.all_labels if label not in _LOOKS]
    for label, method in experiment.procedures:
        color, marker = _LOOKS.get(label) or _SPARE_LOOKS[spare.index(label) % len(_SPARE_LOOKS)]
        look = Look(title_of(label, method), color, marker, ":" if method == "oracle" else "-")
        if len(own := frame.filter(pl.col("procedure") == label)):
            yield look, own


def new_figure(titles: Sequence[str], columns: int = 3, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """A panel for each title. Past MAX_PANELS the figure says how many it leaves out."""
    shown = titles[:MAX_PANELS]
    columns = min(2 if len(shown) == 4 and columns == 3 else columns, len(shown))
    rows = math.ceil(len(shown) / columns)
    height = 3.7 if len(shown) == 1 else 2.9 if columns < 3 else 2.4
    figure = Figure((6.0 if columns == 1 else max(7.4, 2.6 * columns), height * rows + 0.6), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for axis, title in zip(axes, shown, strict=False):
        axis.set_title(literal(title.replace(", ", ",\n", 1) if len(title) > 90 / columns + 8 else title), fontsize=9)
    for axis in axes[len(shown) :]:
        axis.remove()
    if len(titles) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(titles)} panels; the Parquet files hold all")
    return figure, axes[: len(shown)]


def add_legend(figure: Figure, looks: Sequence[Look]) -> None:
    handles = [look.handle for look in dict.fromkeys(looks)]
    widest = max((len(look.label) for look in looks), default=1)
    fitting = max(1, min(len(handles), int(figure.get_figwidth() * 14 / (widest + 8))))
    if handles:
        columns = math.ceil(len(handles) / math.ceil(len(handles) / fitting))
        figure.legend(handles=handles, loc="outside lower center", ncols=columns, frameon=False)


def curve(axis: Axes, look: Look, x: Any, y: Any, error: Any = None, **options: Any) -> None:
    """A line, with a band of one standard error on each side."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    if not np.isfinite(y).any():
        return
    appearance = {"color": look.color, "marker": look.marker, "linestyle": look.linestyle, "markeredgewidth": 0}
    appearance["markersize"] = 9 if look.marker == "*" else 5.5
    sns.lineplot(x=x, y=y, ax=axis, estimator=None, sort=False, legend=False, **(appearance | options))
    if error is not None:
        error = np.asarray(error, float)
        axis.fill_between(x, y - error, y + error, color=look.color, alpha=0.2, linewidth=0)
        if len(x) == 1:
            axis.vlines(x, y - error, y + error, color=look.color)


def plain_log(axis: Axes, which: str) -> None:
    """A log scale with ticks as plain numbers. Call it after drawing."""
    getattr(axis, f"set_{which}scale")("log")
    scale = getattr(axis, f"{which}axis")
    low, high = scale.get_view_interval()
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 6 * low else (1, 1.2, 1.5, 2, 3, 4, 5, 7)
    scale.set_major_locator(ticker.LogLocator(subs=steps) if high > 1.6 * low else ticker.MaxNLocator(5))
    if which == "x" and high > 10_000 * low:
        scale.set_major_locator(ticker.LogLocator(100))  # long numbers would touch
    scale.set_major_formatter(ticker.FuncFormatter(lambda value, _: show(round(value, 9))))
    scale.set_minor_locator(ticker.NullLocator())


def grid_axis(axis: Axes, key: str, values: Sequence[float]) -> None:
    """Ticks at the grid's own values, on a log scale if they spread widely."""
    if min(values) > 0 and max(values) >= 8 * min(values):
        axis.set_xscale("log")
    shown = values[:: math.ceil(len(values) / 10)]
    axis.set_xticks(shown, [show(value) for value in shown])
    axis.xaxis.set_minor_locator(ticker.NullLocator())
    axis.set_xlabel(AXIS_LABELS[key])
