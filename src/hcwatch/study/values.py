"""Config values as people type them: 5e3, 10_000, quoted numbers, any case, one value for a list."""

import math
from typing import Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, PlainValidator, model_validator

from hcwatch.errors import suggest

MAX_GRID_VALUES = 1000


class KeyProblem(ValueError):
    """A problem with one key of a mapping."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError(f"is {given!r:.80}; it must be a mapping of keys to values.")
        for key in given.keys() - cls.model_fields.keys():
            hint = suggest(key, cls.model_fields) or f" Allowed: {', '.join(cls.model_fields)}."
            raise KeyProblem(key, f"is not a known key here.{hint}")
        return {key: value for key, value in given.items() if value not in (None, "null")}


def to_number(value: Any) -> float:
    """NaN for anything that is not a number."""
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def number(low: float, high: float, whole: bool = False, above: bool = False) -> Any:
    def parse(value: Any) -> float:
        parsed = to_number(value)
        if not low <= parsed <= high or (above and parsed == low) or (whole and not parsed.is_integer()):
            bounds = f"above {low:,} and at most {high:,}" if above else f"from {low:,} to {high:,}"
            raise ValueError(f"is {value!s:.80}; it must be a {'whole ' * whole}number {bounds}.")
        return int(parsed) if whole else parsed + 0.0

    return BeforeValidator(parse)


def choice(*allowed: str) -> Any:
    def parse(value: Any) -> str:
        word = str(value).strip().lower().replace("-", "_").replace(" ", "_")
        if word not in allowed:
            raise ValueError(f"is {value!r:.80}; allowed: {', '.join(allowed)}.{suggest(word, allowed)}")
        return word

    return PlainValidator(parse)


def _as_list(value: Any) -> list:
    values = list(value) if isinstance(value, list | tuple) else [value]
    if not values:
        raise ValueError("is empty; it needs at least one value.")
    return values


def _as_grid(values: tuple) -> tuple:
    if len(values) > MAX_GRID_VALUES:
        raise ValueError(f"has {len(values):,} values; the limit is {MAX_GRID_VALUES:,}.")
    return tuple(sorted(set(values)))


def scalar(value: Any) -> bool | int | float | str:
    """A parameter of a user's procedure, in the type that its spelling suggests."""
    if isinstance(value, list | dict) or value is None:
        raise ValueError(f"is {value!r:.80}; it must be a number, a word, true or false.")
    text = str(value)
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if not math.isfinite(parsed := to_number(text)):
        return text
    return int(parsed) if text.lstrip("+-").replace("_", "").isdigit() else parsed


LIST = BeforeValidator(_as_list)
SORTED = AfterValidator(_as_grid)
