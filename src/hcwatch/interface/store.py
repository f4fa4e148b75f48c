"""Where a study from Python keeps its jobs: the user's results folder, or else a temporary one."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hcwatch.errors import InputError
from hcwatch.interface.progress import say_warnings
from hcwatch.interface.running import run_jobs
from hcwatch.reading.objects import folder_for_objects
from hcwatch.study.planning.planner import Plan, require_a_folder
from hcwatch.study.store.lock import lock_results
from hcwatch.study.store.parquet import read_metadata
from hcwatch.study.summary.aggregate import Aggregated

Folder = str | os.PathLike | None


def folder_named(results_dir: Folder, key: str = "results_dir") -> Path:
    if not isinstance(results_dir, str | os.PathLike) or not str(results_dir).strip():
        raise InputError(f"{key} is {results_dir!r:.80}; it must be the path of a folder.")
    return Path(results_dir).expanduser()


class Store:
    """A temporary one lasts as long as this object."""

    def __init__(self, results_dir: Folder) -> None:
        self._is_kept, self._is_writable = results_dir is not None, False
        if self._is_kept:
            self.folder = folder_named(results_dir).absolute()
            require_a_folder(self.folder, str(results_dir))
            self.objects = self.folder / "store" / "objects"
        else:
            self.folder, self.objects = Path(tempfile.mkdtemp(prefix="hcwatch-")), folder_for_objects()
            weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)

    @contextmanager
    def filled(self, plan: Plan, cores: int, shows_progress: bool) -> Iterator[Plan]:
        """With all of the plan's jobs, and locked. It yields the plan of the last round that a precision needed."""
        say_warnings(plan.warnings)
        with lock_results(self.folder) as self._is_writable:
            if self._is_writable:
                run_jobs(plan, cores, shows_progress)
                while plan.more_runs and (plan := plan.next_round()).to_run():
                    run_jobs(plan, cores, shows_progress)
            elif plan.to_run():
                raise InputError(f"results_dir is {str(self.folder)!r}, which cannot be written.")
            yield plan

    def keep(self, aggregated: Aggregated, manifest_id: str) -> None:
        """For `load`, unless that would replace the files behind a workflow's report."""
        first = self.folder / "experiments.parquet"
        if self._is_kept and self._is_writable and (not first.exists() or "from_python" in read_metadata(first)):
            aggregated.write(self.folder, from_python=manifest_id)
