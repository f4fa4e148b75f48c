"""Stored results outlast every edit that changes no number, and no other."""

import ast
import json
import os
import platform
import shutil
import subprocess
import sys

import polars as pl
import pytest
import yaml
from polars.testing import assert_frame_equal
from project import ROOT, SIMULATING_RULES, SUMMARY_RULES, Project, run_in

from hcwatch.files import PACKAGE, source_files
from hcwatch.study.revisions.pieces import declared_revisions
from hcwatch.study.revisions.record import SIMULATING_CODE, Fingerprints, code_digest, current_fingerprint

FORMAT_1 = ROOT / "tests" / "stored" / "results-1"
WITH_A_LEAST_ERROR = "early_share_se", "probability_se", "survival_se", "share_se"  # the release had 0 at 0 and 1


@pytest.fixture
def released(tmp_path):
    """Every kind of experiment and every procedure, as commit 2ead808 stored them."""
    project = Project(shutil.copytree(FORMAT_1, tmp_path / "study"))
    project.config = yaml.safe_load((FORMAT_1 / "config.yaml").read_text())
    for name in ("all", "given"):
        project.config["experiments"][name]["change_time"] = 1
    return project


def as_released(name):
    return pl.read_parquet(FORMAT_1 / "results" / f"{name}.parquet")


def with_the_keys_of(theirs, ours):
    if isinstance(theirs, dict):
        return {key: with_the_keys_of(theirs[key], ours[key]) for key in theirs}
    if isinstance(theirs, list):
        return [with_the_keys_of(*pair) for pair in zip(theirs, ours, strict=True)]
    return ours


def python(project, *words):
    return subprocess.run([sys.executable, *words], env=project.environment, capture_output=True, text=True)


def planned_procedures(project):
    """The procedures that a run would simulate or calibrate."""
    code = """
from hcwatch.cli.study import _plan
from hcwatch.study.items import run_behind
runs = [run_behind(item) for spec in _plan([], []).to_run().values() for item in spec.items.values()]
print(*{run.procedure.name for run in runs if run})
"""
    return set(project.hcwatch("-c", code, program=[sys.executable]).split())


def test_a_released_store_needs_new_jobs_only_for_what_may_be_wrong(released):
    """It has no record of what a user's code returned, and its diagnoses knew no ramps."""
    runs = [run_in(part) for part in released.run()]
    assert {(run["procedure"]["name"], bool(run["level"])) for run in runs} == {("custom", False), ("hc", True)}
    theirs = as_released("thresholds")
    ours = released.frame("thresholds").select(theirs.columns)
    assert_frame_equal(*(each.filter(pl.col("method") != "custom") for each in (ours, theirs)), rel_tol=1e-12)
    assert_frame_equal(ours.select("threshold"), theirs.select("threshold"), rel_tol=1e-4)


@pytest.mark.slow
def test_a_released_store_is_reused_whole_after_comments_are_added(released):
    released.run()
    edit = released.use_a_copy_of_the_code()
    edit("kernels/cusum.py", "\n\n@", "\n\n# a comment\n@")
    edit("chain/procedures/hc.py", '"""', '"""Reworded. ')
    before = released.stored()
    assert released.rules() <= SUMMARY_RULES
    assert released.stored() == before
    for path in FORMAT_1.glob("results/*.parquet"):
        ours, theirs = released.frame(path.stem), as_released(path.stem)
        assert ours[:, : theirs.width].schema == theirs.schema
        # The release marked the best without the thresholds' errors.
        kept = [name for name in theirs.columns if name not in ("versions", "finished", "settings", "best")]
        kept = [name for name in kept if name not in WITH_A_LEAST_ERROR]
        if path.stem not in ("jobs", "experiments", "localisation"):
            ours, theirs = (
                each.filter(each.get_column("method", default=pl.Series([""] * len(each))) != "custom")
                for each in (ours, theirs)
            )
            assert_frame_equal(ours.select(kept), theirs.select(kept), rel_tol=1e-12)
    for ours, theirs in zip(
        released.frame("experiments")["settings"], as_released("experiments")["settings"], strict=True
    ):
        assert with_the_keys_of(json.loads(theirs), json.loads(ours)) == json.loads(theirs)
    (released.folder / "mine.py").write_text((FORMAT_1 / "mine.py").read_text() + "# a comment\n")
    assert released.rules("--dry-run") == set()


def test_todays_code_simulates_what_the_release_did(released):
    shutil.rmtree(released.results)
    released.config["experiments"] = {name: released.config["experiments"][name] for name in ("all", "sigma")}
    released.run()
    for name in ("thresholds", "trials"):
        ours, theirs = released.frame(name), as_released(name).filter(pl.col("experiment").is_in(["all", "sigma"]))
        if name == "thresholds":  # the release guessed the rest of a validation run that outlasted the horizon
            outlasted = pl.col("validation_alarms") < pl.col("validation_trials")
            assert (ours.filter(outlasted)["validation_followed_to"] > 90).all()
            ours, theirs = (
                each.with_columns(pl.when(~outlasted).then(pl.col("arl", "arl_se"))) for each in (ours, theirs)
            )
        assert_frame_equal(ours.select(theirs.columns), theirs, rel_tol=1e-4)


@pytest.mark.parametrize(("piece", "revision"), declared_revisions().items())
def test_each_piece_computes_what_is_recorded_for_its_revision(piece, revision):
    entry = Fingerprints.read().entries[piece]
    assert entry.revision == revision, "run `make record`"
    assert entry.agrees_with(current_fingerprint(piece)), "its numbers moved: undo that, or raise its revision"


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64" or "NUMBA_CPU_NAME" in os.environ, reason="x86 targets")
@pytest.mark.parametrize(("cpu", "features"), [("haswell", "+avx2,+fma"), ("x86-64", "")])
def test_no_fingerprint_rests_on_this_cpus_rounding(cpu, features):
    """As compiled with fused multiplications and without, and with another CPU's linear algebra."""
    code = """
from hcwatch.study.revisions.fingerprints import fingerprint
from hcwatch.study.revisions.record import Fingerprints
print(*(piece for piece, entry in Fingerprints.read().entries.items() if not entry.agrees_with(fingerprint(piece))))
"""
    environment = os.environ | {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features, "OPENBLAS_CORETYPE": "Nehalem"}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).strip() == ""


def test_the_record_is_of_this_code():
    """Otherwise users would wait for the fingerprints after an upgrade."""
    assert Fingerprints.read().code == code_digest(), "run `make record`"


def test_the_simulating_code_has_all_that_jobs_and_fingerprints_import():
    """But for the helpers at the top of the package, which compute no number."""
    files = {path for path in source_files(*SIMULATING_CODE) if path.suffix == ".py"}
    assert {PACKAGE / "study" / "jobs" / "running.py", *(PACKAGE / "study" / "revisions").glob("*.py")} <= files
    nodes = (node for path in files for node in ast.walk(ast.parse(path.read_text())))
    names = {f"{node.module}.{each.name}" for node in nodes if isinstance(node, ast.ImportFrom) for each in node.names}
    paths = (PACKAGE.parent.joinpath(*name.split(".")) for name in names if name.startswith("hcwatch."))
    imported = {file for path in paths for each in (path, path.parent) if (file := each.with_suffix(".py")).exists()}
    assert len(imported) > 50
    assert {path.parent for path in imported - files} == {PACKAGE}


@pytest.mark.parametrize(
    ("file", "old", "new", "piece"),
    [
        ("simulation/splitting/walker.py", "self._chain.restore(state)", "pass", "splitting"),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("simulation/splitting/shaking.py", "math.sqrt(1 - size**2)", "(1 - size)", "shaking"),
                (
                    "simulation/splitting/importance.py",
                    "_WEAKENED_STEPS = 2",
                    "_WEAKENED_STEPS = 3",
                    "procedure oracle",
                ),
                (
                    "sources/noise/replay.py",
                    'return {"used": self._used, "first_row": self._first_row}',
                    "return {}",
                    "noise replay",
                ),
                ("simulation/following.py", "_GROWTH = 4", "_GROWTH = 3", "following"),
            ]
        ),
    ],
)
def test_an_edit_to_how_runs_are_copied_or_followed_is_caught(tmp_path, file, old, new, piece):
    project = Project(tmp_path)
    project.use_a_copy_of_the_code()(file, old, new)
    code = f"from hcwatch.study.revisions.record import *; print(*revisions_in_force([{piece!r}]).unrecorded)"
    assert python(project, "-c", code).stdout.strip() == piece


@pytest.mark.slow
def test_a_change_to_a_kernels_numbers_is_caught_and_only_its_dependents_are_simulated(released, tmp_path):
    released.run()
    edit = released.use_a_copy_of_the_code()
    released.environment["HCWATCH_CACHE"] = str(tmp_path / "cache")
    edit("kernels/tails.py", "\n\n@", "\n\nUNUSED = 1\n\n\n@")
    edit("kernels/likelihood.py", "LN2 * largest(best)", "LN2 * largest(best) * 1.001")
    assert "Edited code gives new numbers for: procedure oracle." in released.hcwatch("plan")
    assert planned_procedures(released) == {"oracle"}

    refused = python(released, "-m", "hcwatch.study.revisions")
    assert refused.returncode != 0
    assert "raise the revision of: procedure oracle (above 1)." in refused.stderr

    edit("chain/procedures/oracle.py", "revision = 1", "revision = 2")
    assert python(released, "-m", "hcwatch.study.revisions").returncode == 0
    record = json.loads((released.package / "study" / "revisions" / "recorded.json").read_text())
    assert record["pieces"]["procedure oracle"]["revision"] == 2
    assert "Edited code" not in released.hcwatch("plan")
    assert planned_procedures(released) == {"oracle"}


@pytest.mark.slow
def test_a_change_to_the_draws_is_seen_through_cached_machine_code_and_reaches_every_run(tmp_path):
    project = Project(tmp_path, procedures=["logp_min"], n_affected=4)
    project.hcwatch("run", "results/trials.parquet")
    edit = project.use_a_copy_of_the_code()
    project.environment["HCWATCH_CACHE"] = str(tmp_path / "cache")
    first_draw = (
        "import numpy as np; from hcwatch.kernels.normals import fill_normals; out = np.zeros(32, 'f4'); "
        "fill_normals(np.arange(1, 65, dtype='u4') * 40503, out); print(out[0])"
    )
    before = float(python(project, "-c", first_draw).stdout)
    edit("kernels/elementary.py", "(_SINE, square) * half_turns", "(_SINE, square) * half_turns * 1.001")
    assert float(python(project, "-c", first_draw).stdout) == pytest.approx(1.001 * before) != before
    assert project.rules("--dry-run") == {*SIMULATING_RULES, *SUMMARY_RULES} - {"pvalue_table", "simulate_alternative"}
