"""The sentence that ends every caption: the grid, the numbers of runs and the seed."""

from collections.abc import Collection

from hcwatch.chain.statistics.registry import STATISTICS
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import DataFrame, pl
from hcwatch.render.words import SYMBOLS, show, title_of
from hcwatch.study.config.entries import title_of_entry
from hcwatch.study.config.experiment import Simulated
from hcwatch.study.config.statistic import name_of_statistic


def _all_of(findings: Findings[Simulated], key: str) -> str:
    return ", ".join(map(str, findings.grid(key)))


def sizes_caption(findings: Findings[Simulated], *runs: str, without: Collection[str] = ()) -> str:
    """`without` has the grid keys that play no part."""
    left_out = {*without, "seed", *(("false_alarm_probability", "within") if "target_arl" in without else ())}
    keys = [key for key in SYMBOLS if findings.grid(key) and key not in left_out]
    parts = [f"{SYMBOLS[key]} {', '.join(map(show, findings.grid(key)))}" for key in keys]
    for key in ("assumed_shift", "assumed_ratio", "assumed_family", "pvalues", "window", "filter", "guarantee"):
        if findings.grid(key):
            parts.append(f"{key.replace('_', ' ')} {_all_of(findings, key)}")
    for entry in findings.settings.procedures:
        if entry.statistic:
            own = ", ".join(show(title_of_entry(each)) for each in entry.statistic)
            parts.append(f"{title_of(entry.label, entry.name, entry.label)} on its own statistic {own}")
    statistics = [STATISTICS[name_of_statistic(each)] for each in findings.settings.all_statistics()]
    if any("table_windows" in statistic.parameters for statistic in statistics):
        used = [
            frame.filter(experiment=findings.name)["table_windows"]
            for frame in findings.frames.values()
            if "table_windows" in frame.columns
        ]
        if windows := sorted({each for column in used for each in column.drop_nulls()}):
            parts.append(f"table windows {', '.join(map(str, windows))}")
    parts += [*filter(None, runs), f"seed {_all_of(findings, 'seed')}"]
    return f"Sizes: {'; '.join(parts)}."


def trials_with_a_change(findings: Findings[Simulated]) -> str:
    return f"{findings.settings.trials:,} trials with horizon {findings.settings.horizon:,}"


def runs_in(frame: DataFrame, purpose: str) -> str:
    """The commonest size of the "null" or "validation" runs, and the procedures that differ from it."""
    trials, horizon = f"{purpose}_trials", f"{purpose}_horizon"
    way = "calibration" if purpose == "null" else purpose
    frame = frame.with_columns(is_split=pl.col(way) == "splitting" if way in frame.columns else False)
    followed_to = f"{purpose}_followed_to"
    frame = frame.with_columns(goes_on=pl.col(followed_to).is_not_null() if followed_to in frame.columns else False)
    distinct = frame.filter(pl.col(trials) > 0).unique(["procedure", trials, horizon], maintain_order=True)
    titles_by_size: dict[str, list[str]] = {}
    for label, method, count, steps, is_split, goes_on in distinct.select(
        "procedure", "method", trials, horizon, "is_split", "goes_on"
    ).rows():
        length = f"runs, followed past {steps:,} steps" if goes_on else f"runs of up to {steps:,} steps"
        size = f"{count:,} {purpose} " + ("repeats of splitting" if is_split else length)
        titles_by_size.setdefault(size, []).append(title_of(label, method, label))
    sizes = sorted(titles_by_size, key=lambda size: -len(titles_by_size[size]))
    exceptions = [f"{size} for {', '.join(dict.fromkeys(titles_by_size[size]))}" for size in sizes[1:]]
    return "; ".join(sizes[:1] + exceptions)


def grid_and_trials(findings: Findings[Simulated]) -> str:
    """The caption of a kind that gives no other."""
    return sizes_caption(findings, trials_with_a_change(findings))


def sizes_without_threshold(findings: Findings[Simulated]) -> str:
    return sizes_caption(findings, trials_with_a_change(findings), without=["target_arl"])
