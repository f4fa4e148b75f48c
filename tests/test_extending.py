"""A user's own procedure, as docs/extending.md has it."""

import re

import numpy as np
import pytest
import yaml
from project import ROOT, Project
from support import CUSUM, table_of

from hcwatch.errors import InputError
from hcwatch.procedures.custom import file_hash
from hcwatch.procedures.registry import ProcedureSpec
from hcwatch.simulation.scenario import Scenario
from hcwatch.simulation.trials import Simulator
from hcwatch.study.store import read_metadata

FUNCTION, CONFIG, DETECTOR = re.findall(r"```\w+\n(.*?)```", (ROOT / "docs" / "extending.md").read_text(), re.DOTALL)


def test_the_example_is_compared_and_an_edit_reruns_only_its_jobs(tmp_path):
    project = Project(tmp_path)
    project.config = yaml.safe_load(CONFIG)
    (tmp_path / "top_k.py").write_text(FUNCTION)
    project.hcwatch("run", "--configfile", "config.yaml")
    thresholds = project.frame("thresholds")
    assert thresholds["procedure"].to_list() == ["hc", "top_k", "top_2"]
    errors = np.hypot(thresholds["arl_se"], thresholds["null_arl_se"])
    assert ((thresholds["arl"] - 200).abs() < 3.5 * errors).all()
    assert "top\\_2" in (project.results / "tables" / "mine-delays.tex").read_text()

    before = project.stored()
    (tmp_path / "top_k.py").write_text(DETECTOR.replace("weight=0.1", "weight=0.1, k=0"))
    project.hcwatch("run")
    items = [part["item"] for path in project.stored().keys() - before for part in read_metadata(path)["spec"]["parts"]]
    assert {item.get("null", item)["procedure"]["name"] for item in items} == {"custom"}
    assert (project.frame("thresholds")["threshold"] == thresholds["threshold"]).to_list() == [True, False, False]


def values_of(tmp_path, source):
    path = tmp_path / "mine.py"
    path.write_text(source)
    procedures = [ProcedureSpec.of("custom", CUSUM, file=str(path), digest=file_hash(str(path)))]
    procedures.append(ProcedureSpec.of("logp_sum", CUSUM))
    return Simulator(Scenario(1, "test", 9), procedures, table_of(CUSUM)).values(0, np.arange(1, 30))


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
