"""Jobs in words, for the screen and the logs."""

from collections.abc import Iterable
from pathlib import Path

from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.errors import printable
from hcwatch.sources.families.spec import FamilySpec, PartSpec
from hcwatch.sources.noise.base import NoiseSpec
from hcwatch.study.items import NullLaw, RecordingRun, Survivors, Threshold, run_behind
from hcwatch.study.jobs.spec import JobSpec

_MOST_LISTED = 4
_WORK = {
    "simulate_null": "null run{s}",
    "validate": "validation run{s}",
    "simulate_alternative": "trial{s} with a change",
    "evaluate_baselines": "trial{s} with a change",
}
_REPEATS = {"simulate_null": "repeat{s} of splitting", "validate": "fresh repeat{s} of splitting"}


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    if seconds < 7200:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


def _some(words: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(words))
    if len(distinct) > _MOST_LISTED:
        return f"{', '.join(distinct[: _MOST_LISTED - 1])} and {len(distinct) - _MOST_LISTED + 1} more"
    return ", ".join(distinct)


def _file_name(file: str) -> str:
    return printable(Path(file).name)


def _name(procedure: ProcedureSpec) -> str:
    name = _file_name(procedure.file) if procedure.file else procedure.name
    if own := procedure.filter:
        return f"{name} after {_file_name(own.file) if own.file else own.name}"
    return name


def _under(noises: list[NoiseSpec | None]) -> str:
    return f" under {_some(noise.model if noise else 'normal' for noise in noises)} noise" if any(noises) else ""


def _in(families: list[FamilySpec | None]) -> str:
    parts = (part for family in families for part in (family.parts if family else [PartSpec("normal")]))
    names = (_file_name(part.user.file) if part.user else part.name for part in parts)
    return f" on {_some(names)} streams" if any(families) else ""


def _table(stream: StreamSpec) -> str:
    name = _file_name(stream.user.file) if stream.user else stream.statistic.removeprefix("family_").upper()
    words = f"{stream.pvalues.replace('monte_carlo', 'Monte Carlo')} P-values of {name}"
    if stream.change and stream.change.ratio:
        words += f", ratio {stream.change.ratio:.3g}"
    elif stream.shift:
        words += f", shift {stream.shift:.3g}"
    if stream.window:
        words += f", window {stream.window}"
    return words + _under([stream.noise]) + _in([stream.family])


def _target(threshold: Threshold) -> str:
    if target := threshold.alarm_probability:
        return f"probability {target.probability:g} within {target.within:,}"
    return f"ARL {threshold.arl:g}" + (
        f" in {100 * share:g} % of training sets" if (share := threshold.guarantee) else ""
    )


def describe(spec: JobSpec) -> str:
    """For example: 600 null runs of hc, logp_min at N = 100."""
    items = list(spec.items.values())
    if isinstance(items[0], NullLaw):
        return _table(items[0].stream)
    if watched := [item for item in items if isinstance(item, RecordingRun)]:
        files = _some(_file_name(each.recording.source.watch) or "a simulated recording" for each in watched)
        return f"the alarms of {_some(_name(each.procedure) for each in watched)} on {files}"
    runs = [run for run in map(run_behind, items) if run]
    procedures = _some(_name(run.procedure) for run in runs)
    sizes = _some(str(run.scenario.n_streams) for run in runs)
    sizes += _under([run.scenario.noise for run in runs]) + _in([run.scenario.family for run in runs])
    if targets := [_target(item) for item in items if isinstance(item, Threshold)]:
        return f"thresholds of {procedures} at N = {sizes} for {_some(targets)}"
    if isinstance(items[0], Survivors):
        return f"the null runs that outlast their horizon, for {procedures} at N = {sizes}"
    n_trials = sum({part.batch: part.last - part.first for part in spec.parts}.values())
    work = (_REPEATS if runs[0].effort else _WORK)[spec.rule].format(s="" if n_trials == 1 else "s")
    return f"{n_trials:,} {work} for {procedures} at N = {sizes}"
