"""Every kind of experiment by name. Each is the module of that name in this folder, which defines KIND."""

from importlib import import_module

from hcwatch.experiments.kind import Kind
from hcwatch.study.summary.rows import ExperimentRow, JobRow, Row

# The report opens with their overviews, in this order.
_NAMES = [
    "steady_state",
    "comparison",
    "robustness",
    "estimation",
    "rare_alarms",
    "transient",
    "recordings",
    "trajectory",
    "theory",
    "survival",
    "delay_grid",
    "convergence",
    "detection_probability",
    "tradeoff",
    "heteroscedastic",
    "localisation",
    "pvalue_diagnostics",
    "published_thresholds",
]

KINDS: dict[str, Kind] = {name: import_module(f"hcwatch.experiments.{name}").KIND for name in _NAMES}
SETTINGS = {name: kind.settings for name, kind in KINDS.items()}
# A study writes an aggregated file for each, whichever kinds it uses.
ROW_CLASSES: list[type[Row]] = [ExperimentRow, JobRow]
ROW_CLASSES += dict.fromkeys(rows for kind in KINDS.values() for rows in kind.rows)
