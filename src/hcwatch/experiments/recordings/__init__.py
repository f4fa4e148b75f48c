"""Procedures on recordings with known incidents: what they find, and at how many false alarms."""

from hcwatch.experiments.kind import FigureSpec, Kind, TableSpec, columns_of
from hcwatch.experiments.recordings import figures, tables
from hcwatch.experiments.recordings.rows import ROWS, TotalRow
from hcwatch.experiments.recordings.settings import Recordings
from hcwatch.simulation.incident_scores import GRACE

_SCORING = f"An alarm from an incident's first row to {GRACE} rows after its last finds it. Any other alarm is false."
_ERRORS = (
    "Standard errors come from resampling a set's recordings; where that shows no spread, they are those of counts."
)

KIND = Kind(
    settings=Recordings,
    rows=ROWS,
    question="How many known incidents does each procedure find, and at how many false alarms?",
    figures=(
        FigureSpec(
            "found",
            figures.draw_found,
            f"{_SCORING} Marks are the target ARLs, with bars of one standard error. A thin line is the most that a "
            "procedure finds with so many false alarms or fewer, if all its thresholds are moved by one factor. "
            f"Random alarms come at the rate of the false ones. {_ERRORS}",
            figures.found_numbers,
        ),
        FigureSpec(
            "rate",
            figures.draw_rate,
            f"False alarms over the number that the target promises, with bands of one standard error. {_ERRORS}",
            columns_of(TotalRow, "set", "rate_over_promise", "rate_over_promise_se"),
        ),
        FigureSpec(
            "delay",
            figures.draw_delay,
            "The share of all incidents that are found within so many rows of their start, at the middle target. "
            "Procedures differ in their false alarms there. Bands are of one binomial standard error.",
            figures.delay_numbers,
        ),
    ),
    tables=(
        TableSpec(
            "scores",
            tables.scores_table,
            f"{_SCORING} The delay is the mean over the incidents that were found. By chance is what random alarms "
            f"find at the same rate of false alarms. {_ERRORS} They are in parentheses.",
        ),
        TableSpec(
            "equal",
            tables.equal_table,
            "Incidents found at no more false alarms than the first line has. The other procedures' thresholds are "
            f"moved with hindsight, by the one factor for the set that finds most, which favours them. {_ERRORS}",
        ),
    ),
    sizes=tables.sizes,
)
