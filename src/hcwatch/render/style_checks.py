"""Refuse a style that could not be drawn, before anything is simulated."""

from collections.abc import Callable, Collection
from typing import Any

from hcwatch.errors import InputError, listed, suggest
from hcwatch.render.libraries import matplotlib
from hcwatch.study.config.figures import Style
from hcwatch.study.config.values import as_word


def _parse_tex(label: Any) -> None:
    if isinstance(label, dict):
        if label["tex"].replace(r"\$", "").count("$") % 2:
            raise ValueError("a $ has no partner")
        matplotlib.mathtext.MathTextParser("path").parse(label["tex"])


# For each key: what raises for a bad value, and what a good one is.
_CHECKS: dict[str, tuple[Callable[[Any], object], str]] = {
    "labels": (_parse_tex, "TeX that matplotlib's mathtext reads, with mathematics between two $"),
    "colors": (lambda color: matplotlib.colors.to_hex(color), "a name such as navy, or a code such as '#0072B2'"),
    "markers": (lambda marker: matplotlib.markers.MarkerStyle(marker), "one of matplotlib's, such as o, s, ^ or x"),
    "linestyles": (
        lambda dashes: matplotlib.lines.Line2D([], [], linestyle=dashes),
        "solid, dashed, dotted or dashdot",
    ),
}


def _require_procedures(key: str, names: Collection[str], labels: Collection[str]) -> None:
    """A name may go on with the values of a sweep."""
    words = [as_word(label) for label in labels]
    for name in names:
        if not any(as_word(name) == word or as_word(name).startswith(f"{word},") for word in words):
            hint = suggest(name, labels) or f" There are: {listed(labels, most=30) or 'none'}."
            raise InputError(f"{key} has {name!r}, which is no procedure's label here.{hint}")


def _require_the_font(key: str, font: str) -> None:
    fonts = matplotlib.font_manager
    try:
        fonts.findfont(fonts.FontProperties(family=[font]), fallback_to_default=False)
    except ValueError:
        installed = sorted(fonts.get_font_names())
        choices = f"serif, sans-serif, monospace, {listed(installed, most=12)}"
        raise InputError(f"{key} is {font!r}, which is not installed. There are: {choices}.") from None


def check_style(style: Style, labels: Collection[str], prefix: str = "") -> None:
    """`labels` are those of the procedures, and `prefix` is the path to the style's keys."""
    _require_procedures(f"{prefix}procedures", style.procedures or (), labels)
    for key, (attempt, wanted) in _CHECKS.items():
        _require_procedures(prefix + key, getattr(style, key), labels)
        for name, value in getattr(style, key).items():
            try:
                attempt(value)
            except (ValueError, RecursionError):
                raise InputError(f"{prefix}{key}.{name} is {value!r:.100}; it must be {wanted}.") from None
    if style.font:
        _require_the_font(f"{prefix}font", style.font)
