"""Grid keys, their values and procedures, as figures and tables name them."""

from collections.abc import Mapping
from typing import Any

from hcwatch.chain.procedures.registry import PROCEDURES
from hcwatch.chain.statistics.registry import BUILT_IN_STATISTICS

SYMBOLS = {
    "statistic": "statistic",
    "family": "family",
    "noise": "noise",
    "calibrate_on": "calibrated on",
    "n_streams": "N",
    "training": "training rows",
    "n_affected": "affected",
    "beta": "β",
    "shift": "shift",
    "r": "r",
    "grid_ratio": "ratio",
    "sigma": "σ",
    "change_time": "change time",
    "signs": "signs",
    "shift_spread": "spread",
    "stagger": "stagger",
    "ramp": "ramp",
    "duration": "duration",
    "target_arl": "target ARL",
    "false_alarm_probability": "P(false alarm)",
    "within": "within",
    "seed": "seed",
}
AXIS_LABELS = SYMBOLS | {
    "n_streams": "streams, N",
    "n_affected": "affected streams",
    "beta": "sparsity, β",
    "r": "strength, r",
    "sigma": "deviation after the change, σ",
    "shift_spread": "spread of the shifts",
    "stagger": "stagger (steps)",
    "ramp": "ramp (steps)",
    "grid_ratio": "ratio, after over before",
    "duration": "duration of the change (steps)",
    "within": "steps for the chance of a false alarm",
}
QUANTITIES = {key: f"the {symbol}" for key, symbol in SYMBOLS.items()} | {
    "n_streams": "the number of streams",
    "n_affected": "the number of affected streams",
    "beta": "the sparsity",
    "r": "the strength",
    "sigma": "the deviation after the change",
    "training": "the number of training rows",
    "false_alarm_probability": "the chance of a false alarm",
    "within": "the steps for that chance",
}
_THRESHOLDS = {"noise": "own thresholds", "normal": "normal thresholds", "known": "thresholds of a known baseline"}


def show(value: Any) -> str:
    """A whole number with separators, another to four digits, and a statistic's name in capitals."""
    if value is None:
        return "n/a"
    if isinstance(value, str):
        return value.upper() if value in BUILT_IN_STATISTICS else value
    return f"{int(value):,}" if value == int(value) else f"{value:.4g}"


def describe(values: Mapping[str, Any]) -> str:
    """Values of grid keys, for example: CUSUM, N = 100."""
    return ", ".join(_described(key, value) for key, value in values.items() if value is not None)


def _described(key: str, value: Any) -> str:
    if key == "calibrate_on":
        return _THRESHOLDS[value]
    if key == "noise":
        return f"{value} noise"
    return show(value) if key in ("statistic", "family") else f"{SYMBOLS[key]} = {show(value)}"


def title_of(label: str, method: str, variant: str) -> str:
    """A procedure's printed name, unless the config gives it a label, and the values of its swept parameters."""
    name = PROCEDURES[method].title if label == method and method in PROCEDURES else label
    return name + variant.removeprefix(label)


def joined(*parts: str) -> str:
    """Those that are not empty, with commas."""
    return ", ".join(part for part in parts if part)
