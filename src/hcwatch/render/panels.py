"""Cut an experiment's rows by procedure, each in its own colour and marker."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hcwatch.chain.procedures.registry import PROCEDURES, is_oracle
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import DataFrame, matplotlib
from hcwatch.render.style import Look
from hcwatch.render.words import joined, title_of
from hcwatch.study.config.experiment import Simulated

_LOOKS = {name: procedure.look for name, procedure in PROCEDURES.items() if procedure.look}
_SPARE_LOOKS = [("#117733", "p"), ("#AA4499", "H"), ("#661100", "8"), ("#6699CC", "d"), ("#CC6677", "s")]
_DASHES = ("-", "--", "-.", (0, (1, 1)))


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


def by_procedure(findings: Findings[Simulated], frame: DataFrame) -> Iterator[tuple[Look, DataFrame]]:
    """Each procedure, or each variant of a swept one, that has rows in the frame, with those rows."""
    others = [label for label in findings.all_labels if label not in _LOOKS]
    rows_of = frame.partition_by("variant", as_dict=True)
    for label, group in itertools.groupby(findings.procedures(), key=lambda variant: variant.entry.label):
        color, marker = _LOOKS.get(label) or _SPARE_LOOKS[others.index(label) % len(_SPARE_LOOKS)]
        variants = list(group)
        for index, variant in enumerate(variants):
            if (variant.label,) in rows_of:
                name = variant.entry.name
                look = Look(title_of(label, name, variant.label), color, marker, ":" if is_oracle(name) else "-")
                yield _of_a_variant(look, index, len(variants)), rows_of[variant.label,]


def panels_of(findings: Findings[Simulated], frame: DataFrame, *but: str) -> list[Panel]:
    """One for each procedure and each value of the varying keys, but for the given keys."""
    return [
        Panel(joined(look.label, group.title), look, rows)
        for group in findings.groups(frame, *but)
        for look, rows in by_procedure(findings, group.frame)
    ]
