"""The look that all figures share."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hcwatch.render.libraries import Axes, Figure, matplotlib, sns
from hcwatch.render.words import AXIS_LABELS, show

MAX_PANELS = 24
NEUTRAL, GREY = "#555555", "#aaaaaa"
BANDS = "Bands are one standard error."  # for the caption of a figure that uses `curve` with errors


class Look(NamedTuple):
    """How a line is drawn, and what the legend calls it."""

    label: str
    color: str
    marker: str | None = None
    linestyle: Any = "-"

    @property
    def handle(self) -> "matplotlib.lines.Line2D":
        return matplotlib.lines.Line2D(
            [], [], color=self.color, marker=self.marker or "", linestyle=self.linestyle, label=literal(self.label)
        )


ASYMPTOTIC_DELAY = Look("asymptotic delay", NEUTRAL, None, "--")
TARGET = Look("target", NEUTRAL, None, "--")


def literal(text: str) -> str:
    """Users' text, safe from matplotlib's mathematics and from its rule that hides labels with a leading _."""
    text = text.replace("$", r"\$")
    return f"\u200b{text}" if text.startswith("_") else text


def set_theme() -> None:
    settings = {
        "pdf.fonttype": 42,
        "grid.color": "#e8e8e8",
        "axes.grid": True,
        "lines.markersize": 5.5,
        "axes.spines.top": False,
        "axes.spines.right": False,
    }
    sns.set_theme("paper", "ticks", font="DejaVu Sans", color_codes=False, rc=settings)


def _inches(n_panels: int, rows: int, columns: int) -> tuple[float, float]:
    if n_panels == 1:
        row_height = 3.7
    elif columns < 3:
        row_height = 2.9
    else:
        row_height = 2.4
    width = 6.0 if columns == 1 else max(7.4, 2.6 * columns)
    return width, row_height * rows + 0.6


def _broken_at_commas(title: str, width: int) -> str:
    lines: list[str] = []
    for part in title.split(", "):
        if lines and len(lines[-1]) + len(part) + 2 <= width:
            lines[-1] += f", {part}"
        else:
            lines.append(part)
    return ",\n".join(lines)


def new_figure(titles: Sequence[str], columns: int = 3, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """A panel for each title. Past MAX_PANELS the figure says how many it leaves out."""
    shown = titles[:MAX_PANELS]
    if (len(shown), columns) == (4, 3):
        columns = 2
    columns = min(columns, len(shown))
    rows = math.ceil(len(shown) / columns)
    figure = matplotlib.figure.Figure(_inches(len(shown), rows, columns), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for axis, title in zip(axes, shown, strict=False):
        axis.set_title(literal(_broken_at_commas(title, 52 // columns + 20 if columns > 1 else 98)), fontsize=9)
    for axis in axes[len(shown) :]:
        axis.remove()
    if len(titles) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(titles)} panels; the Parquet files hold all")
    return figure, axes[: len(shown)]


def add_legend(figure: Figure, looks: Sequence[Look]) -> None:
    """Below the panels, in rows of about equal length."""
    handles = [look.handle for look in dict.fromkeys(looks)]
    if not handles:
        return
    widest = max(len(look.label) for look in looks)
    fitting_in_a_row = max(1, int(figure.get_figwidth() * 14 / (widest + 8)))
    rows = math.ceil(len(handles) / fitting_in_a_row)
    figure.legend(handles=handles, loc="outside lower center", ncols=math.ceil(len(handles) / rows), frameon=False)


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


def hollow_marker(axis: Axes, look: Look, x: float, y: float) -> None:
    """For a value that is only a bound."""
    axis.plot(x, y, marker=look.marker, color=look.color, markerfacecolor="none", markeredgewidth=1)


def _log_ticks(which: str, low: float, high: float) -> "matplotlib.ticker.Locator":
    if which == "x" and high > 10_000 * low:
        return matplotlib.ticker.LogLocator(100)  # long numbers would touch
    if high > 300 * low:
        return matplotlib.ticker.LogLocator(subs=(1,))
    if high > 6 * low:
        return matplotlib.ticker.LogLocator(subs=(1, 2, 5))
    if high > 1.6 * low:
        return matplotlib.ticker.LogLocator(subs=(1, 1.2, 1.5, 2, 3, 4, 5, 7))
    return matplotlib.ticker.MaxNLocator(5)


def plain_log(axis: Axes, which: str) -> None:
    """A log scale for "x" or "y", with ticks as plain numbers. Call it after drawing."""
    getattr(axis, f"set_{which}scale")("log")
    scale = getattr(axis, f"{which}axis")
    scale.set_major_locator(_log_ticks(which, *scale.get_view_interval()))
    scale.set_major_formatter(matplotlib.ticker.FuncFormatter(lambda value, _: show(round(value, 9))))
    scale.set_minor_locator(matplotlib.ticker.NullLocator())


def whole_ticks(axis: Axes) -> None:
    """A few whole numbers along x."""
    axis.xaxis.set_major_locator(matplotlib.ticker.MaxNLocator(5, integer=True))


def grid_axis(axis: Axes, key: str, values: Sequence[float]) -> None:
    """Ticks at the grid's own values, on a log scale if they spread widely."""
    if min(values) > 0 and max(values) >= 8 * min(values):
        axis.set_xscale("log")
    shown = values[:: math.ceil(len(values) / 10)]
    axis.set_xticks(shown, [show(value) for value in shown])
    axis.xaxis.set_minor_locator(matplotlib.ticker.NullLocator())
    axis.set_xlabel(AXIS_LABELS[key])
