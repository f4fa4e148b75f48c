"""Grid keys, their values and procedures, as figures and tables name them."""

from collections.abc import Mapping
from typing import Any

from hcwatch.procedures.registry import PROCEDURES

SYMBOLS = {
    "statistic": "statistic",
    "n_streams": "N",
    "n_affected": "affected",
    "beta": "β",
    "shift": "shift",
    "r": "r",
    "sigma": "σ",
    "change_time": "change time",
    "target_arl": "target ARL",
}
AXIS_LABELS = {
    "n_streams": "streams, N",
    "n_affected": "affected streams",
    "beta": "sparsity, β",
    "shift": "shift",
    "r": "strength, r",
    "sigma": "deviation after the change, σ",
    "change_time": "change time",
    "target_arl": "target ARL",
}


def show(value: Any) -> str:
    """A whole number with separators, another to four digits, and a statistic's name in capitals."""
    if isinstance(value, str):
        return value.upper()
    return f"{int(value):,}" if value == int(value) else f"{value:.4g}"


def describe(values: Mapping[str, Any]) -> str:
    """Values of grid keys, for example: CUSUM, N = 100."""
    return ", ".join(
        show(value) if key == "statistic" else f"{SYMBOLS[key]} = {show(value)}" for key, value in values.items()
    )


def title_of(label: str, method: str) -> str:
    """A procedure's printed name, unless the config gives it a label."""
    if label == method and method in PROCEDURES:
        return PROCEDURES[method].title
    return label


def joined(*parts: str) -> str:
    """Those that are not empty, with commas."""
    return ", ".join(part for part in parts if part)
