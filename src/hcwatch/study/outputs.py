"""The names of the aggregated files, figures and tables."""

import re
import unicodedata

from hcwatch.study.items import digest

FRAMES = (
    "experiments", "thresholds", "delays", "trials", "localisation", "survival", "statistics",
    "theory", "detection", "tradeoff", "pvalue_tails", "pvalue_validity", "jobs",
)  # fmt: skip
_DELAY_TABLES = ("thresholds", "delays")
# For each kind of experiment, its figures and its tables.
ARTIFACTS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "comparison": (("delay", "ratio"), _DELAY_TABLES),
    "trajectory": (("trajectory", "histogram"), ()),
    "theory": (("theory",), ()),
    "survival": (("survival",), ("fit",)),
    "delay_grid": (("grid", "histogram"), _DELAY_TABLES),
    "convergence": (("convergence", "histogram"), _DELAY_TABLES),
    "detection_probability": (("detection",), ()),
    "tradeoff": (("tradeoff",), ()),
    "heteroscedastic": (("sigma",), _DELAY_TABLES),
    "localisation": (("localisation",), ("localisation",)),
    "steady_state": (("steady",), _DELAY_TABLES),
    "pvalue_diagnostics": (("tails", "validity"), ()),
    "published_thresholds": (("arl",), _DELAY_TABLES),
}


def slug(name: str) -> str:
    """A file name's stem. A name that has to be altered gets a hash, so that no two collide on any file system."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    safe = re.sub(r"[^a-z0-9_]+", "-", plain).strip("-")[:60]
    return name if safe == name else f"{safe}-{digest(name)[:6]}".lstrip("-")
