"""Higher criticism and its rivals for sparse multi-stream change-point detection."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hcwatch.monitor.api import Monitor
    from hcwatch.procedures.hc import higher_criticism
    from hcwatch.simulation.theory import asymptotic_delay
    from hcwatch.streams.cusum_law import cusum_pvalue

__all__ = ["Monitor", "asymptotic_delay", "cusum_pvalue", "higher_criticism"]
_HOMES = {
    "Monitor": "monitor.api",
    "asymptotic_delay": "simulation.theory",
    "cusum_pvalue": "streams.cusum_law",
    "higher_criticism": "procedures.hc",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that each workflow job loads only what it needs."""
    if name not in _HOMES:
        raise AttributeError(f"module 'hcwatch' has no attribute {name!r}")
    return getattr(import_module(f"hcwatch.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
