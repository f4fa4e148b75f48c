"""From a study's threshold to a chart."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hcwatch.chain.chain import Tables
from hcwatch.chain.statistics.laws.building import build_table
from hcwatch.errors import InputError, listed, suggest
from hcwatch.experiments.delays.thresholds import ThresholdRow, identity_of
from hcwatch.experiments.delays.trials import DelayRow, TrialRow
from hcwatch.experiments.registry import SETTINGS
from hcwatch.interface.chart import Chart, ChartDesign
from hcwatch.render.findings import Frames, with_all_columns
from hcwatch.render.libraries import DataFrame, pl
from hcwatch.simulation.atoms import may_have_atoms
from hcwatch.simulation.trials import Simulator
from hcwatch.study.config.entries import title_of_entry
from hcwatch.study.config.experiment import Simulated
from hcwatch.study.config.reading import validated
from hcwatch.study.config.values import spelt
from hcwatch.study.items import NullLaw, users_code_of
from hcwatch.study.planning.arms import Arm
from hcwatch.study.planning.cells import GRID_KEYS
from hcwatch.study.planning.expansion import arms_of
from hcwatch.study.planning.user_files import inspect_files, python_files_of
from hcwatch.study.revisions.keys import Keys
from hcwatch.study.revisions.pieces import all_pieces
from hcwatch.study.revisions.record import revisions_in_force
from hcwatch.study.store.footers import stored_jobs
from hcwatch.study.store.layout import Segment
from hcwatch.study.store.reader import Reader
from hcwatch.study.summary.frames import frame_of, rows_in
from hcwatch.study.summary.rows import ArmColumns, ExperimentRow

# The columns that tell one row of thresholds from another.
_IDENTITY = (
    *("experiment", "procedure", "variant", "statistic", "n_streams", "seed", "noise", "calibrate_on"),
    *("assumed_shift", "assumed_affected", "target_arl", "false_alarm_probability", "within"),
    *("family", "assumed_family", "assumed_ratio", "filter", "training", "guarantee"),
)
_TRIALS_REPEATED = 50


def require_a_chart_of(arm: Arm) -> None:
    if arm.entry.stage_class.own_threshold:
        raise InputError(f"{arm.entry.name} sets its own threshold from your training rows; use hcwatch.Monitor.")


def chart_of(arm: Arm, row: ThresholdRow, tables: Tables) -> Chart:
    require_a_chart_of(arm)
    arl, arl_se = row.measured.arl, row.measured.arl_se
    if not row.validation_trials and arm.is_calibrated_on_its_noise:
        arl, arl_se = row.null_arl, row.null_arl_se
    thresholds = np.array(arm.given or [row.levels], float)
    null = arm.null.run
    return Chart(
        ChartDesign(
            label=row.arm.variant,
            n_streams=arm.cell.n_streams,
            procedure=arm.procedure,
            tables=tables,
            thresholds=thresholds,
            threshold_se=row.threshold_se,
            arl=arl,
            arl_se=arl_se,
            family=arm.family,
            training=arm.cell.training or 0,
            ties=f"{arm.cell.seed}/chart" if may_have_atoms(arm.procedure, null.scenario) else None,
            users_code=tuple(
                arm.plugins.behaviours_of(users_code_of(replace(null, scenario=replace(null.scenario, noise=None))))
            ),
        )
    )


def _having(frame: DataFrame, column: str, value: Any) -> DataFrame:
    present = frame[column].unique(maintain_order=True).to_list()
    if value not in present:
        raise InputError(f"no threshold has {column}={value!r} here; there are: {listed(present)}.")
    return frame.filter(pl.col(column).eq_missing(present[present.index(value)]))


def _agree(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """In the columns of a threshold's identity for which both have a value."""
    return all(one.get(key) is None or other.get(key) is None or one[key] == other[key] for key in _IDENTITY)


def _chosen(frames: Frames, columns: Mapping[str, Any]) -> DataFrame:
    """The one row of thresholds with these values, or whose delays have them."""
    thresholds, delays = with_all_columns(frames, ThresholdRow), with_all_columns(frames, DelayRow)
    if thresholds.is_empty():
        raise InputError("these results have no thresholds; hcwatch.calibrate makes a chart without a study.")
    for column, value in columns.items():
        if column in thresholds.columns:
            thresholds = _having(thresholds, column, value)
        elif column in delays.columns:
            delays = _having(delays, column, value)
            identities = delays.select(*set(_IDENTITY) & set(delays.columns), assumed_affected="n_affected")
            cells = identities.unique().to_dicts()
            thresholds = thresholds.filter([any(_agree(row, each) for each in cells) for row in thresholds.to_dicts()])
        else:
            hint = suggest(column, {*thresholds.columns, *delays.columns})
            raise InputError(f"{column} is a column of neither thresholds nor delays.{hint}")
    if thresholds.is_empty():
        raise InputError(f"no threshold has all of {listed(columns)} as given.")
    varying = {key: thresholds[key].unique(maintain_order=True) for key in _IDENTITY if thresholds[key].n_unique() > 1}
    if "procedure" in varying:
        del varying["variant"]
    if varying:
        choices = "; ".join(f"{key}: {listed(values)}" for key, values in varying.items())
        raise InputError(f"{len(thresholds):,} thresholds match. Choose one by {choices}.")
    return thresholds.head(1)


def _located(keys: Any, project: Path) -> Any:
    """A config's files are relative to where it was run, which is usually the folder above the results."""
    if isinstance(keys, list):
        return [_located(each, project) for each in keys]
    if not isinstance(keys, dict):
        return keys
    located = {key: each if key == "parameters" else _located(each, project) for key, each in keys.items()}
    if (file := keys.get("file")) and not Path(file).exists() and (project / file).exists():
        located["file"] = str(project / file)
    return located


def _narrowed(whole: Simulated, chosen: Mapping[str, Any]) -> Simulated:
    """To the chosen threshold, so that no other's code is run. Its row has the defaults that it was set with."""

    def only(entries: Any, column: str) -> tuple | None:
        return tuple(entry for entry in entries or () if title_of_entry(entry) == chosen[column]) or None

    pinned = {key: (chosen[key],) for key in ("table_windows", "direction") if chosen[key]}
    procedures = [
        entry.model_copy(
            update={"statistic": only(entry.statistic, "statistic"), "filter": only(entry.filter, "filter")}
        )
        for entry in whole.procedures
        if entry.label == chosen["procedure"]
        and (not entry.filter or only(entry.filter, "filter"))
        and (not (entry.statistic and chosen["statistic"]) or only(entry.statistic, "statistic"))
    ]
    narrowed = {key: only(getattr(whole, key), key) for key in ("noise", "family", "filter")}
    narrowed["statistic"] = only(whole.statistic, "statistic") or ("cusum",)
    defaults = {key: values for key, values in pinned.items() if not getattr(whole, key)}
    return whole.model_copy(update=narrowed | defaults | {"procedures": tuple(procedures)})


def _arm_of(frames: Frames, chosen: Mapping[str, Any], results: Path, trust: bool) -> Arm:
    experiments = rows_in(with_all_columns(frames, ExperimentRow), ExperimentRow)
    (row,) = (each for each in experiments if each.experiment == chosen["experiment"])
    keys = _located(json.loads(row.config), results.parent)
    config = validated({"seed": json.loads(row.seeds), "experiments": {row.experiment: keys}}, SETTINGS)
    config.experiments[row.experiment] = experiment = _narrowed(config.experiments[row.experiment], chosen)
    if not trust and (files := [file for _, file in python_files_of(experiment)]):
        raise InputError(
            f"this chart would run code that these results name: {listed(files)}. If you trust it, pass trust=True."
        )
    arms = arms_of(config, inspect_files(config))[row.experiment]
    identities = frame_of(ThresholdRow, [identity_of(arm) for arm in arms]).to_dicts()
    for arm, identity in zip(arms, identities, strict=True):
        # Narrowing may have left fewer swept values in its label.
        is_its_variant = all(
            f", {key} = {spelt(value)}, " in f"{chosen['variant']}, " for key, value in arm.variant.swept
        )
        if is_its_variant and _agree(identity | {"variant": None}, chosen):
            return arm
    raise _edited(chosen)


def _edited(chosen: Mapping[str, Any]) -> InputError:
    return InputError(f"the store has no threshold for today's code of {chosen['variant']}. Run the study again.")


def _repeats_its_trials(arm: Arm, row: ThresholdRow, frames: Frames, tables: Tables) -> bool:
    """Whether today's code alarms where the first stored trials did. Results may have no record of what a user's code
    returned, and this then stands for it. Their changed streams were the first."""
    whose = {key: getattr(ArmColumns.of(arm), key) for key in GRID_KEYS if key != "statistic"}
    whose |= {"experiment": arm.name, "variant": row.arm.variant, "statistic": row.arm.statistic}
    trials = with_all_columns(frames, TrialRow).filter(
        pl.col(key) == value for key, value in whose.items() if value is not None
    )
    simulator = Simulator(replace(arm.changed, is_shuffled=None), [arm.procedure], tables)
    stored = trials.drop_nulls("alarm_time").head(_TRIALS_REPEATED).select("trial", "alarm_time").rows()
    thresholds = [np.array([row.levels])]
    return bool(stored) and all(
        simulator.stops(trial, arm.last_time, thresholds)[0].time == time for trial, time in stored
    )


def chart_from(frames: Frames, columns: Mapping[str, Any], results: Path, trust: bool) -> Chart:
    """Nothing is simulated, but for a P-value table that is no longer in the store."""
    chosen, jobs = _chosen(frames, columns), stored_jobs(results)
    arm, (row,) = _arm_of(frames, chosen.row(0, named=True), results, trust), rows_in(chosen, ThresholdRow)
    sources = {part.key: [Segment(path, part.first, part.last)] for path, job in jobs.items() for part in job.parts}
    keys = Keys(revisions_in_force(all_pieces(arm.calibrated or arm.null.run)).labels)
    tables = {}
    if stream := arm.procedure.stream:
        is_stored = keys.of(NullLaw(stream)) in sources
        tables[stream] = Reader(results, sources, keys).table(stream) if is_stored else build_table(stream)
    if (threshold := arm.calibrated) and keys.of(threshold) not in sources:
        may_have_missed_leaps = threshold.null.effort and threshold.null.effort.shakes
        if may_have_missed_leaps or (
            users_code_of(threshold.null) and not _repeats_its_trials(arm, row, frames, tables)
        ):
            raise _edited(chosen.row(0, named=True))
    return chart_of(arm, row, tables)
