"""Edit a finished study, and look at the jobs that run."""

import os

import pytest
from polars.testing import assert_frame_equal
from project import SIMULATING_RULES, SUMMARY_RULES, Project, run_in


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("finished"))
    project.run(draw=True)
    return project


@pytest.fixture
def project(finished, tmp_path):
    return finished.copy(tmp_path / "copy")


def simulated(project, draw=False):
    """Run, and return the new parts as (rule, procedure, affected streams, first trial, last trial)."""
    before = project.stored()
    runs = [(part["rule"], run_in(part), part) for part in project.run(draw)]
    assert before.items() <= project.stored().items()
    return {
        (rule, run["procedure"]["name"], run["scenario"]["n_affected"], part["first"], part["last"])
        for rule, run, part in runs
    }


@pytest.mark.slow
def test_the_workflow_runs_every_rule_and_gives_the_same_numbers_as_one_process(finished, tmp_path):
    project = Project(tmp_path)
    assert project.rules() == {*SIMULATING_RULES, *SUMMARY_RULES}
    assert project.rules() == set()
    for name in ("thresholds", "trials"):
        assert_frame_equal(project.frame(name), finished.frame(name), check_exact=True)


def test_edits_that_mean_nothing_run_nothing(project):
    assert project.rules() == set()
    project.experiment.update(n_affected=[4, "1.0", 1], shift=1, target_arl="1e2", procedures=["HC", "logp_min", "xs"])
    resources = "--set-resources", "simulate_null:mem_mb=9000", "--set-threads", "simulate_null=2"
    assert project.rules(*resources, comment="# a comment\n") == set()


@pytest.mark.slow
def test_a_touched_file_simulates_nothing(project):
    for path in project.results.glob("store/[ps]*/*.parquet"):
        path.touch()
    assert project.rules("--dry-run") <= SUMMARY_RULES


def test_a_new_value_and_a_new_procedure_run_only_their_own_jobs(project):
    project.experiment.update(n_affected=[1, 2, 4], procedures=["hc", "logp_min", "xs", "ssbh"])
    assert simulated(project) == {
        ("simulate_alternative", "hc", 2, 0, 20),
        *(("evaluate_baselines", name, 2, 0, 20) for name in ("logp_min", "xs")),
        *(("evaluate_baselines", "ssbh", affected, 0, 20) for affected in (1, 2, 4)),
        ("simulate_null", "ssbh", None, 0, 100),
        ("calibrate", "ssbh", None, 0, 1),
        ("validate", "ssbh", None, 0, 20),
    }
    assert len(project.frame("delays")) == 12


@pytest.mark.slow
def test_a_removed_value_leaves_the_tables_and_can_be_pruned(project):
    project.experiment.update(n_affected=4, procedures=["xs"])
    assert simulated(project, draw=True) == set()
    assert project.frame("delays").select("procedure", "n_affected").rows() == [("xs", 4)]
    assert "HC" not in (project.results / "tables" / "small-delays.md").read_text()
    before = project.stored()
    assert "simulate_alternative" in project.call("prune")
    assert project.stored() == before
    project.call("prune", "--remove")
    assert {path.parent.name for path in before.keys() - project.stored()} == {"pvalue_table", "simulate_alternative"}
    assert project.rules() == set()


def test_a_new_target_reuses_the_null_runs(project):
    project.experiment["target_arl"] = 300
    assert project.rules("--dry-run") == {*SIMULATING_RULES, *SUMMARY_RULES} - {"pvalue_table", "simulate_null"}


def test_more_trials_run_only_the_extra_ones_and_equal_a_fresh_run_in_other_chunks(project, tmp_path):
    project.experiment["trials"] = 50
    assert {part[3:] for part in simulated(project)} == {(20, 50)}
    fresh = Project(tmp_path / "fresh", trials=50, procedures=["chan", "xs", "ssbh", "hc", "logp_min"])
    fresh.config["job_seconds"] = 0.1
    fresh.run()
    assert len(list(fresh.results.glob("store/simulate_null/*"))) > 1
    for name, order in [("trials", ["procedure", "n_affected", "trial"]), ("thresholds", ["procedure"])]:
        theirs = fresh.frame(name).join(project.frame(name), "procedure", "semi")
        assert_frame_equal(project.frame(name).sort(order), theirs.sort(order), check_exact=True)


@pytest.mark.slow
def test_renamed_experiments_and_other_configs_share_results(project):
    (project.folder / "other.yaml").write_text(
        "experiments: {other: {kind: steady_state, change_time: 1, n_streams: 20, n_affected: 4, shift: 1, "
        "procedures: hc, target_arl: 100, null_trials: 100, null_horizon: 400, validation_trials: 5, trials: 9}}"
    )
    assert project.rules("--dry-run", "--configfile", "other.yaml") == SUMMARY_RULES
    project.config["experiments"] = {"renamed": project.experiment, "again": project.experiment}
    assert simulated(project, draw=True) == set()
    assert set(project.frame("delays")["experiment"]) == {"renamed", "again"}
    assert not list(project.results.glob("*/small-*"))


@pytest.mark.slow
def test_one_file_asked_for_by_name_is_brought_up_to_date(project):
    project.experiment["n_affected"] = 4
    assert project.rules("results/delays.parquet") == {"aggregate"}
    assert project.frame("delays")["n_affected"].to_list() == [4] * 3
    assert project.rules("--dry-run") == {"all", "render"}


@pytest.mark.slow
def test_a_new_seed_keeps_only_the_exact_table(project):
    assert project.rules("--dry-run", "--config", "seed=2") == {*SIMULATING_RULES, *SUMMARY_RULES} - {"pvalue_table"}


@pytest.mark.slow
def test_an_edit_to_the_drawing_code_only_draws_again(project):
    edit = project.use_a_copy_of_the_code()
    assert project.rules("--dry-run") == set()
    edit("render/style.py", "#555555", "#555556")
    assert project.rules("--dry-run") == {"all", "render"}


@pytest.mark.slow
def test_a_forced_rerun_reaches_the_thresholds_and_the_report(project, finished):
    before, report = project.stored(), project.results / "report.html"
    drawn = report.stat().st_mtime_ns
    assert project.rules("-R", "simulate_null") == {*SIMULATING_RULES, *SUMMARY_RULES} - {"pvalue_table"}
    untouched = before.items() & project.stored().items()
    assert {path.parent.name for path, _ in untouched} == {"pvalue_table"}
    assert report.stat().st_mtime_ns > drawn
    assert_frame_equal(project.frame("trials"), finished.frame("trials"))
    assert project.rules("--dry-run") == set()


@pytest.mark.slow
def test_forcing_one_file_reaches_only_what_reads_it(project):
    (path,) = project.results.glob("store/validate/*")
    assert project.rules("--dry-run", "-R", path.relative_to(project.folder), "--", "all") == {
        "validate",
        *SUMMARY_RULES,
    }
    assert project.rules("--dry-run", "--forceall") == {*SIMULATING_RULES, *SUMMARY_RULES}


@pytest.mark.slow
def test_new_numbers_from_a_rerun_that_stopped_early_are_noticed_later(tmp_path):
    project = Project(tmp_path, procedures=["unseeded.py"], n_affected=4, null_trials=30, null_horizon=100)
    (tmp_path / "unseeded.py").write_text("import random\ndef statistic(pvalues):\n    return random.random()\n")
    project.hcwatch("run", "results/thresholds.parquet")
    first = project.frame("thresholds")["threshold"][0]
    assert project.rules("-R", "simulate_null", "--until", "simulate_null") == {"simulate_null"}
    assert project.rules("results/thresholds.parquet") == {"calibrate", "validate", "evaluate_baselines", "aggregate"}
    assert project.frame("thresholds")["threshold"][0] != first


def test_plan_shows_what_is_left(project):
    assert "Nothing to simulate" in project.call("plan")
    project.experiment["n_affected"] = [1, 4, 9]
    assert "1 simulate_alternative, 1 evaluate_baselines" in project.hcwatch("plan")


@pytest.mark.slow
def test_a_truncated_file_is_named_and_rebuilt(project, finished):
    (path,) = project.results.glob("store/simulate_alternative/*")
    os.truncate(path, 300)
    output = project.hcwatch("run", succeeds=False)
    assert f"{path.name} is truncated or damaged. Delete it" in output
    assert "Traceback" not in output
    path.unlink()
    assert project.rules() - SUMMARY_RULES == {"simulate_alternative"}
    assert_frame_equal(project.frame("trials"), finished.frame("trials"))
