"""A run that is stopped goes on to the numbers of an unbroken one, and repeats no finished job."""

import os
import resource
import signal
import time

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal
from project import TINY, Project, rules_in

from hcwatch.errors import InputError
from hcwatch.files import atomic
from hcwatch.study.store.lock import lock_results
from hcwatch.study.store.parquet import read_parquet, write_parquet


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("unbroken"), procedures=["hc"])
    project.hcwatch("run")
    return project


def stop(project, how, after):
    process = project.start("run", "--full-log", start_new_session=True)
    for line in process.stdout:
        if after in rules_in(line):
            time.sleep(0.3)
            os.killpg(process.pid, how)
            break
    process.communicate(timeout=120)
    assert process.returncode != 0
    assert not (project.results / "report.html").exists()


def limit_file_size():
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))


@pytest.mark.slow
def test_a_full_disk_then_ctrl_c_then_kill(unbroken, tmp_path):
    project = Project(tmp_path, procedures=["hc"])
    output = project.hcwatch("run", succeeds=False, preexec_fn=limit_file_size)
    assert "Cause: File too large" in output
    assert not list(project.results.rglob("*.partial"))
    stop(project, signal.SIGINT, "calibrate")
    # The interrupted job may have written its file without being recorded as finished.
    kept = {path: written for path, written in project.stored().items() if path.parent.name != "calibrate"}
    stop(project, signal.SIGKILL, "simulate_alternative")
    assert not project.rules() & {"pvalue_table", "simulate_null", "calibrate"}
    assert kept and kept.items() <= project.stored().items()
    for name in ("thresholds", "trials"):
        assert_frame_equal(project.frame(name), unbroken.frame(name), check_exact=True)


def test_two_runs_cannot_share_a_results_folder_at_once(tmp_path):
    project = Project(tmp_path)
    with lock_results(project.results):
        assert "another run is using" in project.hcwatch("run", succeeds=False)
    assert not project.stored()


@pytest.mark.slow
def test_a_full_disk_can_be_pruned(tmp_path):
    project = Project(tmp_path, **TINY)
    project.run()
    project.config["seed"] = 2
    no_room = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))}
    assert "Removed." in project.hcwatch("prune", "--remove", **no_room)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "file"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(path) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_flipped_bytes_and_later_formats_are_refused(tmp_path):
    path, table = tmp_path / "file.parquet", pa.table({"x": [k**1.5 for k in range(1000)]})
    write_parquet(path, table)
    assert read_parquet(path).equals(table)
    content = bytearray(path.read_bytes())
    content[2000] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_parquet(path)
    pq.write_table(table.replace_schema_metadata({"hcwatch_format": "99"}), path)
    with pytest.raises(InputError, match="format 99"):
        read_parquet(path)
