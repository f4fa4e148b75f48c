"""Compiling says so, ends in time, and keeps nobody waiting."""

import os
import platform
import shutil
import subprocess
import sys

import pytest
from project import TINY, Project

from hcwatch.kernels.machine_code import machine_code_folder
from hcwatch.kernels.targets import own_target, targets_to_try
from hcwatch.locks import locked

USE_A_KERNEL = (
    "import numpy as np; from hcwatch.kernels.normals import fill_normals; out = np.zeros(32, 'f4'); "
    "fill_normals(np.arange(1, 65, dtype='u4') * 40503, out); print(f'{out[0]:.3f}')"
)
# Stands in for a fault in LLVM, in the process that compiles for one CPU.
FAULT = """
import os, sys
if os.environ.get("NUMBA_CPU_NAME") == {cpu!r} and "serve" in " ".join(sys.orig_argv):
    import numba.core.codegen
    def fault(*arguments):
        {fault}
    numba.core.codegen.CPUCodeLibrary.finalize = fault
"""
on_x86 = pytest.mark.skipif(platform.machine() != "x86_64" or len(targets_to_try()) < 2, reason="needs a safer target")


def use_a_kernel(cache, **variables):
    environment = os.environ | {"HCWATCH_CACHE": str(cache)} | variables
    return subprocess.run([sys.executable, "-c", USE_A_KERNEL], env=environment, capture_output=True, text=True)


def folder_in(cache):
    return cache.joinpath(*machine_code_folder().parts[-3:])


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    """A cache, and the run that filled it."""
    cache = tmp_path_factory.mktemp("cache")
    return cache, use_a_kernel(cache)


def test_compiling_is_announced_and_loading_needs_no_lock(warm):
    cache, first = warm
    assert f"Compiling kernels for this CPU ({own_target().cpu})" in first.stderr
    (lock,) = cache.rglob("*.lock")
    with locked(lock):
        again = use_a_kernel(cache)
    assert (again.stdout, again.stderr) == (first.stdout, "")


@on_x86
def test_another_kind_of_cpu_has_locks_of_its_own(warm, tmp_path):
    cache = shutil.copytree(warm[0], tmp_path / "cache")
    with locked(next(cache.rglob("*.lock"))):
        other = use_a_kernel(cache, **targets_to_try()[-1].environment)
    assert other.stdout == warm[1].stdout
    assert "Waiting" not in other.stderr
    assert len({lock.parent for lock in cache.rglob("*.lock")}) == 2


@pytest.mark.slow
def test_a_wait_for_another_compilation_is_announced_and_ends(warm, tmp_path):
    cache = shutil.copytree(warm[0], tmp_path / "cache", ignore=shutil.ignore_patterns("*.nb?"))
    with locked(next(cache.rglob("*.lock"))):
        run = use_a_kernel(cache, HCWATCH_COMPILE_SECONDS="8")
    assert "Another process is compiling kernels. Waiting for it, for at most 12 s." in run.stderr
    assert run.stdout == warm[1].stdout


@on_x86
@pytest.mark.parametrize(
    ("fault", "cause"),
    [("os.abort()", "crashed"), pytest.param("while True: pass", "did not finish in 5 s", marks=pytest.mark.slow)],
)
def test_after_a_fault_in_the_compiler_a_safer_target_is_used_and_remembered(warm, tmp_path, fault, cause):
    (tmp_path / "sitecustomize.py").write_text(FAULT.format(cpu=own_target().cpu, fault=fault))
    cache, variables = tmp_path / "cache", {"PYTHONPATH": str(tmp_path), "HCWATCH_COMPILE_SECONDS": "5"}
    run = use_a_kernel(cache, **variables)
    assert run.stdout == warm[1].stdout
    assert f"kernel fill_normals for {own_target().cpu} {cause}" in run.stderr
    assert f"now compiled for {targets_to_try()[1].cpu}" in run.stderr
    assert str(folder_in(cache)) in run.stderr
    for path in cache.rglob("*.nb?"):
        path.unlink()
    again = use_a_kernel(cache, **variables)
    assert again.stdout == run.stdout
    assert cause not in again.stderr


def test_a_limit_that_is_no_number_is_refused(tmp_path):
    assert "HCWATCH_COMPILE_SECONDS is 'soon'" in use_a_kernel(tmp_path, HCWATCH_COMPILE_SECONDS="soon").stderr


@pytest.mark.slow
def test_a_run_says_once_that_its_jobs_are_compiling(tmp_path):
    project = Project(tmp_path / "study", **TINY | {"procedures": ["logp_min"]})
    project.environment["HCWATCH_CACHE"] = str(tmp_path / "cache")
    assert project.hcwatch("run", "results/thresholds.parquet").count("Compiling kernels for this CPU") == 1
