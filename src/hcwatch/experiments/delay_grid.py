"""The mean delay over sparsity and strength."""

import numpy as np

from hcwatch.experiments.delays.figures import delay_numbers
from hcwatch.experiments.delays.histogram import MEAN_MARK, WithHistogram, draw_histograms, histogram_numbers
from hcwatch.experiments.delays.settings import ROWS
from hcwatch.experiments.delays.tables import delay_sizes, delay_tables
from hcwatch.experiments.delays.trials import DelayRow
from hcwatch.experiments.kind import FigureSpec, Kind
from hcwatch.render.findings import Findings
from hcwatch.render.libraries import Axes, Figure, matplotlib, pl, sns
from hcwatch.render.panels import panels_of
from hcwatch.render.sheet import new_figure
from hcwatch.render.tables import estimate
from hcwatch.render.words import AXIS_LABELS, show

_MOST_LABELLED_CELLS = 100


def _label_cells(axis: Axes, edd: np.ndarray, error: np.ndarray, censored: np.ndarray, shade: np.ndarray) -> None:
    for cell in np.ndindex(edd.shape):
        if censored[cell]:
            text, color = f"≥{edd[cell]:.0f}\n[{censored[cell]}]", "black"
        else:
            text, color = (
                estimate(float(edd[cell]), float(error[cell])).replace(" ", "\n"),
                "white" if shade[cell] > 0.45 else "black",
            )
        row, column = cell
        axis.text(column + 0.5, row + 0.5, text, ha="center", va="center", fontsize="x-small", color=color)


def draw_grid(findings: Findings[WithHistogram]) -> Figure:
    across, down = findings.given("beta", "n_affected"), findings.given("shift", "r", "grid_ratio")
    delays = findings.frame(DelayRow)
    panels = panels_of(findings, delays, across, down)
    figure, axes = new_figure(findings.style, [panel.title for panel in panels], columns=2)
    x_labels, y_labels = list(map(show, findings.grid(across))), list(map(show, findings.axis(down)))
    uncensored = delays.filter(pl.col("censored") == 0)["edd"].drop_nulls().to_numpy()
    norm = matplotlib.colors.LogNorm(1, uncensored.max(initial=2))
    for axis, panel in zip(axes, panels, strict=False):
        rows, shape = panel.rows.sort(down, across), (len(y_labels), len(x_labels))
        edd, error, censored = (rows[name].to_numpy().reshape(shape) for name in ("edd", "edd_total_se", "censored"))
        sns.heatmap(
            edd,
            mask=censored > 0,
            ax=axis,
            norm=norm,
            cmap="Greys" if findings.style.black_and_white else "crest",
            cbar=False,
            linewidths=0.5,
            xticklabels=x_labels,
            yticklabels=y_labels,
        )
        if edd.size <= _MOST_LABELLED_CELLS:
            _label_cells(axis, edd, error, censored, shade=np.asarray(norm(edd)))
        axis.set(xlabel=AXIS_LABELS[across], ylabel=AXIS_LABELS[down])
        axis.grid(False)
        axis.invert_yaxis()
    figure.colorbar(axes[0].collections[0], ax=axes, label="mean delay (steps)", format="%g")
    return figure


KIND = Kind(
    settings=WithHistogram,
    rows=ROWS,
    question="How does the delay depend on the sparsity and the strength of the change?",
    figures=(
        FigureSpec(
            "grid",
            draw_grid,
            "Mean delay (standard error) by sparsity and strength. A blank cell gives a lower bound [trials censored].",
            delay_numbers,
        ),
        FigureSpec("histogram", draw_histograms, f"The delays in one cell of the grid. {MEAN_MARK}", histogram_numbers),
    ),
    tables=delay_tables(),
    sizes=delay_sizes,
)
