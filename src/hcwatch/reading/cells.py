"""Numbers as people write them."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from hcwatch.errors import InputError
from hcwatch.reading.units import quantity_in, unit_of

_MISSING = {"na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "none", "nil", "missing", "\\n"}
_MISSING |= {"", "-", "--", "\u2013", "\u2014", ".", "?"}
_LOOK_ALIKES = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_LOOK_ALIKES |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}  # full-width digits and signs
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in [(".", ","), (",", ".")]
}


def tidy(cell: Any) -> str:
    """Without padding, and with plain minus signs and spaces."""
    return str(cell).translate(_LOOK_ALIKES).strip()


def is_missing(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and cell.strip().lower() in _MISSING)


def to_float(cell: Any, decimal: str) -> float | None:
    """NaN for a missing value, and None for text."""
    if is_missing(cell):
        return math.nan
    if isinstance(cell, str):
        cell = tidy(cell)
        if grouped := _GROUPED[decimal].fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        elif decimal == "," and "." in cell:
            return None
        cell = cell.replace(decimal, ".")
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return None


def is_number(cell: Any) -> bool:
    return not is_missing(cell) and any(to_float(cell, mark) is not None for mark in ".,")


def without_unit(cell: Any) -> Any:
    quantity = quantity_in(tidy(cell)) if isinstance(cell, str) else None
    return quantity.number if quantity else cell


def is_value(cell: Any) -> bool:
    """A number, with or without a unit."""
    return is_number(cell) or is_number(without_unit(cell))


def have_one_unit(cells: list[Any]) -> bool:
    """Whether most are quantities of one sort, and so no codes such as 12A and 13F."""
    found = [quantity for cell in cells if (quantity := quantity_in(tidy(cell))) and is_number(quantity.number)]
    return 2 * max(Counter(unit_of(each.unit).base for each in found).values(), default=0) > len(cells)


def decimal_mark(cells: Iterable[Any], delimiter: str | None) -> str | None:
    """Settled by the first number that can be read only one way; None while no number has a mark."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    marked = [text for text in texts if "." in text or "," in text]
    has_commas = any("," in text and is_value(text) for text in marked)
    if not has_commas and delimiter != ";":
        return "." if any(map(is_value, marked)) else None
    doubtful = []
    for text in map(without_unit, marked):
        by_point, by_comma = to_float(text, "."), to_float(text, ",")
        if (by_point is None) != (by_comma is None):
            return "." if by_comma is None else ","
        if is_number(text):
            doubtful.append(text)
    # Where semicolons are the custom, 1.234 among whole numbers is likely to be one too.
    if doubtful and (has_commas or any(tidy(text).isdigit() for text in texts)):
        raise InputError(
            f"{doubtful[0]!r} may have a decimal mark or a thousands mark. Pass --decimal . or --decimal ,"
        )
    return "." if doubtful else None
