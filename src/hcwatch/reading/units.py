"""Numbers with a unit, such as 43.7%, 900 MiB or ($1,200)."""

import functools
import re
from typing import Any, NamedTuple

_CURRENCY = r"[A-Z]{0,2}[$\u00a2-\u00a5\u20a0-\u20bf]|(?:USD|EUR|GBP|CHF|JPY|CNY|INR)"
_DIGITS = r"(?:\d(?:[\d.,']| (?=\d{3}(?!\d)))*|[.,]\d+)(?:[eE][+-]?\d+)?"
_WORD = r"(?:[^\W\d_]|[%\u2030\u00b0$\u00a2-\u00a5\u20a0-\u20bf\u2103\u2109])+[23]?"
_QUANTITY = re.compile(
    rf"(?P<sign>[+-]?) ?(?P<currency>{_CURRENCY})? *(?P<opening>[(-]?) ?(?P<digits>{_DIGITS})(?P<closing>[)-]?) ?"
    rf"(?P<unit>(?:{_WORD}(?: {_WORD})?)?(?:/{_WORD})*)"
)
_DECIMAL = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_BINARY = {f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTPE", 1)} | {"ki": 1024.0}
_PREFIXES = _DECIMAL | _BINARY | {"P": 1e15}
_BASES = {"B": "B", "byte": "B", "bytes": "B", "Bytes": "B", "b": "bit", "bit": "bit", "bits": "bit", "l": "L"}
_BASES |= {each: each for each in "bps Bps pps Hz W Wh V A Ah VA var J Pa bar g m L N \u03a9 ops rps iops".split()}  # noqa: SIM905
_SECONDS = {
    "ns": 1e-9,
    "us": 1e-6,
    "ms": 1e-3,
    "s|secs?|seconds?": 1,
    "mins?|minutes?": 60,
    "h|hrs?|hours?": 3600,
    "d|days?": 86_400,
    "weeks?": 604_800,
    "years?": 31_557_600,
}
_MULTIPLES = {"k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "G": 1e9, "Bil": 1e9, "bn": 1e9, "T": 1e12, "Tri": 1e12}
_MULTIPLES |= _BINARY
_NO_UNITS = re.compile(r"[ap]m|st|nd|rd|th|e", re.IGNORECASE)


class Unit(NamedTuple):
    """900 MiB is 900 times the `factor` 2^20 of the `base` B. A bare multiple, as in 1.2k, has no base."""

    base: str
    factor: float


class Quantity(NamedTuple):
    number: str  # with its sign
    unit: str


def quantity_in(text: Any) -> Quantity | None:
    """Of a tidy cell. Brackets, or a minus sign after it, make a number negative, as in accounts."""
    if not isinstance(text, str) or len(text) > 60:
        return None
    if bracketed := re.fullmatch(r"\( ?([^()-]*?) ?\)", text):
        text = f"-{bracketed[1]}"
    match = _QUANTITY.fullmatch(text)
    if not match or _NO_UNITS.fullmatch(match["unit"]):
        return None
    marks = match["sign"].lstrip("+") + match["opening"] + match["closing"]
    if marks not in ("", "-", "()"):
        return None
    return Quantity("-" * bool(marks) + match["digits"], f"{match['unit']} {match['currency'] or ''}".strip())


@functools.lru_cache(maxsize=1024)
def unit_of(text: str) -> Unit:
    """A unit that is not known is its own base."""
    head, slash, rate = text.replace("\u00b5", "u").replace("\u03bc", "u").partition("/")
    if slash:
        unit = unit_of(head)
        return Unit(f"{unit.base}/{rate}", unit.factor)
    if seconds := next((size for spellings, size in _SECONDS.items() if re.fullmatch(spellings, head)), None):
        return Unit("s", seconds)
    multiple, _, rest = head.partition(" ")
    if multiple in _MULTIPLES or (multiple == "B" and rest):
        return Unit(unit_of(rest).base, unit_of(rest).factor * _MULTIPLES.get(multiple, 1e9))
    for prefix, factor in [("", 1.0), *_PREFIXES.items()]:
        if head.startswith(prefix) and head[len(prefix) :] in _BASES:
            return Unit(_BASES[head[len(prefix) :]], factor)
    if head[:1] in _MULTIPLES and re.fullmatch(_CURRENCY, head[1:]):
        return Unit(head[1:], _MULTIPLES[head[0]])
    return Unit(head, 1.0)


def ratio_of(text: str, own: str) -> float | None:
    """How many of a stream's own unit make this one; None if they are of different sorts."""
    unit, usual = unit_of(text), unit_of(own)
    if not unit.base:
        return unit.factor / (usual.factor if text else 1)
    if {unit.base, usual.base} == {"m", "s"} and "m" in (text, own):  # minutes, and not metres
        unit, usual = (unit_of("min" if each == "m" else each) for each in (text, own))
    return unit.factor / usual.factor if unit.base == usual.base else None
