"""The things that are computed and stored. Each is known by a hash of all that determines it, code included."""

import hashlib
import json
from dataclasses import dataclass, is_dataclass
from functools import cache
from typing import Any, Literal

from hcwatch.files import source_hash
from hcwatch.procedures.registry import ProcedureSpec
from hcwatch.simulation.scenario import Scenario
from hcwatch.streams.spec import StreamSpec

EXCEEDANCE_LEVELS = tuple(10 ** (-k / 2) for k in range(1, 13))


@dataclass(frozen=True)
class Table:
    stream: StreamSpec


@dataclass(frozen=True)
class Threshold:
    null: "Run"
    n_trials: int
    target_arl: float


@dataclass(frozen=True)
class Run:
    """One procedure on a scenario's trials, which are stored in ranges so that more can be added.

    A trial gives its record highs, its stop, or at `times` (all, if empty) its values or counts of small P-values.
    A stop with a `level` also counts the streams that are named at the alarm.
    """

    mode: Literal["records", "stops", "values", "exceedances"]
    scenario: Scenario
    procedure: ProcedureSpec
    last_time: int
    calibrated: Threshold | None = None
    given: tuple[tuple[float, ...], ...] = ()
    times: tuple[int, ...] = ()
    level: float | None = None


Item = Table | Threshold | Run
Need = tuple[Item, int]  # and how many trials of it; 1 for a table or threshold


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]


def as_json(value: Any, with_paths: bool = True) -> Any:
    if isinstance(value, ProcedureSpec) and not with_paths:
        # A user's procedure is known by its content, wherever its file lies.
        parameters = [pair for pair in value.parameters if pair[0] != "file"]
        return [value.name, parameters, as_json(value.stream)]
    if is_dataclass(value):
        return {name: as_json(getattr(value, name), with_paths) for name in value.__dataclass_fields__}
    return value


def run_from_json(fields: dict[str, Any]) -> Run:
    name, parameters, stream = (fields["procedure"][key] for key in ("name", "parameters", "stream"))
    return Run(
        fields["mode"],
        Scenario(**fields["scenario"]),
        ProcedureSpec(name, tuple(map(tuple, parameters)), stream and StreamSpec(**stream)),
        fields["last_time"],
        fields["calibrated"] and threshold_from_json(fields["calibrated"]),
        tuple(map(tuple, fields["given"])),
        tuple(fields["times"]),
        fields["level"],
    )


def threshold_from_json(fields: dict[str, Any]) -> Threshold:
    return Threshold(run_from_json(fields["null"]), fields["n_trials"], fields["target_arl"])


@cache
def key_of(item: Item) -> str:
    sources = ["kernels", "streams", "study/compute.py"]
    if not isinstance(item, Table):
        sources += ["procedures", "simulation"]
    return digest([source_hash(*sources), as_json(item, with_paths=False)])


def inputs_of(item: Item) -> list[Need]:
    if isinstance(item, Table):
        return []
    if isinstance(item, Threshold):
        return [(item.null, item.n_trials)]
    table = item.procedure.stream and Table(item.procedure.stream)
    return [(each, 1) for each in (table, item.calibrated) if each]


def rule_of(item: Item) -> str:
    if not isinstance(item, Run):
        return "pvalue_table" if isinstance(item, Table) else "calibrate"
    if item.scenario.is_null:
        return "validate" if item.scenario.purpose == "validation" else "simulate_null"
    return "simulate_alternative" if item.procedure.name in ("hc", "hc_2008") else "evaluate_baselines"
