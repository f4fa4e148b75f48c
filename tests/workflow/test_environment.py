"""Caches, file systems and set-ups that are not as they should be."""

import os
import shutil
import subprocess
import sys

import pytest
from project import HCWATCH, ROOT, TINY, Project

USE_A_KERNEL = (
    "import numpy as np; from hcwatch.kernels.normals import fill_normals; out = np.zeros(32, 'f4'); "
    "fill_normals(np.arange(1, 65, dtype='u4'), out); print(out[0], sum(fill_normals.stats.cache_hits.values()))"
)


def use_a_kernel(environment):
    """A number from it, and whether its machine code was found in the cache."""
    value, hits = subprocess.check_output([sys.executable, "-c", USE_A_KERNEL], env=environment).split()
    return float(value), int(hits) > 0


def halved(content):
    return content[: len(content) // 2]


def flipped(content):
    return (
        halved(content)
        + bytes(byte ^ 1 for byte in content[len(content) // 2 :][:8])
        + content[len(content) // 2 + 8 :]
    )


@pytest.mark.parametrize(
    ("files", "damage"),
    [
        ("*.nbc", flipped),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [("*.nbi", halved), ("*.nbc", halved), ("*.nb?", lambda content: b"")]
        ),
    ],
)
def test_damaged_machine_code_is_rebuilt(tmp_path, files, damage):
    environment = os.environ | {"HCWATCH_CACHE": str(tmp_path)}
    value, _ = use_a_kernel(environment)
    for path in tmp_path.rglob(files):
        path.write_bytes(damage(path.read_bytes()))
    assert use_a_kernel(environment) == (value, False)
    assert use_a_kernel(environment) == (value, True)


def without(tmp_path, *calls):
    """An environment in which these calls fail, as they do on some network file systems."""
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text(
        "import errno, fcntl\n"
        "def unsupported(*arguments): raise OSError(errno.ENOSYS, 'Function not implemented')\n"
        + "".join(f"fcntl.{call} = unsupported\n" for call in calls)
    )
    return os.environ | {"PYTHONPATH": str(tmp_path / "site")}


@pytest.mark.slow
@pytest.mark.parametrize("calls", [["flock"], ["flock", "lockf"]])
def test_without_flock_a_study_runs_and_a_second_run_is_still_kept_out(tmp_path, calls):
    project = Project(tmp_path / "study", **TINY)
    project.environment = without(tmp_path, *calls)
    hold = (
        "import pathlib, sys; from hcwatch.study.store.lock import lock_results\n"
        "with lock_results(pathlib.Path('results')): print(flush=True); sys.stdin.read()"
    )
    with project.start("-c", hold, program=[sys.executable], stdin=subprocess.PIPE) as holder:
        holder.stdout.readline()
        assert "another run is using" in project.hcwatch("run", succeeds=False)
        holder.kill()
    project.hcwatch("run", "results/delays.parquet")
    assert len(project.frame("delays")) == 1


@pytest.mark.slow
def test_an_unwritable_home_leaves_one_shared_cache_and_nothing_else(tmp_path):
    project, scratch = Project(tmp_path / "study"), tmp_path / "scratch"
    project.config["experiments"] = {"theory": {"kind": "theory"}}
    scratch.mkdir()
    (tmp_path / "file").touch()
    elsewhere = ("XDG_", "HCWATCH_CACHE", "MPLCONFIGDIR")
    project.environment = {name: value for name, value in os.environ.items() if not name.startswith(elsewhere)}
    project.environment |= {"HOME": str(tmp_path / "file" / "home"), "TMPDIR": str(scratch)}
    project.hcwatch("run")
    assert [found for _, found in (use_a_kernel(project.environment) for _ in range(2))] == [False, True]
    assert [path.name for path in scratch.iterdir()] == [f"hcwatch-cache-{os.getuid()}"]


@pytest.mark.parametrize(
    "command",
    [
        [*HCWATCH, "run"],
        [*HCWATCH, "monitor", "-", "--train", "100"],
        [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", "--cores", "1"],
    ],
)
def test_disabled_compilation_is_refused_clearly(tmp_path, command):
    project = Project(tmp_path)
    project.environment["NUMBA_DISABLE_JIT"] = "1"
    output = project.hcwatch(program=command, succeeds=False, stdin=subprocess.DEVNULL)
    assert "hcwatch: error: NUMBA_DISABLE_JIT is set" in output
    assert "Traceback" not in output


# It stands in for python and for uv, so that nothing is downloaded.
MOCK_TOOL = """#!/bin/sh
case "$*" in
    "-m venv "*) mkdir -p "$3/bin" && cp "$0" "$3/bin/python" ;;
    "-m pip "*) cp "$0" "$(dirname "$0")/uv" ;;
    --version) echo "uv $(sed -n 's/^UV_SERIES := //p' Makefile).0" ;;
    sync*) mkdir -p .venv/bin && cp "$0" .venv/bin/python ;;
esac
"""


@pytest.mark.parametrize(
    "leftovers",
    [
        {".bootstrap/bin/python": "exit 1"},
        {".bootstrap/bin/python": "", ".bootstrap/bin/uv": '[ "$1" = --version ] && echo uv 0.1.0'},
        {".bootstrap/bin/uv": "exit 127", ".venv/installed": "", ".venv/bin/python": "exit 127"},
    ],
)
def test_make_setup_replaces_what_is_old_or_half_built(tmp_path, leftovers):
    for name in ("Makefile", "pyproject.toml", "uv.lock"):
        shutil.copy(ROOT / name, tmp_path)
    for name, text in [("python", MOCK_TOOL), *((name, f"#!/bin/sh\n{text}") for name, text in leftovers.items())]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    command = ["make", "setup", f"PYTHON={tmp_path / 'python'}"]
    assert "Building" in subprocess.check_output(command, cwd=tmp_path, text=True)
    assert (tmp_path / ".venv" / "bin" / "python").read_text() == MOCK_TOOL
    assert "Building" not in subprocess.check_output(command, cwd=tmp_path, text=True)
