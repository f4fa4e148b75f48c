"""How a job's process is started."""

from pathlib import Path

_THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def thread_limits(threads: int) -> dict[str, str]:
    """The environment that holds every library to so many threads."""
    return dict.fromkeys(_THREAD_VARIABLES, str(threads))


def python_arguments(stage: str, results: Path, argument: str) -> list[str]:
    return ["-P", "-m", "hcwatch.workflow", stage, str(results), argument]
