"""Config values as people type them: 5e3, 10_000, quoted numbers, any case, one value for a list."""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any, TypeAlias, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, PlainValidator, model_validator

from hcwatch.errors import printable, suggest

MAX_GRID_VALUES = 1000
_Value = TypeVar("_Value")


class KeyProblem(ValueError):
    """A problem with one key of a mapping."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def require_mapping(given: Any) -> None:
    if not isinstance(given, dict):
        raise ValueError(f"is {given!r:.80}; it must be a mapping of keys to values.")


class Section(BaseModel):
    """A mapping in a config. An unknown key is refused, and a null value stands for the default."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        require_mapping(given)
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


def number(low: float, high: float, whole: bool = False, above: bool = False, below: bool = False) -> Any:
    """Annotates a number from `low`, or above it, up to `high`, or below it."""

    def parse(value: Any) -> float:
        parsed = to_number(value)
        is_on_an_open_end = (above and parsed == low) or (below and parsed == high)
        if not low <= parsed <= high or is_on_an_open_end or (whole and not parsed.is_integer()):
            bounds = f"from {low:,} to {high:,}"
            if above or below:
                bounds = f"{'above' if above else 'at least'} {low:,} and {'below' if below else 'at most'} {high:,}"
            wanted = "a whole number" if whole else "a number"
            raise ValueError(f"is {value!s:.80}; it must be {wanted} {bounds}.")
        return int(parsed) if whole else parsed + 0.0  # adding 0 turns -0.0 into 0.0

    return BeforeValidator(parse)


def as_word(value: Any) -> str:
    """Chen-Chan and `chen chan` are chen_chan."""
    return str(value).strip().lower().replace("-", "_").replace(" ", "_")


def one_of(value: Any, allowed: Sequence[str]) -> str:
    word = as_word(value)
    if word not in allowed:
        raise ValueError(f"is {value!r:.80}; allowed: {', '.join(allowed)}.{suggest(word, allowed)}")
    return word


def of_key(key: str, value: Any, parse: Callable[[Any], _Value]) -> _Value:
    """The parsed value, or a problem that names its key."""
    try:
        return parse(value)
    except ValueError as error:
        raise KeyProblem(key, str(error)) from None


def word_of_key(key: str, value: Any, allowed: Sequence[str]) -> str:
    """`one_of`, for a key that decides which other keys its mapping has."""
    return of_key(key, value, lambda word: one_of(word, allowed))


def choice(*allowed: str) -> Any:
    """Annotates one of these words."""
    return PlainValidator(lambda value: one_of(value, allowed))


def _name(value: Any) -> str:
    text = str(value)
    if not text.strip() or len(text) > 80 or not text.isprintable():
        raise ValueError(f"is {text!r:.100}; a name has 1 to 80 printable characters.")
    return text


def _as_list(value: Any) -> list:
    values = list(value) if isinstance(value, list | tuple) else [value]
    if not values:
        raise ValueError("is empty; it needs at least one value.")
    return values


def _as_grid(values: tuple) -> tuple:
    if len(values) > MAX_GRID_VALUES:
        raise ValueError(f"has {len(values):,} values; the limit is {MAX_GRID_VALUES:,}.")
    return tuple(sorted(set(values), key=lambda value: (isinstance(value, str), value)))


def sweep(one_value: Any) -> Any:
    """Annotates what `one_value` does, or a list of such, which becomes a sorted tuple."""

    def parse(given: Any) -> Any:
        if isinstance(given, list | tuple):
            return _as_grid(tuple(map(one_value.func, _as_list(given))))
        return one_value.func(given)

    return PlainValidator(parse)


def values_of(swept: Any) -> tuple:
    """Of a key that takes one value or a list; none if it is not given."""
    if swept is None:
        return ()
    return swept if isinstance(swept, tuple) else (swept,)


def spelt(value: Any) -> str:
    """A value as a config might give it, with all its digits."""
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value).removesuffix(".0") if isinstance(value, float) else printable(value)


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
Grid = Annotated[tuple[_Value, ...], LIST, AfterValidator(_as_grid)]  # one value or several, sorted
Swept: TypeAlias = _Value | tuple[_Value, ...] | None  # as `sweep` leaves it

Name = Annotated[str, PlainValidator(_name)]
Trials = Annotated[int, number(2, 10**7, whole=True)]
Steps = Annotated[int, number(1, 10**8, whole=True)]
Share = Annotated[float, number(0, 1, above=True)]
Beta = Annotated[float, number(0, 1)]
Strength = Annotated[float, number(0, 100, above=True)]
Level = Annotated[float, number(-1e300, 1e300)]
Seeds = Annotated[int | tuple[int, ...], sweep(number(0, 2**53 - 1, whole=True))]
