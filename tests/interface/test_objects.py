"""Functions and classes in place of plug-in files."""

import functools
import importlib.util
import pickle
import subprocess
import sys
import threading
from types import ModuleType

import numpy as np
import pytest
from polars.testing import assert_frame_equal
from project import TINY

import hcwatch
from hcwatch.interface import running
from hcwatch.reading.objects import file_for
from hcwatch.reading.user_code import forget_user_code

QUICK = TINY | {"null_trials": 30, "null_horizon": 100, "target_arl": 30, "validation_trials": 4, "table_paths": 1e4}
CELL = """
import dataclasses, functools, numba, numpy as np
WEIGHT, NAMES, TABLE = 0.5, {"a", "b", "c"}, np.arange(3.0)
@numba.njit
def larger(x):
    return x * 2
@functools.cache
def offset():
    return 10
class Base:
    LEAST = 0.25
    @property
    def own(self):
        return self.LEAST
@dataclasses.dataclass
class Detector(Base):
    n_streams: int
    power: float = 3
    def __post_init__(self):
        self.total = super().own
    @staticmethod
    def bonus():
        return len(NAMES) + TABLE[1] + offset()
    def update(self, observations, pvalues):
        self.total = WEIGHT * self.total + larger(observations.max()) + sum(k for k in [7]) + self.bonus()
        return self.total
def noise(rng, n_streams):
    while True:
        yield rng.standard_normal((9, n_streams))
def statistic(pvalues, k=1):
    return -np.log(np.sort(pvalues)[:k]).sum()
"""


def defined(cell, name="Detector"):
    exec(cell, namespace := {"__name__": "__main__"})
    return namespace[name]


def fingerprint(value, folder):
    return file_for(value, "Detector", folder).path.parent.name


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *[("= 0.5", "= 0.6"), ('"c"}', '"c", "d"}'), ("(3.0)", "(4.0)"), ("x * 2", "x * 3"), ("return 10", "return 9")],
        *[("0.25", "0.3"), ("return self.LEAST", "return 0"), ("= 3\n", "= 4\n"), ("[7]", "[8]"), ("[1]", "[2]")],
    ],
)
def test_an_edit_to_anything_that_a_class_uses_gives_another_file(tmp_path, old, new):
    assert old in CELL
    first, moved = (fingerprint(defined(cell), tmp_path) for cell in (CELL, "# a comment\n\nUNUSED = 1" + CELL))
    assert first == moved != fingerprint(defined(CELL.replace(old, new)), tmp_path)


def test_closures_and_partial_arguments_count(tmp_path):
    def scaled(factor):
        return lambda pvalues: factor * pvalues.min()

    for make in (scaled, lambda k: functools.partial(defined(CELL, "statistic"), k=k)):
        assert fingerprint(make(1), tmp_path) == fingerprint(make(1), tmp_path) != fingerprint(make(2), tmp_path)


def test_what_a_users_module_holds_in_memory_counts(tmp_path, monkeypatch):
    (tmp_path / "my_weights.py").write_text("WEIGHT = 1\n")
    monkeypatch.syspath_prepend(tmp_path)
    function = defined("import my_weights\ndef statistic(p): return my_weights.WEIGHT * p[0]", "statistic")
    before = fingerprint(function, tmp_path)
    sys.modules["my_weights"].WEIGHT = 2
    file = file_for(function, "Detector", tmp_path)
    assert file.path.parent.name != before
    code = f"import runpy; print(runpy.run_path({str(file.path)!r})['Detector']([3]))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path).strip() == "6"
    del sys.modules["my_weights"]


@pytest.mark.parametrize("in_workers", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_objects_give_what_their_files_do(tmp_path, monkeypatch, in_workers):
    names = "Detector", "statistic", "noise"
    for name in names:
        others = ", ".join(set(names) - {name})
        (tmp_path / f"{name}.py").write_text(f"{CELL}\ndel {others}\n")
    found = []
    for detector, statistic, noise in [[tmp_path / f"{name}.py" for name in names], [defined(CELL, n) for n in names]]:
        procedures = [detector, {"file": statistic, "parameters": {"k": [1, 3]}}]
        found.append(hcwatch.simulate(**QUICK | {"procedures": procedures}, noise=noise, cores=2))
        monkeypatch.setattr(running, "_SECONDS_WORTH_A_PROCESS", 0 if in_workers else np.inf)
    for name in ("thresholds", "trials"):
        assert_frame_equal(*(getattr(results, name) for results in found), check_exact=True)


def test_a_store_reuses_a_definition_and_never_an_edited_one(tmp_path, capsys):
    def threshold(cell):
        keys = {key: value for key, value in QUICK.items() if key != "procedures"}
        return hcwatch.calibrate(defined(cell, "statistic"), results_dir=tmp_path, **keys).threshold

    first = threshold(CELL)
    assert "Nothing to simulate" not in capsys.readouterr().err
    assert threshold(CELL) == first
    assert "Nothing to simulate" in capsys.readouterr().err
    assert threshold(CELL.replace("-np.log", "-2 * np.log")) == pytest.approx(2 * first)


def test_what_pickle_refuses_runs_in_this_process(monkeypatch):
    monkeypatch.setattr(running, "_SECONDS_WORTH_A_PROCESS", 0)
    lock, calls = threading.Lock(), []

    def counted(pvalues):
        with lock:
            calls.append(1)
        return -pvalues.min()

    assert hcwatch.simulate(**QUICK | {"procedures": counted}, cores=2).delays["procedure"].to_list() == ["counted"]
    assert len(calls) > 30 * 100


@pytest.mark.parametrize("in_workers", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_mistake_names_the_function(monkeypatch, in_workers):
    monkeypatch.setattr(running, "_SECONDS_WORTH_A_PROCESS", 0 if in_workers else np.inf)

    def broken(pvalues):
        return {}["absent"]

    with pytest.raises(ValueError, match=r"broken, line \d+ of \S+: KeyError: 'absent'"):
        hcwatch.simulate(**QUICK | {"procedures": broken}, cores=2)


def test_a_function_may_have_a_modules_name(tmp_path):
    def wave(pvalues):
        return 1

    file_for(wave, "statistic", tmp_path)
    assert not importlib.util.find_spec("wave").origin.startswith(str(tmp_path))


def test_an_instance_is_refused():
    with pytest.raises(ValueError, match="procedures has an instance of Detector; pass the class itself"):
        hcwatch.calibrate(defined(CELL)(5), n_streams=5)


KEYS = {key: value for key, value in QUICK.items() if key != "procedures"}
SCALED = {
    "import": "def statistic(p):\n    from my_constants import K\n    return -K * np.log(p.min())",
    "file": "def statistic(p): return -float(open('k.txt').read()) * np.log(p.min())",
    "environment": "def statistic(p): return -float(os.environ['K']) * np.log(p.min())",
    "partial": "def f(p, k): return -k * np.log(p.min())\nstatistic = update_wrapper(partial(f, k=K), f)",
}


@pytest.fixture
def set_the_constant(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "my_constants", constants := ModuleType("my_constants"))

    def set_to(value):
        constants.K = value
        monkeypatch.setenv("K", str(value))
        (tmp_path / "k.txt").write_text(str(value))

    return set_to


@pytest.mark.parametrize("way", SCALED)
def test_a_store_knows_code_by_what_it_returns(tmp_path, set_the_constant, way):
    def threshold(k):
        set_the_constant(k)
        cell = f"import os, numpy as np\nfrom functools import *\nK = {k}\n{SCALED[way]}"
        return hcwatch.calibrate(defined(cell, "statistic"), results_dir=tmp_path, **KEYS).threshold

    first = threshold(1)
    assert (threshold(3), threshold(1)) == (pytest.approx(3 * first), first)


@pytest.mark.parametrize(
    ("key", "code"),
    [
        ("noise", "def noise(rng, n):\n  while True: yield K * rng.normal(size=(50, n))"),
        ("filter", "class Filter:\n  def __init__(self, n): pass\n  def update(self, x): return K * x"),
        (
            "family",
            "class Family:\n  def __init__(self, n): pass\n  def draw(self, rng, since, shift):\n"
            "    return rng.normal(size=since.shape) ** K",
        ),
    ],
)
def test_so_it_does_every_kind_of_file(tmp_path, set_the_constant, key, code):
    (tmp_path / "mine.py").write_text(f"import os\nK = int(os.environ['K'])\n{code}")
    thresholds = []
    for k, folder in [(1, "kept"), (3, "kept"), (3, "fresh")]:
        set_the_constant(k)
        thresholds.append(
            hcwatch.calibrate("hotelling", results_dir=folder, **KEYS | {key: {"file": "mine.py"}}).threshold
        )
    assert thresholds[0] != thresholds[1] == thresholds[2]


def test_a_compiled_function_and_a_chart_keep_the_globals_of_their_own_call(tmp_path):
    exec("import numba\nK = 1\n@numba.njit\ndef statistic(p): return -K * p.min()", cell := {"__name__": "__main__"})
    first = hcwatch.simulate(**QUICK | {"procedures": cell["statistic"]}, results_dir=tmp_path)
    cell["statistic"](np.ones(2))
    cell["K"] = 3
    later, rows = hcwatch.calibrate(cell["statistic"], results_dir=tmp_path, **KEYS), np.ones((1, 20))
    assert later.threshold == pytest.approx(3 * first.chart().threshold)
    assert later.scan(rows).statistic == pytest.approx(3 * first.chart().scan(rows).statistic)


def test_a_class_stays_the_users_own_after_it_was_copied():
    exec(CELL, cell := {"__name__": "__main__"})
    hcwatch.calibrate(cell["Detector"], threshold=1, **KEYS | {"validation_trials": 0})
    assert cell["Detector"].update.__globals__ is cell


def test_no_chart_pairs_a_threshold_with_code_that_returns_other_values(set_the_constant):
    set_the_constant(1)
    statistic = defined(f"import os, numpy as np\n{SCALED['environment']}", "statistic")
    results = hcwatch.simulate(**QUICK | {"procedures": statistic})
    saved = pickle.dumps(results.chart())
    set_the_constant(3)
    with pytest.raises(ValueError, match="no threshold for today's code"):
        results.chart()
    with pytest.raises(ValueError, match="returns other values after this chart was calibrated"):
        pickle.loads(saved)


def test_a_pickled_chart_goes_on_in_another_process_after_this_one_has_ended(tmp_path):
    first = f"""{CELL}
import hcwatch, pickle
class Filter:
    def __init__(self, n): self.last = 0
    def update(self, x): change, self.last = x - self.last, x; return change
chart = hcwatch.calibrate(Detector, n_streams=3, threshold=1e9, filter=Filter, validation_trials=0)
chart.update(np.eye(3))
open("chart.pickle", "wb").write(pickle.dumps(chart))
"""
    second = "import pickle; chart = pickle.load(open('chart.pickle', 'rb'))\n"
    last = "print(chart.scan([1, 2, 3]).statistic)"
    printed = [subprocess.check_output([sys.executable, "-c", code + last], cwd=tmp_path) for code in (first, second)]
    assert printed[0] == printed[1]


def test_loaded_results_run_no_code_without_trust(tmp_path):
    mark = tmp_path / "ran"
    (file := tmp_path / "mine.py").write_text(f"open({str(mark)!r}, 'w')\n{CELL}\ndel Detector, noise")
    (own := tmp_path / "own.py").write_text(
        f"open({str(mark)!r}, 'w')\nclass Filter:\n  def __init__(self, n): pass\n  def update(self, x): return x"
    )
    hcwatch.simulate(**QUICK | {"procedures": ["hc", file]}, filter=["none", own], results_dir=tmp_path / "results")
    mark.unlink()
    forget_user_code()
    loaded = hcwatch.load(tmp_path / "results")
    assert "HC" in str(loaded)
    assert loaded.chart(procedure="hc", filter="none").n_streams == 20
    for columns in ({"procedure": "mine", "filter": "none"}, {"procedure": "hc", "filter": "own"}):
        with pytest.raises(ValueError, match=r"would run code.*trust=True"):
            loaded.chart(**columns)
    assert not mark.exists()
    assert loaded.chart(procedure="mine", filter="own", trust=True).n_streams == 20
