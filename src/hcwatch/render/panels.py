"""Cut an experiment's rows by procedure, each in its own colour and marker."""

from collections.abc import Iterator
from typing import NamedTuple

from hcwatch.render.findings import Findings
from hcwatch.render.libraries import DataFrame, pl
from hcwatch.render.style import Look
from hcwatch.render.words import joined, title_of
from hcwatch.study.config.experiment import Simulated

# Colours from Okabe and Ito's and Paul Tol's colour-blind-safe sets.
_LOOKS = {
    "hc": ("#0072B2", "o"),
    "hc_2008": ("#56B4E9", "s"),
    "berk_jones": ("#332288", "D"),
    "logp_min": ("#009E73", "v"),
    "logp_sum": ("#999933", "^"),
    "ssbh": ("#44AA99", "<"),
    "chen_chan": ("#E69F00", ">"),
    "xs": ("#CC79A7", "P"),
    "chan": ("#882255", "X"),
    "cws": ("#888888", "h"),
    "adaptive": ("#D55E00", "*"),
    "mei": ("#997700", "p"),
    "multiscale": ("#EE3377", "o"),
    "oracle": ("#000000", "d"),
}
_SPARE_LOOKS = [("#117733", "p"), ("#AA4499", "H"), ("#661100", "8"), ("#6699CC", "d"), ("#CC6677", "s")]


class Panel(NamedTuple):
    title: str
    look: Look
    rows: DataFrame


def by_procedure(findings: Findings[Simulated], frame: DataFrame) -> Iterator[tuple[Look, DataFrame]]:
    """Each procedure that has rows in the frame, with those rows."""
    others = [label for label in findings.all_labels if label not in _LOOKS]
    for entry in findings.procedures():
        color, marker = _LOOKS.get(entry.label) or _SPARE_LOOKS[others.index(entry.label) % len(_SPARE_LOOKS)]
        look = Look(title_of(entry.label, entry.name), color, marker, ":" if entry.name == "oracle" else "-")
        if len(rows := frame.filter(pl.col("procedure") == entry.label)):
            yield look, rows


def panels_of(findings: Findings[Simulated], frame: DataFrame, *but: str) -> list[Panel]:
    """One for each procedure and each value of the varying keys, but for the given keys."""
    return [
        Panel(joined(look.label, group.title), look, rows)
        for group in findings.groups(frame, *but)
        for look, rows in by_procedure(findings, group.frame)
    ]
