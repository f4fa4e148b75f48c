"""A figure's size and fonts, the grid of its panels, and its legend."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from hcwatch.render.libraries import Axes, Figure, matplotlib, sns
from hcwatch.render.style import Look, literal
from hcwatch.study.config.figures import Style

MAX_PANELS = 24
_FONT_SIZE, _FONT_SIZE_IN_A_COLUMN, _WIDEST_COLUMN = 9.6, 8, 4.5
_LOWEST_PANEL = 1.8  # inches
_LETTERS_IN_AN_INCH = 128  # at a size of 1 point
_FONT_KEYS = ("font.size", "axes.labelsize", "axes.titlesize", "xtick.labelsize", "ytick.labelsize", "legend.fontsize")
_MATHEMATICS = {"serif": "dejavuserif", "dejavu serif": "dejavuserif", "cmr10": "cm", "stixgeneral": "stix"}


def _font_settings(style: Style) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    if size := style.font_size or (style.width and style.width < _WIDEST_COLUMN and _FONT_SIZE_IN_A_COLUMN):
        settings |= dict.fromkeys(_FONT_KEYS, size)
        settings |= {"lines.markersize": 5 * size / _FONT_SIZE, "lines.linewidth": 1.1 * size / _FONT_SIZE}
    if font := style.font:
        # The second has the Greek letters and the signs that the first may lack.
        settings |= {"font.family": [font, "DejaVu Sans"], "axes.formatter.use_mathtext": font == "cmr10"}
        settings["mathtext.fontset"] = _MATHEMATICS.get(
            font.lower(), "stix" if "times" in font.lower() else "dejavusans"
        )
    return settings


@contextmanager
def themed(style: Style | None = None) -> Iterator[None]:
    """From matplotlib's own defaults. The user's settings play no part, and come back afterwards."""
    settings = {
        "pdf.fonttype": 42,
        "ps.fonttype": 42,
        "svg.hashsalt": "hcwatch",
        "grid.color": "#e8e8e8",
        "axes.grid": True,
        "axes.titlesize": 9,
        "lines.markersize": 5.5,
        "axes.spines.top": False,
        "axes.spines.right": False,
    }
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        settings |= _font_settings(style or Style())
        sns.set_theme("paper", "ticks", font="DejaVu Sans", color_codes=False, rc=settings)
        yield


def letters_in(inches: float, font_size: float) -> int:
    return max(int(_LETTERS_IN_AN_INCH * inches / font_size), 8)


def _broken(title: str, width: int) -> str:
    """At commas where it can be, and else at spaces."""
    if "\n" in title:
        return "\n".join(_broken(line, width) for line in title.split("\n"))
    lines: list[str] = []
    for part in title.split(", "):
        if lines and len(lines[-1]) + len(part) + 2 <= width:
            lines[-1] += f", {part}"
        else:
            lines.append(part)
    return ",\n".join(wrapped(line, width) for line in lines)


def wrapped(text: str, width: int) -> str:
    lines = (textwrap.fill(line, width, break_long_words=False, break_on_hyphens=False) for line in text.split("\n"))
    return "\n".join(lines)


def _usual_panel(n_panels: int, columns: int) -> tuple[float, float]:
    """Its width and height."""
    if columns == 1:
        return 6.0, 3.9 if n_panels == 1 else 2.9
    return max(7.4 / columns, 2.6), 2.9 if columns == 2 else 2.4


def new_figure(
    style: Style,
    titles: Sequence[str],
    columns: int = 3,
    in_rows: bool = False,
    panel: tuple[float, float] | None = None,
    narrowest: float = 2.1,
    **sharing: Any,
) -> tuple[Figure, list[Axes]]:
    """A panel for each title. Past MAX_PANELS the figure says how many it leaves out.

    With `in_rows`, the panels of a row belong together, and stay in it at any width. `panel` is one's usual size in
    inches, and `narrowest` its least width before a row has fewer.
    """
    shown = titles[: MAX_PANELS - MAX_PANELS % columns]
    if not in_rows:
        columns = min(columns, max(int(style.width / narrowest), 1)) if style.width else columns
        columns = 2 if (len(shown), columns) == (4, 3) else columns
    columns = min(columns, len(shown))
    rows, (width, height) = math.ceil(len(shown) / columns), panel or _usual_panel(len(shown), columns)
    if style.width:
        width, height = style.width / columns, max(height * (style.width / columns / width) ** 0.7, _LOWEST_PANEL)
    from hcwatch.render.themed_figure import ThemedFigure  # it imports matplotlib, which is slow

    figure = ThemedFigure((width * columns, height * rows + 0.2), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for axis, title in zip(axes, shown, strict=False):
        axis.set_title(literal(_broken(title, letters_in(width - 0.3, axis.title.get_fontsize()))))
    for axis in axes[len(shown) :]:
        axis.remove()
    if len(titles) > len(shown):
        note = f"The first {len(shown)} of {len(titles)} panels; the CSV file holds all"
        figure.suptitle(wrapped(note, letters_in(width * columns, axes[0].title.get_fontsize())), fontsize="medium")
    return figure, axes[: len(shown)]


def add_legend(figure: Figure, looks: Sequence[Look]) -> None:
    """Below the panels, in as few rows as fit. The figure grows by its height."""
    handles = [look.handle for look in dict.fromkeys(looks)]
    if not handles:
        return
    most = max(int(figure.get_figwidth() / 0.75), 1)
    for columns in sorted({math.ceil(len(handles) / math.ceil(len(handles) / k)) for k in range(1, most + 1)})[::-1]:
        legend = figure.legend(
            handles=handles, loc="outside lower center", ncols=columns, frameon=False, columnspacing=1
        )
        box = legend.get_window_extent()
        if box.width <= figure.bbox.width or columns == 1:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + box.height / figure.dpi)
