"""Cut an experiment's rows by procedure, each in its own colour and marker."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hcwatch.chain.procedures.registry import is_oracle
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import DataFrame, matplotlib
from hcwatch.render.style import Look, as_mathematics
from hcwatch.render.words import joined, title_of
from hcwatch.study.config.experiment import Simulated
from hcwatch.study.config.figures import Style, given_for
from hcwatch.study.config.sweeps import Variant

_DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)))
_GREYS = ("#000000", "#777777")


class Panel(NamedTuple):
    title: str
    look: Look
    rows: DataFrame


def _of_a_variant(look: Look, index: int, count: int) -> Look:
    """From pale to dark, with dashes of their own."""
    if count == 1:
        return look
    colour, darkness = np.array(matplotlib.colors.to_rgb(look.color)), index / (count - 1) - 0.5
    shaded = colour * (1 - darkness) if darkness > 0 else colour - darkness * (1 - colour)
    return look._replace(color=matplotlib.colors.to_hex(shaded), linestyle=_DASHES[index % len(_DASHES)])


def _as_the_user_has_it(look: Look, style: Style, name: str, swept: str = "") -> Look:
    """With whatever the style gives for that name. A label is followed by any swept values."""
    if (label := given_for(style.labels, name)) is not None:
        look = look._replace(label=(as_mathematics(label["tex"]) if isinstance(label, dict) else label) + swept)
    given: dict[str, dict[str, Any]] = {"color": style.colors, "marker": style.markers, "linestyle": style.linestyles}
    return look._replace(**{part: own for part, each in given.items() if (own := given_for(each, name))})


def looks_of(findings: Findings[Simulated]) -> dict[str, Look]:
    """By the label of each variant. In black and white, dashes and greys take the place of colours."""
    looks, style = dict[str, Look](), findings.style
    for label, group in itertools.groupby(findings.procedures(), key=lambda variant: variant.entry.label):
        variants: list[Variant] = list(group)
        for index, variant in enumerate(variants):
            name, count = variant.entry.name, len(variants)
            look = Look(title_of(label, name, variant.label), *findings.marks[label], ":" if is_oracle(name) else "-")
            if style.black_and_white:
                dashes = look.linestyle if is_oracle(name) else _DASHES[len(looks) % len(_DASHES)]
                look, count = look._replace(color=_GREYS[len(looks) % len(_GREYS)], linestyle=dashes), 1
            look = _as_the_user_has_it(look, style, label, variant.label.removeprefix(label))
            looks[variant.label] = _as_the_user_has_it(_of_a_variant(look, index, count), style, variant.label)
    return looks


def by_procedure(findings: Findings[Simulated], frame: DataFrame) -> Iterator[tuple[Look, DataFrame]]:
    """Each procedure, or each variant of a swept one, that has rows in the frame, with those rows."""
    rows_of = frame.partition_by("variant", as_dict=True)
    for variant, look in looks_of(findings).items():
        if (variant,) in rows_of:
            yield look, rows_of[variant,]


def panels_of(findings: Findings[Simulated], frame: DataFrame, *but: str) -> list[Panel]:
    """One for each procedure and each value of the varying keys, but for the given keys."""
    return [
        Panel(joined(look.label, group.title), look, rows)
        for group in findings.groups(frame, *but)
        for look, rows in by_procedure(findings, group.frame)
    ]
