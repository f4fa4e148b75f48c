"""The mean delay when the change also scales the noise."""

from functools import partial

from hcwatch.experiments.delays.figures import HOLLOW, delay_numbers, draw_delays
from hcwatch.experiments.delays.settings import ROWS, Delays
from hcwatch.experiments.delays.tables import delay_sizes, delay_tables
from hcwatch.experiments.kind import FigureSpec, Kind
from hcwatch.study.config.values import Grid, Strength


class Heteroscedastic(Delays):
    sigma: Grid[Strength] = (0.5, 1.0, 2.0)


KIND = Kind(
    settings=Heteroscedastic,
    rows=ROWS,
    question="What happens to the delay when the change also scales the noise?",
    figures=(
        FigureSpec(
            "sigma",
            partial(draw_delays, against="sigma", with_theory=True),
            f"Mean delay when the change also scales the noise by σ, beside the theory's limit. {HOLLOW}",
            delay_numbers,
        ),
    ),
    tables=delay_tables(across="sigma"),
    sizes=delay_sizes,
)
