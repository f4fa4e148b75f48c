"""`simulate` and `calibrate`: one experiment, planned and run as the workflow would."""

import os
from collections.abc import Mapping
from typing import Any

from hcwatch.errors import InputError
from hcwatch.experiments.delays.settings import Delays
from hcwatch.experiments.drawing import with_checked_figures
from hcwatch.experiments.registry import ROW_CLASSES, SETTINGS
from hcwatch.interface.chart import Chart
from hcwatch.interface.charting import chart_of, require_a_chart_of
from hcwatch.interface.keys import Keywords, errors_by_keyword
from hcwatch.interface.progress import say_warnings
from hcwatch.interface.results import Results
from hcwatch.interface.store import Folder, Store
from hcwatch.study.config.procedure import ProcedureEntry
from hcwatch.study.config.values import as_word, number
from hcwatch.study.items import Need, NullLaw
from hcwatch.study.planning.arms import Arm
from hcwatch.study.planning.planner import Plan, make_plan
from hcwatch.study.store.reader import Reader
from hcwatch.study.summary.aggregate import Aggregated, aggregate
from hcwatch.study.summary.manifest import Manifest
from hcwatch.study.summary.rows import ProcedureColumns

_MOST_CORES = 4096


class _OneThreshold(Delays):
    """A comparison's threshold and its validation, without the trials."""

    needs_change = False

    def needs(self, arm: Arm) -> list[Need]:
        table = NullLaw(arm.procedure.stream) if arm.procedure.stream else None
        return [need for need in (table, arm.calibrated, *self.validation_needs(arm)) if need]


def _checked_cores(cores: Any) -> int:
    if cores in (None, "all"):
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        return number(1, _MOST_CORES, whole=True).func(cores)
    except ValueError as error:
        raise InputError(f"cores {error}") from None


def simulate(*, results_dir: Folder = None, cores: int | None = None, progress: bool = True, **keys: Any) -> Results:
    """Run one experiment, without Snakemake. For the same seed it gives the numbers of `hcwatch run`.

    Wherever a config takes a Python file, a function or class may stand in its place. A wrong key raises `ValueError`
    with the config's message. After an interrupt, a `results_dir` keeps the finished jobs.

    :param keys: the keys of an experiment in a config, and `seed`. `kind` defaults to `comparison`.
    :param results_dir: a folder whose store is reused and added to; a pipeline may share it. The aggregated files
        are written there too, unless a pipeline's are. Without it, nothing is kept.
    :param cores: how many jobs run at once; all cores by default.
    :param progress: whether to show progress on standard error.

    >>> import hcwatch
    >>> def smallest(pvalues):
    ...     return -pvalues.min()
    >>> small = {"target_arl": 50, "null_trials": 100, "null_horizon": 200}
    >>> results = hcwatch.simulate(n_streams=20, n_affected=4, shift=1, procedures=["hc", smallest], **small)
    >>> results.delays["procedure"].to_list()
    ['hc', 'smallest']
    """
    kind, n_cores, store = keys.pop("kind", None) or "comparison", _checked_cores(cores), Store(results_dir)
    name = as_word(kind) if as_word(kind) in SETTINGS else "experiment"
    with errors_by_keyword(name):
        keywords = Keywords(keys | {"kind": kind}, store.objects)
        plan = make_plan(with_checked_figures(keywords.config(name, SETTINGS)), store.folder)
        with store.filled(plan, n_cores if keywords.is_portable else 1, progress) as plan:
            manifest = Manifest.of(plan)
            frames, warnings = aggregate(store.folder, manifest, SETTINGS, ROW_CLASSES)
            store.keep(Aggregated(frames, warnings), manifest.id)
    say_warnings(warnings)
    return Results(Aggregated(frames, plan.warnings + warnings), store.folder, store)


def _one_arm(plan: Plan, name: str) -> Arm:
    """Cells that differ only in the change have one threshold, unless the procedure is told the change."""
    arms = list({(arm.procedure, arm.calibrated, arm.unchanged("")): arm for arm in plan.arms[name]}.values())
    if len(arms) > 1:
        settings = [vars(arm.cell) | {"shift": arm.cell.shift} | dict(arm.variant.swept) for arm in arms]
        keys = [key for key in settings[0] if key != "given_shift" and len({own.get(key) for own in settings}) > 1]
        raise InputError(
            f"a chart has one threshold, but {' and '.join(keys)} has several values. simulate takes lists."
        )
    return arms[0]


def calibrate(
    procedure: Any, *, results_dir: Folder = None, cores: int | None = None, progress: bool = True, **keys: Any
) -> Chart:
    """Find a procedure's threshold for a target ARL, and return a `Chart` that watches rows with it.

    The threshold, and the ARL that fresh runs measure, are those of a comparison with the same keys.

    :param procedure: an entry of `procedures`: a name, a mapping, a Python file, or a function or class.
    :param keys: the keys of a comparison, with one value each. It needs `n_streams`, and for CUSUM `assumed_shift`
        or, with a `family`, `assumed_ratio`. `target_arl` defaults to 5000. `label`, `parameters` and `threshold` go
        to the procedure's entry. `results_dir`, `cores` and `progress` are as for `simulate`.

    >>> import hcwatch
    >>> chart = hcwatch.calibrate("hc", n_streams=100, assumed_shift=1)
    >>> abs(chart.arl - 5000) < 4 * chart.arl_se
    True
    """
    if "procedures" in keys or isinstance(procedure, list | tuple):
        raise InputError("calibrate takes one procedure, as its first argument. simulate takes several.")
    if keys.get("precision"):
        raise InputError("precision is for delays, which calibrate does not measure; null_trials sets its own.")
    own = {key: keys.pop(key) for key in ProcedureEntry.model_fields.keys() & keys.keys() - Delays.model_fields.keys()}
    if own:
        is_a_name = isinstance(procedure, str) and not procedure.endswith(".py")
        entry = procedure if isinstance(procedure, Mapping) else {"name" if is_a_name else "file": procedure}
        procedure = {**entry, **own}
    name, n_cores, store = "comparison", _checked_cores(cores), Store(results_dir)
    with errors_by_keyword(name):
        keywords = Keywords({"kind": name} | keys | {"procedures": [procedure]}, store.objects)
        plan = make_plan(keywords.config(name, {name: _OneThreshold}), store.folder)
        arm = _one_arm(plan, name)
        require_a_chart_of(arm)
        with store.filled(plan, n_cores if keywords.is_portable else 1, progress):
            reader = Reader(store.folder, plan.sources, plan.keys)
            row = plan.config.experiments[name].threshold_of(arm, reader)
            chart = chart_of(arm, row, reader.tables_of([arm.null.run]))
    say_warnings([f"{ProcedureColumns.of(arm).variant}: {row.note}"] if row.note else [])
    return chart
