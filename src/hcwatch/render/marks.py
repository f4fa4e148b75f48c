"""A colour and a marker for each procedure of a study, which it keeps from figure to figure."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from hcwatch.chain.procedures.registry import PROCEDURES

_BUILT_IN = {name: procedure.look for name, procedure in PROCEDURES.items() if procedure.look}
# No built-in procedure has one of these. A triple is a star of so many points, turned by so many degrees.
_SPARE_COLOURS = ("#228833", "#AA4499", "#661100", "#004488", "#CC6677", "#33BBEE", "#666633", "#EE7733")
_SPARE_MARKERS = ((4, 1, 0), (3, 1, 0), (6, 1, 0), r"$\clubsuit$", (3, 1, 180), (4, 1, 45), r"$\spadesuit$")


class LineMark(NamedTuple):
    color: str
    marker: Any


def _spare_markers() -> Iterator[Any]:
    return itertools.chain(_SPARE_MARKERS, (f"${number}$" for number in itertools.count(1)))


def marks_for(experiments: Sequence[Collection[str]]) -> dict[str, LineMark]:
    """From the labels in each experiment. No two that meet in one have the same marker."""
    labels, marks = {label for own in experiments for label in own}, dict[str, LineMark]()
    for label in [*(name for name in _BUILT_IN if name in labels), *sorted(labels - _BUILT_IN.keys())]:
        taken = {marks[other] for own in experiments if label in own for other in own if other in marks}
        colours, markers = [mark.color for mark in taken], {mark.marker for mark in taken}
        colour, marker = _BUILT_IN.get(label) or (min(_SPARE_COLOURS, key=colours.count), None)
        if marker is None or marker in markers:
            marker = next(each for each in _spare_markers() if each not in markers)
        marks[label] = LineMark(colour, marker)
    return marks
