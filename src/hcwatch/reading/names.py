"""Columns by name."""

from collections import Counter
from collections.abc import Iterable

from hcwatch.errors import InputError, listed

TIME_NAMES = {"time", "timestamp", "date", "datetime"}


def joined_name(parts: Iterable[str | None]) -> str:
    """Of a stream that several columns, tags or labels name. Empty parts are left out."""
    return "|".join(filter(None, parts))


def require_distinct(names: list[str], what: str) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{what} has more than one column named {listed(repeated)}.")


def positions(wanted: list[str], present: list[str], what: str) -> list[int]:
    require_distinct(present, what)
    index = {name: k for k, name in enumerate(present)}
    if absent := [name for name in wanted if name not in index]:
        raise InputError(f"{what} lacks the columns {listed(absent)}; it has {listed(present)}.")
    return [index[name] for name in wanted]
