"""Numbers as a table's text, and a block with a line for each row of results."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, TypeVar

from hcwatch.chain.procedures.registry import is_oracle
from hcwatch.render.markup import Line, TableBlock
from hcwatch.render.words import describe, show, title_of
from hcwatch.study.summary.rows import ArmColumns, ProcedureColumns

NOTHING = "n/a"
_ROUNDING = 1e-11  # an error below this share of its value is only that of the arithmetic
_IDEAL = {"family": "normal", "noise": "normal", "signs": "up", "shift_spread": 0, "stagger": 0, "ramp": 0}


class OfAProcedure(Protocol):
    @property
    def arm(self) -> ProcedureColumns: ...


R = TypeVar("R", bound=OfAProcedure)
Columns = Mapping[str, Callable[[R], str]]  # each heading, with the text of a row under it


def _places(error: float) -> int:
    """The decimal place of the error's second digit; negative for tens and above."""
    return 1 - int(f"{error:.1e}".partition("e")[2])


def to_its_error(value: float, error: float | None) -> str:
    """Rounded where its standard error has its second digit. Without an error, to four digits."""
    if not math.isfinite(value):
        return NOTHING
    if not error or not math.isfinite(error) or error < _ROUNDING * abs(value):
        return show(value)
    places = _places(error)
    return f"{round(value, places) + 0.0:,.{max(places, 0)}f}"


def estimate(value: float | None, error: float | None) -> str:
    """The value, with two digits of its standard error in brackets."""
    if value is None:
        return NOTHING
    if error and error < _ROUNDING * abs(value):
        error = 0
    return to_its_error(value, error) + ("" if error is None else f" ({to_its_error(error, error)})")


def estimate_or_bound(value: float | None, error: float | None, censored: int | None) -> str:
    """With censored trials it is a lower bound, and their number takes the error's place."""
    return f"≥{to_its_error(value, error)} [{censored}]" if censored and value else estimate(value, error)


def formatted(value: float | None, form: str) -> str:
    return NOTHING if value is None else format(value, form)


def level(value: float | None, error: float | None = None) -> str:
    """A threshold: to its error if it has one, or else to four digits or more."""
    if value is not None and error and 1e-7 < error < 1e9:
        return to_its_error(value, error).replace(",", "")
    if value is not None and 1e3 <= abs(value) < 1e9:
        return f"{value:.1f}"
    return formatted(value, ".4g")


def procedure_title(row: OfAProcedure) -> str:
    return title_of(row.arm.procedure, row.arm.method, row.arm.variant)


def has_the_oracles_model(arm: ArmColumns) -> bool:
    return arm.noise_model == "normal" and arm.signs == "up" and not (arm.shift_spread or arm.stagger or arm.ramp > 1)


def cell_title(arm: ArmColumns) -> str:
    """Its size, sparsity and shift, and how it departs from the ideal model."""
    keys = ["n_streams", "n_affected" if arm.n_affected else "beta", "shift", "grid_ratio", "duration", "training"]
    keys += [key for key, ideal in _IDEAL.items() if getattr(arm, key) != ideal]
    return describe({key: getattr(arm, key) for key in keys})


def block_of(rows: Sequence[R], columns: Columns[R], title: str = "") -> TableBlock:
    """The oracle's rows come last, and a column with nothing to show is left out."""
    shown = {heading: text for heading, text in columns.items() if {text(row) for row in rows} != {NOTHING}}
    lines = [Line([text(row) for text in shown.values()], apart=is_oracle(row.arm.method)) for row in rows]
    return TableBlock(title, list(shown), sorted(lines, key=lambda line: line.apart))
