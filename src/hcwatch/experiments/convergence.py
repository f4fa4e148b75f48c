"""The mean delay as N grows, beside the asymptotic delay."""

from functools import partial

from hcwatch.experiments.delays.figures import HOLLOW, delay_numbers, draw_delays
from hcwatch.experiments.delays.histogram import MEAN_MARK, WithHistogram, draw_histograms, histogram_numbers
from hcwatch.experiments.delays.settings import ROWS
from hcwatch.experiments.delays.tables import delay_sizes, delay_tables
from hcwatch.experiments.kind import FigureSpec, Kind

KIND = Kind(
    settings=WithHistogram,
    rows=ROWS,
    question="Does the delay approach the theory's limit as the streams grow in number?",
    figures=(
        FigureSpec(
            "convergence",
            partial(draw_delays, against="n_streams", with_theory=True),
            f"Mean delay as N grows, beside the limit that the theory gives. {HOLLOW}",
            delay_numbers,
        ),
        FigureSpec(
            "histogram",
            partial(draw_histograms, less_theory=True),
            f"Delays less the asymptotic delay; the theory says that they gather at 0 as N grows. {MEAN_MARK}",
            histogram_numbers,
        ),
    ),
    tables=delay_tables(across="n_streams"),
    sizes=delay_sizes,
)
