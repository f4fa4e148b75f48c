"""Higher criticism and its rivals for sparse multi-stream change-point detection."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hcwatch.chain.procedures.hc import higher_criticism
    from hcwatch.chain.statistics.laws.cusum import cusum_pvalue
    from hcwatch.interface.chart import Chart
    from hcwatch.interface.results import Results, load
    from hcwatch.interface.studies import calibrate, simulate
    from hcwatch.monitor.api import Monitor
    from hcwatch.simulation.theory import asymptotic_delay

__all__ = [
    "Chart",
    "Monitor",
    "Results",
    "asymptotic_delay",
    "calibrate",
    "cusum_pvalue",
    "higher_criticism",
    "load",
    "simulate",
]
_HOMES = {
    "Chart": "interface.chart",
    "Monitor": "monitor.api",
    "Results": "interface.results",
    "asymptotic_delay": "simulation.theory",
    "calibrate": "interface.studies",
    "cusum_pvalue": "chain.statistics.laws.cusum",
    "higher_criticism": "chain.procedures.hc",
    "load": "interface.results",
    "simulate": "interface.studies",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that each workflow job loads only what it needs."""
    if name not in _HOMES:
        raise AttributeError(f"module 'hcwatch' has no attribute {name!r}")
    return getattr(import_module(f"hcwatch.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
