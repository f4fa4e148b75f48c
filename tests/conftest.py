import os
import signal
from pathlib import Path

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Before hcwatch is imported: neither it, Snakemake nor matplotlib may read or fill the user's own caches.
CACHE = Path(os.environ.get("HCWATCH_TEST_CACHE") or Path(__file__).parents[1] / ".pytest_cache" / "home").absolute()
os.environ["HCWATCH_CACHE"] = str(CACHE / "hcwatch")
os.environ["XDG_CACHE_HOME"] = str(CACHE)
os.environ["MPLCONFIGDIR"] = str(CACHE / "matplotlib")

# A background shell passes SIGINT on as ignored, to the tests and to the processes that they start.
signal.signal(signal.SIGINT, signal.default_int_handler)

# The longest files start first, so that no worker is left alone with one at the end.
LONGEST = ["report", "reruns", "false_alarms", "monitor_real", "live_files", "scales", "turnover"]
LONGEST += ["upgrades", "embedding", "cluster", "kernels", "monitor_state"]
LONGEST += ["environment", "run_command", "extending", "compiling", "faults", "installed", "simulate", "following"]


def pytest_collection_modifyitems(items):
    places = {f"test_{name}": place for place, name in enumerate(LONGEST)}
    items.sort(key=lambda item: places.get(item.path.stem, len(LONGEST)))
