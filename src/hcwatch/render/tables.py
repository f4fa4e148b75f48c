"""Numbers as a table's text, and a block with a line for each row of results."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, TypeVar

from hcwatch.chain.procedures.registry import is_oracle
from hcwatch.render.markup import Line, TableBlock
from hcwatch.render.words import describe, title_of
from hcwatch.study.summary.rows import ArmColumns, ProcedureColumns

NOTHING = "n/a"
_IDEAL = {"family": "normal", "noise": "normal", "signs": "up", "shift_spread": 0, "stagger": 0, "ramp": 0}


class OfAProcedure(Protocol):
    @property
    def arm(self) -> ProcedureColumns: ...


R = TypeVar("R", bound=OfAProcedure)
Columns = Mapping[str, Callable[[R], str]]  # each heading, with the text of a row under it


def estimate(value: float | None, error: float | None, digits: int = 1) -> str:
    """The value with its standard error in brackets, which gets a digit more unless the value is whole."""
    if value is None:
        return NOTHING
    if error is None:
        return f"{value:,.{digits}f}"
    error_digits = digits + 1 if digits else 0
    return f"{value:,.{digits}f} ({error:,.{error_digits}f})"


def ratio_text(ratio: float | None, error: float | None, censored: int = 0) -> str:
    """With its standard error, or as a lower bound with the number of censored trials."""
    if ratio is None:
        return NOTHING
    error_digits = 3 if error and error < 0.005 else 2
    return f"≥{ratio:.2f} [{censored}]" if censored else f"{ratio:.2f} ({error or 0:.{error_digits}f})"


def formatted(value: float | None, form: str) -> str:
    return NOTHING if value is None else format(value, form)


def level(value: float | None) -> str:
    """A threshold, to four digits or more."""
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
