"""The ARL and the delays that the paper's own thresholds give."""

import itertools

from hcwatch.experiments.delays import published
from hcwatch.experiments.delays.settings import ROWS, Delays
from hcwatch.experiments.delays.tables import delay_sizes, delay_tables
from hcwatch.experiments.delays.thresholds import ThresholdRow
from hcwatch.experiments.kind import FigureSpec, Kind, columns_of
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import Figure, pl
from hcwatch.render.panels import by_procedure
from hcwatch.render.sheet import add_legend, new_figure
from hcwatch.render.style import NEUTRAL, Look, hollow_marker, literal, plain_log
from hcwatch.render.words import describe
from hcwatch.study.config.procedure import ProcedureEntry, Procedures, procedures_named
from hcwatch.study.config.values import KeyProblem
from hcwatch.study.items import Sample
from hcwatch.study.planning.arms import Arm
from hcwatch.study.store.reader import Reader

_TARGET = Look("the paper's target", NEUTRAL, None, "--")


class PublishedThresholds(Delays):
    ranks_procedures = False  # their ARLs differ

    procedures: Procedures = procedures_named(*published.procedures())

    def given_threshold(self, entry: ProcedureEntry, n_streams: int) -> tuple[tuple[float, ...], ...]:
        threshold = published.threshold(entry.name, n_streams)
        if threshold is None:
            *others, last = published.procedures()
            coverage = f"the paper gives thresholds for {', '.join(others)} and {last} at 100 and 10000."
            raise KeyProblem("procedures", f"has {entry.name} with n_streams {n_streams}; {coverage}")
        return ((threshold,),)

    def validation(self, arm: Arm) -> Sample:
        """These thresholds owe nothing to the null runs, which therefore measure their ARL."""
        is_sampled = arm.is_calibrated_on_its_noise and arm.cell.target_arl == published.TARGET_ARL
        if arm.shortcut and is_sampled and arm.setting("validation_by") != "direct":
            return arm.shortcut.sampled
        return arm.null

    def threshold_of(self, arm: Arm, reader: Reader) -> ThresholdRow:
        row = super().threshold_of(arm, reader)
        row.source, row.target_arl = "published", float(published.TARGET_ARL)
        return row


def draw(findings: Findings[PublishedThresholds]) -> Figure:
    """A procedure that reads none of the grid's statistics is in the panel of each statistic."""
    keys = [
        "n_streams",
        "statistic",
        *(key for key in ("family", "noise", "calibrate_on", "seed") if key in findings.varying()),
    ]
    panels = [dict(zip(keys, values, strict=True)) for values in itertools.product(*map(findings.grid, keys))]
    figure, axes = new_figure(findings.style, [describe({"statistic": None} | panel) for panel in panels])
    for axis, panel in zip(axes, panels, strict=False):
        of_the_grid = pl.when(pl.col("statistic").is_in(findings.grid("statistic"))).then("statistic")
        frame = findings.frame(ThresholdRow).with_columns(of_the_grid.fill_null(panel["statistic"]))
        procedures = list(by_procedure(findings, frame.filter(**panel)))
        for place, (look, rows) in enumerate(procedures):
            for arl, error, bound in rows.select("arl", "arl_se", "arl_lower_bound").rows():
                if arl is None:
                    hollow_marker(axis, look, bound, place)
                    axis.annotate(
                        "lower bound",
                        (bound, place),
                        (-7, -2),
                        textcoords="offset points",
                        ha="right",
                        fontsize="x-small",
                    )
                else:
                    axis.errorbar(arl, place, xerr=error, **look.appearance)
        axis.axvline(published.TARGET_ARL, color=_TARGET.color, linestyle=_TARGET.linestyle)
        axis.set_yticks(range(len(procedures)), [literal(look.label) for look, _ in procedures])
        axis.set(xlabel="ARL at the published threshold (steps)", ylim=(len(procedures) - 0.5, -0.5))
        plain_log(axis, "x")
    add_legend(figure, [_TARGET])
    return figure


KIND = Kind(
    settings=PublishedThresholds,
    rows=ROWS,
    question="How often do the paper's own thresholds alarm falsely here?",
    figures=(
        FigureSpec(
            "arl",
            draw,
            "The ARL that each of the paper's thresholds gives here, with one standard error. A procedure left of the "
            "line alarms falsely more often than the target, which also shortens its delays.",
            columns_of(ThresholdRow, "statistic", "threshold", "arl", "arl_se", "arl_lower_bound"),
        ),
    ),
    tables=delay_tables(),
    sizes=delay_sizes,
)
