"""A late change, when the statistics have settled, beside one at the first step."""

from hcwatch.experiments.delays.figures import HOLLOW, draw_delays
from hcwatch.experiments.delays.settings import ROWS, Delays
from hcwatch.experiments.delays.tables import delay_sizes, delay_tables
from hcwatch.experiments.kind import FigureSpec, Kind
from hcwatch.study.config.values import Grid, Steps


class SteadyState(Delays):
    change_time: Grid[Steps] = (1, 301)


KIND = Kind(
    settings=SteadyState,
    rows=ROWS,
    figures=(
        FigureSpec(
            "steady",
            draw_delays,
            "A change at the first step beside a late one, when the statistics have settled. Trials that alarm before "
            f"the change are left out. {HOLLOW}",
        ),
    ),
    tables=delay_tables(),
    sizes=delay_sizes,
)
