"""What a style does to any figure once it is drawn: scales, limits, height, labels and greys."""

import math
from typing import Any

import numpy as np

from hcwatch.render.libraries import Axes, Figure, matplotlib
from hcwatch.render.sheet import letters_in, wrapped
from hcwatch.render.style import plain_log
from hcwatch.study.config.figures import Style

MAY_MOVE_DOWN = "_may_move_down"  # the label of an annotation that gives way to earlier ones
_LUMINANCE = (0.299, 0.587, 0.114)
_COLOURS_OF_A_LINE = ("markerfacecolor", "markeredgecolor", "color")


def _is_a_map(axis: Axes) -> bool:
    """A colour bar counts as one."""
    return bool(axis.images) or any(isinstance(each, matplotlib.collections.QuadMesh) for each in axis.collections)


def _set_scale(axis: Axes, which: str, scale: str | None, limits: list[float | None] | None) -> None:
    """Ticks at a grid's own values stay, unless a linear scale would crowd them."""
    own = getattr(axis, f"{which}axis")
    if own.get_inverted():  # it lists names
        return
    locator, formatter = own.get_major_locator(), own.get_major_formatter()
    is_rescaled = scale not in (None, own.get_scale()) and (scale == "linear" or math.isfinite(own.get_minpos()))
    if is_rescaled:
        getattr(axis, f"set_{which}scale")(scale)
        if getattr(axis, f"get_autoscale{which}_on")() or own.get_view_interval()[0] <= 0:
            axis.autoscale(axis=which)  # type: ignore[arg-type]
    is_log = own.get_scale() == "log"
    if limits:
        getattr(axis, f"set_{which}lim")([None if is_log and (limit or 0) <= 0 else limit for limit in limits])
    if isinstance(locator, matplotlib.ticker.FixedLocator) and (is_log or not is_rescaled):
        own.set(major_locator=locator, major_formatter=formatter, minor_locator=matplotlib.ticker.NullLocator())
    elif is_log and (is_rescaled or (limits and isinstance(formatter, matplotlib.ticker.FuncFormatter))):
        plain_log(axis, which)


def _greys(colours: Any) -> np.ndarray:
    rgba = matplotlib.colors.to_rgba_array(colours)
    rgba[:, :3] = (rgba[:, :3] @ _LUMINANCE)[:, np.newaxis]
    return rgba


def _in_greys(artist: Any) -> None:
    """Maps are drawn in greys from the start."""
    if isinstance(artist, matplotlib.collections.Collection) and artist.get_array() is None:
        artist.set(facecolor=_greys(artist.get_facecolor()), edgecolor=_greys(artist.get_edgecolor()))
    elif isinstance(artist, matplotlib.patches.Patch):
        artist.set(facecolor=_greys(artist.get_facecolor())[0], edgecolor=_greys(artist.get_edgecolor())[0])
    elif isinstance(artist, matplotlib.lines.Line2D | matplotlib.text.Text):
        for name in _COLOURS_OF_A_LINE:
            if hasattr(artist, f"get_{name}") and len(grey := _greys(getattr(artist, f"get_{name}")())):
                artist.set(**{name: tuple(grey[0])})


def _wrap_the_labels(figure: Figure, axis: Axes) -> None:
    """Those that are longer than their panel. A colour bar has the whole width."""
    rows, columns = spec.get_geometry()[:2] if (spec := axis.get_subplotspec()) else (1, 1)
    legends = sum(legend.get_window_extent().height for legend in figure.legends) / figure.dpi
    room = figure.get_figwidth() / columns - 0.3, (figure.get_figheight() - legends) / rows - 0.2
    for label, inches in zip([axis.xaxis.label, axis.yaxis.label], room, strict=True):
        label.set_text(wrapped(label.get_text(), letters_in(inches, float(label.get_fontsize()))))


def _move_labels_apart(figure: Figure) -> None:
    by_panel: list[list[Any]] = [
        [text for text in axis.texts if text.get_label() == MAY_MOVE_DOWN] for axis in figure.axes
    ]
    if all(len(labels) < 2 for labels in by_panel):
        return
    figure.draw_without_rendering()
    for labels in by_panel:
        placed: list[Any] = []
        for label in labels:
            box = first = label.get_window_extent()
            while above := [other.y0 for other in placed if other.overlaps(box)]:
                box = box.translated(0, min(above) - box.y1 - 2)
            label.xyann = label.xyann[0], label.xyann[1] + (box.y0 - first.y0) * 72 / figure.dpi
            placed.append(box)


def finish(figure: Figure, style: Style) -> None:
    if style.height:
        figure.set_figheight(style.height)
    for axis in figure.axes:
        if not _is_a_map(axis):
            _set_scale(axis, "x", style.xscale, style.xlim)
            _set_scale(axis, "y", style.yscale, style.ylim)
        if style.width or style.height or style.font_size:
            _wrap_the_labels(figure, axis)
    _move_labels_apart(figure)
    if style.black_and_white:
        for artist in figure.findobj():
            _in_greys(artist)
