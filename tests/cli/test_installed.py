"""The package away from its checkout."""

import shutil
import subprocess
import sys

import polars as pl
import pytest
from project import ROOT, Project

PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def committed_copy(folder):
    """A repository that holds the working tree as it is now, with whatever is not yet committed."""
    listed = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listed, cwd=ROOT, text=True).split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    git = ["git", "-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for words in (["init", "--quiet"], ["add", "--all", "--force"], ["commit", "--quiet", "--no-verify", "-m", "tree"]):
        subprocess.run([*git, *words], cwd=folder, check=True)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_init_and_run(tmp_path, source):
    if source == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, ROOT], check=True)
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{committed_copy(tmp_path / 'repository').as_uri()}"
    else:
        pytest.skip("not a git checkout")
    subprocess.run([*PIP, "install", *OFFLINE, "--target", tmp_path / "site packages", package], check=True)
    project = Project(tmp_path / "study")
    project.environment["PYTHONPATH"] = str(tmp_path / "site packages")
    project.hcwatch("init", ".")
    assert "exists already" in project.hcwatch("init", ".", succeeds=False)
    smaller = "experiments={my_study: {target_arl: 100, null_trials: 100, null_horizon: 200, trials: 20}}"
    output = project.hcwatch("run", "--cores", "all", "--config", smaller)
    assert "site packages/hcwatch/_workflow" in output
    assert pl.read_parquet(project.results / "delays.parquet")["experiment"].to_list() == ["my_study"] * 18
