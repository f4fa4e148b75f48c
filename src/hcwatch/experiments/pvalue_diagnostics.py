"""The null tail of a stream's statistic by each source of P-values, and whether those P-values are valid."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.chain.statistics.laws.by_law import law_of_each_stream, n_laws_in
from hcwatch.chain.statistics.laws.table import PValueTable
from hcwatch.chain.statistics.spec import StreamSpec
from hcwatch.experiments.kind import FigureSpec, Kind, columns_of
from hcwatch.render.findings import Findings, Group
from hcwatch.render.libraries import DataFrame, Figure, pl
from hcwatch.render.sheet import add_legend, new_figure
from hcwatch.render.sizes import sizes_caption
from hcwatch.render.style import BANDS, GREY, Look, curve, plain_log
from hcwatch.render.words import show
from hcwatch.simulation.shares import share_error
from hcwatch.sources.families.mix import StreamGroup
from hcwatch.study.config.entries import as_a_call, stem_of
from hcwatch.study.config.experiment import Simulated
from hcwatch.study.config.procedure import Procedures, procedures_named
from hcwatch.study.config.statistic import Statistics
from hcwatch.study.config.values import Grid, Steps
from hcwatch.study.items import Need, Run, Sample, diagnosed_groups
from hcwatch.study.planning.arms import Arm
from hcwatch.study.store.contents import Exceedances
from hcwatch.study.store.reader import Reader
from hcwatch.study.summary.rows import AFTER_LAST, ArmColumns, Reals, Row, Wholes

_SMALLEST_PVALUE = 1e-10
_FEWEST_SHOWN = 10
_FEWEST_EXPECTED_IN_A_GROUP = 100  # its line has no band, and ends where its error would pass 0.1
_LOWEST_RATIO = 0.05
_SOURCES = {
    "exact": Look("exact", "#000000", "o", "-"),
    "monte_carlo": Look("Monte Carlo", "#DDAA33", "x", "--"),
    "asymptotic": Look("asymptotic", "#BB5566", "+", ":"),
}
_OF_A_GROUP = Look("a group of like streams (error below 0.1)", "#0072B2")


@dataclass
class TailRow(Row):
    """-log P(Y >= value) at that time."""

    file = "pvalue_tails"
    arm: ArmColumns
    pvalues: str
    time: int
    value: Reals
    neglogp: Reals
    neglogp_se: Reals
    streams: str | None = field(default=None, metadata=AFTER_LAST)  # the group whose middle stream has this law


@dataclass
class ValidityRow(Row):
    """Of so many null P-values at that time, the count and the share that were at most the level."""

    file = "pvalue_validity"
    arm: ArmColumns
    pvalues: str
    time: int
    count: Wholes
    samples: int
    level: Reals
    share: Reals
    share_se: Reals


@dataclass
class GroupValidityRow(ValidityRow):
    """The same for each group of a family's streams, if they differ."""

    file = "pvalue_groups"
    is_in_every_release = False
    streams: str


def _title_of(group: StreamGroup) -> str:
    """For example: poisson(rate=0.1 to 0.56)."""
    if group.ends is None:
        return as_a_call(stem_of(group.part.user.file) if group.part.user else "normal", dict(group.part.parameters))
    ranges = {key: " to ".join(dict.fromkeys(f"{x:.3g}" for x in ends)) for key, ends in group.ends.values.items()}
    return as_a_call(group.part.name, {} if group.ends.has_one_law else ranges)


def _tail(arm: Arm, stream: StreamSpec, time: int, table: PValueTable, streams: str | None = None) -> TailRow:
    neglogp, error = table.neglogp_at(time), table.standard_error_at(time)
    shown = neglogp < -math.log(_SMALLEST_PVALUE)
    values = arm.statistic_class.values(stream, table.scores_at(time)[shown])
    return TailRow(ArmColumns.of(arm), stream.pvalues, time, values, neglogp[shown], error[shown], streams)


def _tails(arm: Arm, stream: StreamSpec, time: int, table: PValueTable) -> Iterator[TailRow]:
    if (n_laws := n_laws_in(stream)) == 1:
        yield _tail(arm, stream, time, table.of_law(0, 1) if stream.family else table)
        return
    laws = law_of_each_stream(stream, arm.cell.n_streams)
    for group in diagnosed_groups(arm.unchanged("values")):
        yield _tail(
            arm, stream, time, table.of_law(laws[group.streams[len(group.streams) // 2]], n_laws), _title_of(group)
        )


def _validity(
    arm: Arm, stream: StreamSpec, time: int, exceedances: Exceedances, is_counted: np.ndarray, n_streams: int
) -> ValidityRow:
    """Of so many streams, whose rows of the exceedances are marked."""
    now, n_trials = is_counted & (exceedances.time == time), arm.experiment.trials
    levels, level_index = np.unique(exceedances.value[now], return_inverse=True)
    by_trial = np.zeros((len(levels), n_trials))
    np.add.at(by_trial, (level_index, exceedances.trial[now]), exceedances.count[now])
    count, samples = by_trial.sum(axis=1), n_trials * n_streams
    share = count / samples
    share_se = share_error(share, samples)
    if arm.noise or (arm.family and arm.family.users):  # only whole trials are sure to be independent
        spread = by_trial.std(axis=1, ddof=1) / n_streams / math.sqrt(n_trials)
        share_se = np.where(spread > 0, spread, share_se)
    return ValidityRow(ArmColumns.of(arm), stream.pvalues, time, count, samples, levels, share, share_se)


class PValueDiagnostics(Simulated):
    needs_change = False

    statistic: Statistics = ("cusum", "glr")
    procedures: Procedures = procedures_named("logp_min")
    times: Grid[Steps] = (1, 10, 300)

    def _samples(self, arm: Arm) -> dict[StreamSpec, Sample]:
        """For each source of P-values that the statistic has."""
        samples = {}
        for source in arm.pvalue_sources:
            stream = arm.stream(source)
            procedure = arm.with_its_scoring(ProcedureSpec.of("logp_min", stream))
            run = Run("exceedances", arm.unchanged("values"), procedure, max(self.times), times=self.times)
            samples[stream] = Sample(run, self.trials)
        return samples

    def needs(self, arm: Arm) -> list[Need]:
        return list(self._samples(arm).values())

    def rows_of(self, arm: Arm, reader: Reader) -> Iterator[Row]:
        groups = diagnosed_groups(arm.unchanged("values"))
        for stream, sample in self._samples(arm).items():
            table, exceedances = reader.table(stream), reader.exceedances(sample)
            for time in self.times:
                yield from _tails(arm, stream, time, table)
                yield _validity(arm, stream, time, exceedances, np.array(True), arm.cell.n_streams)
                for number, group in enumerate(groups if len(groups) > 1 else ()):
                    own = _validity(arm, stream, time, exceedances, exceedances.group == number, len(group.streams))
                    yield GroupValidityRow(**vars(own), streams=_title_of(group))


def _by_time(findings: Findings[PValueDiagnostics], rows: type[Row]) -> list[Group]:
    """And by the statistic's swept parameters."""
    groups = []
    for group in findings.groups(findings.frame(rows)):
        for frame in group.frame.sort("time", maintain_order=True).partition_by("variant", "time", maintain_order=True):
            statistic, variant, label, time = frame.select("statistic", "variant", "procedure", "time").row(0)
            groups.append(Group(f"{group.title or show(statistic)}{variant.removeprefix(label)}, t = {time:,}", frame))
    return groups


def _sources_in(findings: Findings[PValueDiagnostics]) -> dict[str, Look]:
    used = set(findings.frame(ValidityRow)["pvalues"])
    return {source: look for source, look in _SOURCES.items() if source in used}


def draw_tails(findings: Findings[PValueDiagnostics]) -> Figure:
    groups = _by_time(findings, TailRow)
    figure, axes = new_figure(findings.style, [group.title for group in groups], sharey=True)
    looks = {source: look._replace(marker=None) for source, look in _sources_in(findings).items()}
    for axis, group in zip(axes, groups, strict=False):
        for source, look in looks.items():
            for rows in group.frame.filter(pvalues=source).partition_by("streams", maintain_order=True):
                pvalues = np.exp(-rows["neglogp"].to_numpy())
                curve(axis, look, rows["value"], pvalues, pvalues * rows["neglogp_se"].fill_null(0).to_numpy())
        axis.set(xlabel="statistic, y", ylabel="P(Y ≥ y)", yscale="log")
    add_legend(figure, list(looks.values()))
    return figure


def draw_validity(findings: Findings[PValueDiagnostics]) -> Figure:
    groups = _by_time(findings, ValidityRow)
    is_shown = pl.col("count") >= _FEWEST_SHOWN
    lowest_level = min([0.01, *findings.frame(ValidityRow).filter(is_shown)["level"]])
    figure, axes = new_figure(findings.style, [group.title for group in groups], sharey=True)
    of_streams = {group.title: group.frame for group in _by_time(findings, GroupValidityRow)}
    for axis, group in zip(axes, groups, strict=False):
        axis.axhline(1, color=GREY)
        if group.title in of_streams:
            by_default = of_streams[group.title].filter(pvalues=pl.col("pvalues").first())
            is_precise = pl.col("level") * pl.col("samples") >= _FEWEST_EXPECTED_IN_A_GROUP
            for rows in by_default.filter(is_precise, is_shown).partition_by("streams", maintain_order=True):
                curve(axis, _OF_A_GROUP, rows["level"], rows["share"] / rows["level"], linewidth=0.7)
        shown = group.frame.filter(is_shown)
        if shown.is_empty():
            axis.text(0.5, 0.25, "too few small P-values", transform=axis.transAxes, ha="center")
        for source, look in _SOURCES.items():
            rows = shown.filter(pvalues=source)
            ratio, error = rows["share"] / rows["level"], rows["share_se"] / rows["level"]
            curve(axis, look, rows["level"], ratio, error, markersize=4)
        axis.set(xlabel="level, α", ylabel="P(P-value ≤ α) / α", xscale="log", xlim=(lowest_level / 2, 1))
    for axis in axes:
        axis.set_yscale("log")
        axis.set_ylim(bottom=max(axis.get_ylim()[0], _LOWEST_RATIO))
        plain_log(axis, "y")
    add_legend(figure, [*_sources_in(findings).values(), *([_OF_A_GROUP] if of_streams else [])])
    return figure


def _validity_numbers(findings: Findings[PValueDiagnostics]) -> DataFrame:
    frames = pl.concat([findings.frame(ValidityRow), findings.frame(GroupValidityRow)], how="diagonal_relaxed")
    return findings.numbers(frames, "pvalues", "time", "streams", "level", "count", "share", "share_se")


def sizes(findings: Findings[PValueDiagnostics]) -> str:
    trials = f"{findings.settings.trials:,} trials"
    return sizes_caption(findings, trials, without=["sigma", "change_time", "target_arl"])


KIND = Kind(
    settings=PValueDiagnostics,
    rows=(TailRow, ValidityRow, GroupValidityRow),
    question="Are the P-values valid, whichever way they are computed?",
    figures=(
        FigureSpec(
            "tails",
            draw_tails,
            "The null tail of a stream's statistic by each source of P-values. Monte Carlo should lie on the exact "
            "line, where there is one; its band of one standard error is thinner than the line. Where a family's "
            "streams differ, there is a line for each group of them.",
            columns_of(TailRow, "pvalues", "time", "streams", "value", "neglogp", "neglogp_se"),
        ),
        FigureSpec(
            "validity",
            draw_validity,
            "How often null P-values fall below a level, over that level: 1 is exact, below is conservative, above is "
            f"invalid. Points with fewer than {_FEWEST_SHOWN} such P-values are left out, and those below "
            f"{_LOWEST_RATIO} are off the scale. {BANDS}",
            _validity_numbers,
        ),
    ),
    sizes=sizes,
)
