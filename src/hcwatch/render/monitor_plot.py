"""A picture of one run of the monitor."""

from datetime import datetime
from pathlib import Path

import numpy as np
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from hcwatch.files import atomic
from hcwatch.monitor.alarms import Alarm
from hcwatch.reading.sheets import Batch
from hcwatch.render.style import NEUTRAL, Look, add_legend, literal, set_theme

_MOST_STREAMS = 5
_ALARM, _THRESHOLD = Look("alarm", "#D55E00", None), Look("threshold", NEUTRAL, None, "--")
_UNFOLDING = Look("change still unfolding", "#000000", "x", "")
_USUAL = Look("middle 95 % of training", "#D5ECF9", "s", "")


def plot_run(
    path: Path,
    names: list[str],
    training: np.ndarray,
    watched: Batch,
    first_row: int,
    statistic: np.ndarray,
    threshold: list[float],
    alarms: list[Alarm],
) -> None:
    """The statistic, and below it the first streams that the alarms name."""
    set_theme()
    shown = list(dict.fromkeys(name for alarm in alarms for name in alarm.streams))[:_MOST_STREAMS]
    figure = Figure((8, 2.8 + 1.2 * len(shown)), layout="constrained")
    axes = figure.subplots(1 + len(shown), 1, sharex=True, squeeze=False, height_ratios=[2] + [1] * len(shown))[:, 0]
    has_times = watched.times[0] is not None
    x = np.array(watched.times) if has_times else first_row + np.arange(len(statistic))
    level = threshold[0] if len(threshold) == 1 else 1.0
    values = statistic[:, 0] if len(threshold) == 1 else (statistic / threshold).max(axis=1)
    # Not seaborn's lineplot, which would draw straight across a gap.
    axes[0].plot(x, np.where(np.isfinite(values), values, np.nan), color="#0072B2", linewidth=0.8)
    axes[0].axhline(level, color=_THRESHOLD.color, linestyle=_THRESHOLD.linestyle)
    axes[0].set_ylabel("statistic" if len(threshold) == 1 else "statistic / threshold")
    if level > 20:
        axes[0].set_yscale("symlog")
        axes[0].set_ylim(0, 10 * level)
    elif level > 0:
        axes[0].set_ylim(top=2 * level)
    unfolding = np.setdiff1d(np.flatnonzero(values > level), [alarm.row - first_row for alarm in alarms])
    axes[0].plot(x[unfolding], np.full(len(unfolding), level), "x", color=_UNFOLDING.color)
    for axis, name in zip(axes[1:], shown, strict=True):
        column = names.index(name)
        axis.plot(x, watched.values[:, column], color="#333333", linewidth=0.6)
        normal = training[:, column][np.isfinite(training[:, column])]
        axis.axhspan(*np.quantile(normal, [0.025, 0.975]), color="#56B4E9", alpha=0.25, linewidth=0)
        axis.set_ylabel(literal(name if len(name) < 16 else f"{name[:14]}…"))
    for index, axis in enumerate(axes):
        for alarm in alarms:
            if index == 0 or shown[index - 1] in alarm.streams:
                axis.axvline(x[alarm.row - first_row], color=_ALARM.color, linewidth=1)
    if isinstance(watched.times[0], datetime):
        axes[-1].xaxis.set_major_formatter(ConciseDateFormatter(axes[-1].xaxis.get_major_locator()))
    axes[-1].set_xlabel("time" if has_times else "row")
    add_legend(figure, [_THRESHOLD, _ALARM] + [_UNFOLDING] * bool(len(unfolding)) + [_USUAL] * bool(shown))
    with atomic(path) as partial:
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=150)
