"""The late change that a comparison measures beside the cold start, and its delays as rows of their own."""

from hcwatch.chain.statistics.cusum import settling_steps
from hcwatch.chain.statistics.registry import BUILT_IN_STATISTICS
from hcwatch.chain.statistics.spec import MIN_ASSUMED_SHIFT
from hcwatch.render.libraries import DataFrame, pl
from hcwatch.study.planning.arms import Arm

COLD, LATE = "cold start", "late change"
_QUIET_STEPS, _QUIET_WINDOWS, _SHARE_OF_THE_ARL = 300, 1.5, 1 / 3


def late_change_time(arm: Arm) -> int:
    """After 300 quiet steps, or as many as CUSUM or WLCUSUM needs to settle, but a third of the ARL at most.

    Trials that alarm before it are lost. It does not depend on the other procedures, so adding one changes no result.
    """
    statistic, shift = BUILT_IN_STATISTICS.get(arm.cell.statistic), arm.assumption[1].shift
    steps = max(_QUIET_STEPS, settling_steps(max(abs(shift), MIN_ASSUMED_SHIFT)) if shift else 0)
    if statistic and statistic.starts_keen:
        steps = max(steps, round(_QUIET_WINDOWS * max(arm.experiment.grid("window"), default=0)))
    return 1 + max(min(steps, round(_SHARE_OF_THE_ARL * arm.cell.arl)), 1)


def has_late_delays(frame: DataFrame) -> bool:
    return frame["steady_change_time"].count() > 0


def as_late_delays(frame: DataFrame) -> DataFrame:
    """Rows of `delays`, with the late change in the place of the cold start."""
    return frame.with_columns(
        edd="edd_steady",
        edd_se="edd_steady_se",
        edd_total_se="edd_steady_total_se",
        change_time="steady_change_time",
        false_alarms="steady_false_alarms",
        censored="steady_censored",
    )


def as_the_worse_ratios(frame: DataFrame) -> DataFrame:
    """Where there is a late delay too, `ratio` becomes that of the worse one, on which `best` is judged."""
    return frame.with_columns(
        ratio=pl.coalesce("worse_ratio", "ratio"),
        ratio_total_se=pl.coalesce("worse_ratio_total_se", "ratio_total_se"),
        censored=pl.col("censored") + pl.col("steady_censored").fill_null(0),
    )


def late_title(frame: DataFrame) -> str:
    times = sorted(set(frame["steady_change_time"]))
    return f"{LATE}, at step {times[0]:,}" + (f" to {times[-1]:,}" if len(times) > 1 else "")
