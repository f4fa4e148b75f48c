"""What a user may choose, with each default and limit."""

import json
import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from hcwatch.chain.procedures.custom import RESERVED_PARAMETERS
from hcwatch.chain.procedures.registry import CUSTOM, PROCEDURES, ProcedureSpec
from hcwatch.chain.statistics.either_way import EitherWay
from hcwatch.chain.statistics.registry import BUILT_IN_STATISTICS
from hcwatch.chain.statistics.spec import MAX_WINDOW, MIN_ASSUMED_SHIFT, StreamSpec
from hcwatch.errors import InputError, listed, require_one_of
from hcwatch.reading.lengths import Length, parse_length
from hcwatch.reading.user_code import load_user_code

OFFERED = [name for name, procedure in PROCEDURES.items() if not (procedure.is_oracle or procedure.learns)]
STATISTICS = ["glr", "cusum"]
SIDES = {"up": 1, "down": -1, "both": 0}
SENSORS_SHARE = 0.05  # of the false alarms, for silent and stuck sensors
MIN_TRAINING_ROWS = 20
_TABLE_PATHS = 100_000
MAX_ARL = 1e10
SHORTEST_WINDOW, LONGEST_WINDOW = 10, 200  # of the default
SETTLE = 100


@dataclass(frozen=True)
class Options:
    """`settle=None` is SETTLE rows, or until the stream is back to normal."""

    window: int
    arl: float = 5000
    procedure: str = "hc"
    statistic: str = "glr"
    shift: float = 1.0
    settle: int | None = None
    seed: int = 1
    direction: str = "both"
    # If `procedure` is a user's file: its keyword arguments as JSON, and the digest of its code.
    parameters: str = "{}"
    digest: str = ""
    arl_seconds: float = 0  # if the ARL was given as a time
    tells_shift: bool = False  # whether the file is given `shift`, as its assumed_shift
    min_change: float | None = None  # in training standard deviations, or else
    min_change_in_percent: bool = False  # of the value before the change

    @property
    def side(self) -> int:
        return SIDES[self.direction]

    @property
    def procedure_name(self) -> str:
        return Path(self.procedure).name

    def with_procedure(self, procedure: str | os.PathLike, parameters: Mapping[str, Any] | None) -> Self:
        """A built-in name, or a Python file."""
        name = str(procedure)
        if not name.endswith(".py"):
            require_one_of("procedure", name.lower(), [*OFFERED, "FILE.py"])
            if parameters:
                raise InputError(f"parameters go with a procedure of your own, not with {name}.")
            return replace(self, procedure=name.lower(), parameters="{}", digest="")
        if reserved := RESERVED_PARAMETERS & set(parameters or {}):
            raise InputError(f"a procedure's parameter cannot be named {listed(sorted(reserved))}.")
        try:
            as_text = json.dumps(dict(parameters or {}), sort_keys=True)
        except (TypeError, ValueError):
            raise InputError("parameters must map names to numbers, words, True or False.") from None
        path = str(Path(name).absolute())
        code = load_user_code(path)
        tells_shift = "assumed_shift" in code.keywords("statistic", "Detector")
        return replace(self, procedure=path, parameters=as_text, digest=code.bare_digest, tells_shift=tells_shift)

    def require_the_same_code(self) -> None:
        if self.digest and not load_user_code(self.procedure).is_known_by(self.digest):
            raise InputError(
                f"{self.procedure} was edited after the threshold was set for it. Undo that, or train anew."
            )

    def check(self, n_streams: int) -> None:
        require_one_of("direction", self.direction, SIDES)
        spec = self.spec
        if self.side and spec.sees_falls:
            raise InputError(f"{self.procedure} cannot tell rises from falls, so its direction must be both.")
        require_one_of("statistic", self.statistic, STATISTICS)
        _require_number("arl", self.arl, 2, MAX_ARL)
        _require_number("shift", self.shift, MIN_ASSUMED_SHIFT, 10)
        _require_number("window", self.window, 1, MAX_WINDOW, whole=True)
        _require_number("seed", self.seed, 0, 2**63, whole=True)
        if self.settle is not None:
            _require_number("settle", self.settle, 0, 10**9, whole=True)
        most = spec.stage_class.most_monitored_streams
        if n_streams > most:
            raise InputError(f"there are {n_streams:,} streams; the limit for {self.procedure_name} is {most:,}.")
        if objection := spec.stage_class.objection(n_streams, **dict(spec.parameters)):
            raise InputError(f"{self.procedure} cannot watch {n_streams} streams: {objection}.")

    @property
    def spec(self) -> ProcedureSpec:
        """With those of the options that the procedure takes."""
        if self.digest:
            own = ({"assumed_shift": self.shift} if self.tells_shift else {}) | json.loads(self.parameters)
            return ProcedureSpec.of(CUSTOM, None, file=self.procedure, digest=self.digest, **own)
        offered = {"window": self.window, "shift": self.shift}
        taken = {key: value for key, value in offered.items() if key in PROCEDURES[self.procedure].defaults}
        return ProcedureSpec.of(self.procedure, None, **taken)

    @property
    def stream(self) -> StreamSpec:
        """The statistic, with its default P-values."""
        statistic = BUILT_IN_STATISTICS[self.statistic]
        offered: dict[str, Any] = {"window": self.window, "shift": self.shift, "two_sided": not self.side}
        taken = {key: offered[key] for key in statistic.parameters}
        return StreamSpec(self.statistic, statistic.default_pvalues(), paths=_TABLE_PATHS, seed=self.seed, **taken)

    def statistic_for(self, kinds: np.ndarray) -> EitherWay:
        """Only small P-values are evidence, so streams of that kind are not watched for falls."""
        return EitherWay(self.stream, len(kinds), not self.side, rises_only=np.flatnonzero(kinds == "pvalue"))


def _require_number(name: str, value: object, low: float, high: float, whole: bool = False) -> None:
    if not isinstance(value, int | float) or (whole and not isinstance(value, int)) or not low <= value <= high:
        kind = "whole number" if whole else "number"
        raise InputError(f"{name} is {value!r}; it must be a {kind} from {low} to {high:,.0f}.")


def default_window(training_rows: int) -> int:
    """A fifth of the training rows, since over longer windows the error of the learnt level drowns a change."""
    return min(max(training_rows // 5, SHORTEST_WINDOW), LONGEST_WINDOW)


def parse_periods(period: object) -> list[Length] | None:
    """None asks for a search of the training rows, and "none" for no cycle."""
    text = str(period).strip().lower()
    if period is None or text == "auto":
        return None
    if text == "none":
        return []
    if (length := parse_length(period)) and math.isfinite(length.length):
        return [length]
    raise InputError(f"period is {period!r}; it must be a number of rows, a time such as 90min, 1d, 1w or 1y, or none.")


def parse_arl(arl: object) -> dict[str, Any]:
    """The fields of Options that it sets. The rows of a time are known only with the training rows."""
    if not (isinstance(arl, str) or hasattr(arl, "total_seconds")):
        return {"arl": arl, "arl_seconds": 0}
    length = parse_length(arl)
    if length is None or length.length <= 0:
        raise InputError(f"arl is {arl!r}; it must be a number of rows, or a time such as 12h, 30d or 1y.")
    return {"arl_seconds": length.length} if length.in_seconds else {"arl": length.length, "arl_seconds": 0}


def parse_min_change(size: object) -> dict[str, Any]:
    """The fields of Options that it sets."""
    if size is None:
        return {"min_change": None, "min_change_in_percent": False}
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)(e[+-]?\d\d?)? ?(%|sd)?", str(size).strip().lower())
    if not match:
        raise InputError(
            f"min_change is {size!r}; it must be a number of standard deviations, or a percentage such as 5%."
        )
    return {"min_change": float(match[1] + (match[2] or "")), "min_change_in_percent": match[3] == "%"}
