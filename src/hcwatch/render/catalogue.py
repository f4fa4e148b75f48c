"""What draws each figure and table, and the caption that says how to read it."""

from collections.abc import Callable

from matplotlib.figure import Figure

from hcwatch.render import curve_figures, delay_figures, tables
from hcwatch.render.markup import Table
from hcwatch.render.results import Experiment

_BANDS = "Bands are one standard error."
_HOLLOW = f"{_BANDS} A hollow marker is a lower bound, labelled with the number of trials that reached the horizon."
_MEAN = "The mean is marked unless trials were censored; those are counted in the corner."

FIGURES: dict[tuple[str, str], tuple[Callable[[Experiment], Figure], str]] = {
    ("comparison", "delay"): (delay_figures.delay, f"Mean delay on the same draws; lower is better. {_HOLLOW}"),
    ("comparison", "ratio"): (
        delay_figures.ratio,
        "Each delay over the best competitor's in the same cell; a line that stays near 1 needs no knowledge of the "
        f"change. Ratios above 4 are off the scale. The oracle is told the change and does not compete. {_HOLLOW}",
    ),
    ("trajectory", "trajectory"): (
        curve_figures.trajectory,
        "The statistic over one run with a change and one without. Values past 10,000 are off the scale.",
    ),
    ("trajectory", "histogram"): (
        curve_figures.histogram,
        "The statistic across trials before and after the change. The less the two overlap, the easier the detection.",
    ),
    ("theory", "theory"): (
        curve_figures.theory,
        "The least possible delay as N grows, which HC attains: the smallest integer above ρ*(β, σ) / r.",
    ),
    ("survival", "survival"): (
        curve_figures.survival,
        "Null runs without an alarm so far, and the least-squares exponential fit that calibration leans on. A "
        f"threshold with fewer than 10 alarms has no panel. {_BANDS}",
    ),
    ("delay_grid", "grid"): (
        delay_figures.grid,
        "Mean delay (standard error) by sparsity and strength. A blank cell gives a lower bound [trials censored].",
    ),
    ("delay_grid", "histogram"): (delay_figures.histogram, f"The delays in one cell of the grid. {_MEAN}"),
    ("convergence", "convergence"): (
        delay_figures.convergence,
        f"Mean delay as N grows, beside the limit that the theory gives. {_HOLLOW}",
    ),
    ("convergence", "histogram"): (
        delay_figures.histogram,
        f"Delays less the asymptotic delay; the theory says that they gather at 0 as N grows. {_MEAN}",
    ),
    ("detection_probability", "detection"): (
        curve_figures.detection,
        "The share of trials whose statistic exceeds the null's upper percentile at the same time, with as many null "
        "trials. The theory puts the rise at the dashed line. Bands are one standard error, the percentile's included.",
    ),
    ("tradeoff", "tradeoff"): (
        curve_figures.tradeoff,
        "Left: run length and delay against the threshold. Right: one against the other. Along the diagonal an alarm "
        f"says nothing; the theory puts the bend at the asymptotic delay. {_BANDS}",
    ),
    ("heteroscedastic", "sigma"): (
        delay_figures.sigma,
        f"Mean delay when the change also scales the noise by σ, beside the theory's limit. {_HOLLOW}",
    ),
    ("localisation", "localisation"): (
        delay_figures.localisation,
        "Streams named at the alarm, by the procedure itself and by two multiple tests of the same P-values. Precision "
        f"is the share of named streams that changed, and recall the share of changed streams named. {_BANDS}",
    ),
    ("steady_state", "steady"): (
        delay_figures.delay,
        "A change at the first step beside a late one, when the statistics have settled. Trials that alarm before the "
        f"change are left out. {_HOLLOW}",
    ),
    ("pvalue_diagnostics", "tails"): (
        curve_figures.tails,
        "The null tail of a stream's statistic by each source of P-values. Monte Carlo should lie on the exact line; "
        "its band of one standard error is thinner than the line.",
    ),
    ("pvalue_diagnostics", "validity"): (
        curve_figures.validity,
        "How often null P-values fall below a level, over that level: 1 is exact, below is conservative, above is "
        f"invalid. Points with fewer than 10 such P-values are left out. {_BANDS}",
    ),
    ("published_thresholds", "arl"): (
        delay_figures.arl,
        "The ARL that each of the paper's thresholds gives here, with one standard error. A procedure left of the line "
        "alarms falsely more often than the target, which also shortens its delays.",
    ),
}

TABLES: dict[str, tuple[Callable[[Experiment], Table], str]] = {
    "thresholds": (
        tables.thresholds,
        "Thresholds, and the ARL (standard error) measured on runs that played no part in setting them. A procedure "
        "assumes a shift, and the oracle also a number affected. CWS has diag, dense and sparse thresholds, with the "
        "interval of the first. The fit is least squares on the log survival curve; z is the difference from the "
        "paper in standard errors.",
    ),
    "delays": (
        tables.delays,
        "Mean delay (standard error), given the threshold. Bold is within a standard error of the best; the oracle "
        "does not compete. ≥ marks a lower bound [trials censored at the horizon], and {n} counts trials that "
        "alarmed before the change and are left out.",
    ),
    "fit": (tables.fit, "The ARL (standard error) at each threshold, beside the least-squares exponential fit."),
    "localisation": (
        tables.localisation,
        "Means (standard errors) over the alarms after the change; precision over those that name any stream.",
    ),
}
OVERVIEW = (
    "Each procedure's largest delay over the best competitor's (standard error), across all cells of the comparison "
    "experiments. The first row loses least when the change is unknown. ≥ marks a lower bound [trials censored]."
)
