"""Lines, markers and axes, as all figures draw them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hcwatch.render.libraries import Axes, matplotlib
from hcwatch.render.words import AXIS_LABELS, show

NEUTRAL, GREY = "#555555", "#aaaaaa"
_DOLLAR, _SPACE = "\ue000", "\ue001"  # stand-ins that no printable text has
BANDS = "Bands are one standard error."  # for the caption of a figure that uses `curve` with errors


class Look(NamedTuple):
    """How a line is drawn, and what the legend calls it."""

    label: str
    color: str
    marker: Any = None
    linestyle: Any = "-"
    is_hollow: bool = False

    @property
    def appearance(self) -> dict[str, Any]:
        """As matplotlib's keywords. Stars and letters are drawn larger, since they fill less of their box."""
        is_thin = self.marker == "*" or isinstance(self.marker, tuple) or "$" in (self.marker or "")
        has_an_edge = self.is_hollow or not matplotlib.markers.MarkerStyle(self.marker or "").is_filled()
        return {
            "color": self.color,
            "linestyle": self.linestyle,
            "marker": self.marker or "",
            "markersize": matplotlib.rcParams["lines.markersize"] * (1.55 if is_thin else 1),
            "markerfacecolor": "none" if self.is_hollow else self.color,
            "markeredgecolor": self.color,
            "markeredgewidth": 1 if has_an_edge else 0,
        }

    @property
    def of_a_bound(self) -> "Look":
        return self._replace(label=f"{self.label}, lower bound", linestyle="", is_hollow=True)

    @property
    def handle(self) -> "matplotlib.lines.Line2D":
        return matplotlib.lines.Line2D([], [], label=literal(self.label), **self.appearance)


ASYMPTOTIC_DELAY = Look("asymptotic delay", NEUTRAL, None, "--")
TARGET = Look("target", NEUTRAL, None, "--")


def as_mathematics(tex: str) -> str:
    """Text whose dollars `literal` hands on to matplotlib, and that is never wrapped."""
    return tex.replace("$", _DOLLAR).replace(" ", _SPACE)


def literal(text: str) -> str:
    """Users' text, safe from matplotlib's mathematics and from its rule that hides labels with a leading _."""
    text = text.replace("$", r"\$").replace(_DOLLAR, "$").replace(_SPACE, " ")
    return f"\u200b{text}" if text.startswith("_") else text


def curve(axis: Axes, look: Look, x: Any, y: Any, error: Any = None, **options: Any) -> None:
    """A line, with a band of one standard error on each side."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    if not np.isfinite(y).any():
        return
    known = ~np.isnan(x + y)
    axis.plot(x[known], y[known], **(look.appearance | options))
    if error is not None:
        error = np.asarray(error, float)
        axis.fill_between(x, y - error, y + error, color=look.color, alpha=0.2, linewidth=0)
        if len(x) == 1:
            axis.vlines(x, y - error, y + error, color=look.color)


def hollow_marker(axis: Axes, look: Look, x: float, y: float, **options: Any) -> None:
    """For a value that is only a bound."""
    axis.plot(x, y, **look.of_a_bound.appearance, **options)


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
    scale.set_major_formatter(matplotlib.ticker.FuncFormatter(lambda value, _: show(float(f"{value:.9g}"))))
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
