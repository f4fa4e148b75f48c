"""A user's own procedure and a new kind of experiment, as docs/extending.md has it."""

import re

import numpy as np
import polars as pl
import pytest
import yaml
from polars.testing import assert_frame_equal
from project import ROOT, Project, run_in
from support import CUSUM, tables_of

from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.errors import InputError
from hcwatch.reading.user_code import load_user_code
from hcwatch.simulation.trials import Simulator
from hcwatch.sources.scenario import Scenario

MANUAL = (ROOT / "docs" / "extending.md").read_text()
FUNCTION, CONFIG, DETECTOR, *_, KIND, CONFIG_OF_KIND = re.findall(r"```\w+\n(.*?)```", MANUAL, re.DOTALL)


@pytest.mark.slow
def test_the_example_is_compared_and_an_edit_reruns_only_its_jobs(tmp_path):
    project = Project(tmp_path)
    project.config = yaml.safe_load(CONFIG)
    (tmp_path / "top_k.py").write_text(FUNCTION)
    project.run(draw=True)
    thresholds = project.frame("thresholds")
    assert thresholds["procedure"].to_list() == ["hc", "top_k", "top_2"]
    errors = np.hypot(thresholds["arl_se"], thresholds["null_arl_se"])
    assert ((thresholds["arl"] - 200).abs() < 3.5 * errors).all()
    assert "top\\_2" in (project.results / "tables" / "mine-delays.tex").read_text()

    (tmp_path / "top_k.py").write_text(DETECTOR.replace("weight=0.1", "weight=0.1, k=0"))
    assert {run_in(part)["procedure"]["name"] for part in project.run()} == {"custom"}
    assert (project.frame("thresholds")["threshold"] == thresholds["threshold"]).to_list() == [True, False, False]


@pytest.mark.slow
def test_the_example_of_a_filter_runs_and_an_edit_reruns_only_its_jobs(tmp_path):
    code, config = re.findall(r"```\w+\n(.*?)```", MANUAL.partition("## A filter\n")[2], re.DOTALL)[:2]
    project = Project(tmp_path)
    project.config = yaml.safe_load(config)
    (tmp_path / "robust.py").write_text(code)
    project.run()
    assert project.frame("delays")["filter"].to_list() == ["standardise", "robust(limit=2)"]
    (tmp_path / "robust.py").write_text(code.replace("1.4826", "1.5"))
    assert {run_in(part)["procedure"]["filter"]["name"] for part in project.run()} == {"custom"}


@pytest.mark.slow
def test_a_procedure_is_keyed_by_the_local_modules_that_it_imports(tmp_path):
    project = Project(tmp_path, procedures=["hc", "rules/mine.py"], n_affected=4, null_trials=30, null_horizon=100)
    (tmp_path / "rules").mkdir()
    (tmp_path / "rules" / "mine.py").write_text("from helper import statistic\n")
    helper = tmp_path / "rules" / "helper.py"
    helper.write_text("def statistic(pvalues):\n    return -1 * pvalues.min()\n")
    project.hcwatch("run", "results/thresholds.parquet")
    hc, mine = project.frame("thresholds")["threshold"]
    helper.write_text("# a comment\n" + helper.read_text())
    assert project.rules("results/thresholds.parquet") == set()
    helper.write_text(helper.read_text().replace("-1", "-2"))
    assert "simulate_alternative" not in project.rules("results/thresholds.parquet")
    assert project.frame("thresholds")["threshold"].to_list() == [hc, 2 * mine]


@pytest.mark.parametrize(
    "source",
    [
        "import package.inner",
        "from package import inner",
        "def statistic(pvalues):\n    from package.inner import WEIGHT",
        "import importlib\nimportlib.import_module('package.inner')",
    ],
)
def test_every_way_to_import_a_local_module_counts(tmp_path, source):
    def digest_with(weight):
        package = tmp_path / str(weight) / "package"
        package.mkdir(parents=True)
        (package / "__init__.py").touch()
        (package / "inner.py").write_text("from .weights import WEIGHT")
        (package / "weights.py").write_text(f"WEIGHT = {weight}")
        (package.parent / "mine.py").write_text(source)
        return load_user_code(str(package.parent / "mine.py")).bare_digest

    assert digest_with("1") == digest_with("1  # the same") != digest_with("2")


@pytest.mark.slow
def test_a_new_kind_is_one_file_and_one_line(tmp_path):
    project = Project(tmp_path)
    project.config = yaml.safe_load(CONFIG_OF_KIND)
    edit = project.use_a_copy_of_the_code()
    (project.package / "experiments" / "deadline.py").write_text(KIND)
    edit("experiments/registry.py", '    "tradeoff",\n', '    "tradeoff",\n    "deadline",\n')
    project.config["experiments"]["same_trials"] = project.config["experiments"]["prompt"] | {"kind": "comparison"}
    del project.config["experiments"]["same_trials"]["steps"]
    project.hcwatch("run")
    trials = project.frame("trials").group_by("procedure", "n_affected", maintain_order=True)
    expected = trials.agg(share=(pl.col("delay") <= 5).mean())
    assert_frame_equal(project.frame("deadline").select(expected.columns), expected)
    assert expected["share"].min() < 0.5 < expected["share"].max()
    assert (project.results / "figures" / "prompt-share.png").exists()
    assert "alarms within the deadline" in (project.results / "report.html").read_text()


def values_of(tmp_path, source):
    path = tmp_path / "mine.py"
    path.write_text(source)
    procedures = [ProcedureSpec.of("custom", CUSUM, file=str(path), digest="")]
    procedures.append(ProcedureSpec.of("logp_sum", CUSUM))
    return Simulator(Scenario(1, "test", 9), procedures, tables_of(CUSUM)).values(0, np.arange(1, 30))


def test_a_numba_function_sees_the_same_pvalues_as_the_built_in_procedures(tmp_path):
    source = "import numba, numpy as np\n@numba.njit\ndef statistic(pvalues):\n    return -np.log(pvalues).sum()"
    np.testing.assert_allclose(*values_of(tmp_path, source), rtol=1e-5)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def score(p): return 1", "must define exactly one of"),
        ("def statistic(p, q): return 1", r"wrong signature, it is called as statistic\(pvalues\)"),
        ("class Detector:\n def __init__(self, n): pass\n def update(self, x): return 1", "wrong signature"),
        ("def statistic(p): return float('nan')", "returned NaN at step 1"),
        ("def statistic(p): return p", "must return one number"),
        ("def statistic(p):\n return 1 / 0", "mine.py, line 2: ZeroDivisionError"),
        ("def statistic(p) return 1", "SyntaxError"),
    ],
)
def test_mistakes_are_named(tmp_path, source, message):
    with pytest.raises(InputError, match=message):
        values_of(tmp_path, source)
