"""simulate, calibrate and load, beside the pipeline."""

import contextlib
import json
import os
import pty
import re
import shutil
import signal
import subprocess
import sys
import termios

import matplotlib
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from project import ROOT, SMALL, TINY, Project

import hcwatch
from hcwatch.experiments.registry import KINDS
from hcwatch.interface import running
from hcwatch.study.store.lock import lock_results

RELEASED = ROOT / "tests" / "stored" / "results-1"


@pytest.fixture(scope="module")
def pipeline(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("pipeline"), shift=[1.0, 2.0], procedures=["hc", "xs", "cws", "oracle"])
    project.config["seed"] = 7
    project.run()
    return project


def assert_same_numbers(results, project):
    for name in ("thresholds", "delays", "trials"):
        ours, theirs = getattr(results, name).drop("experiment"), project.frame(name).drop("experiment")
        assert_frame_equal(ours, theirs, check_exact=True)


def test_simulate_gives_the_pipelines_numbers_and_writes_nothing_here(pipeline, tmp_path):
    with contextlib.chdir(tmp_path):
        assert_same_numbers(hcwatch.simulate(seed=7, **pipeline.experiment), pipeline)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_worker_processes_give_the_numbers_of_snakemake(tmp_path, monkeypatch):
    project = Project(tmp_path, procedures=["hc", "xs"])
    project.hcwatch("run", "results/thresholds.parquet")
    monkeypatch.setattr(running, "_SECONDS_WORTH_A_PROCESS", 0)
    assert_same_numbers(hcwatch.simulate(cores=2, results_dir=tmp_path / "own", **project.experiment), project)
    assert list(tmp_path.glob("own/logs/simulate_null/*.log"))


def test_an_interrupt_as_a_worker_starts_ends_that_worker(monkeypatch):
    start, started = running._Worker.__init__, []

    def start_and_interrupt(worker, *arguments):
        start(worker, *arguments)
        started.append(worker._process)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(running, "_SECONDS_WORTH_A_PROCESS", 0)
    monkeypatch.setattr(running._Worker, "__init__", start_and_interrupt)
    with pytest.raises(KeyboardInterrupt):
        hcwatch.simulate(cores=2, **TINY)
    assert [process.returncode for process in started] == [-signal.SIGKILL]


def test_the_store_is_shared_both_ways_and_the_pipelines_files_stay(pipeline, tmp_path):
    project = pipeline.copy(tmp_path / "copy")
    before, delays = project.stored(), project.frame("delays")
    hcwatch.simulate(seed=7, results_dir=project.results, **project.experiment)
    assert project.stored() == before
    project.experiment["n_affected"] = 2
    hcwatch.simulate(seed=7, results_dir=str(project.results), **project.experiment)
    assert_frame_equal(hcwatch.load(project.results).delays, delays)
    assert project.run() == []


@pytest.mark.parametrize("procedure", ["hc", "xs", "cws"])
def test_calibrate_and_chart_have_the_pipelines_threshold(pipeline, procedure):
    keys = {key: value for key, value in pipeline.experiment.items() if key != "procedures"} | {"shift": 2}
    row = pipeline.frame("thresholds").filter(procedure=procedure).row(-1, named=True)
    expected = [row[key] for key in ("threshold", "threshold_dense", "threshold_sparse") if row[key] is not None]
    loaded = hcwatch.load(pipeline.results).chart(procedure=procedure, shift=2)
    rows = np.random.default_rng(1).standard_normal((60, 20))
    for chart in (hcwatch.calibrate(procedure, seed=7, **keys), loaded):
        assert np.atleast_1d(chart.threshold).tolist() == expected
        assert (chart.arl, chart.arl_se, chart.threshold_se) == (row["arl"], row["arl_se"], row["threshold_se"])
        loaded.reset()
        expected_statistic = loaded.scan(rows).statistic
        chart.reset()
        np.testing.assert_array_equal(chart.scan(rows).statistic, expected_statistic)


def test_the_oracles_chart_is_chosen_by_its_cell(pipeline):
    (expected,) = pipeline.frame("thresholds").filter(assumed_shift=2, assumed_affected=4)["threshold"]
    assert hcwatch.load(pipeline.results).chart(procedure="oracle", shift=2, n_affected=4).threshold == expected


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({}, "8 thresholds match. Choose one by procedure: 'hc', 'xs', 'cws', 'oracle'"),
        ({"procedure": "hc"}, "Choose one by assumed_shift: '1.0', '2.0'"),
        ({"procedure": "mei"}, "no threshold has procedure='mei' here; there are: 'hc'"),
        ({"procedur": "hc"}, "Did you mean 'procedure'"),
        ({"procedure": "hc", "assumed_shift": 1, "shift": 2}, "no threshold has all of"),
    ],
)
def test_a_chart_needs_one_threshold(pipeline, columns, message):
    with pytest.raises(ValueError, match=message):
        hcwatch.load(pipeline.results).chart(**columns)


@pytest.mark.parametrize(
    "wrong",
    [
        {"n_streams": 0},
        {"n_stream": 5},
        {"procedures": ["hcc"]},
        {"kind": "comparisons"},
        {"beta": 0.5},
        {"seed": -1},
        {"procedures": ["absent.py"]},
        {"statistic": {"file": "absent.py"}},
        {"calibration": "direct", "target_arl": 1e7},
    ],
)
def test_errors_are_the_configs(tmp_path, wrong):
    project = Project(tmp_path, **wrong)
    with pytest.raises(ValueError, match=r"\w") as of_the_config:
        project.run()
    with pytest.raises(ValueError, match=r"\w") as of_python:
        hcwatch.simulate(**project.experiment)
    assert str(of_python.value) == str(of_the_config.value).replace("experiments.small.", "")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hcwatch.simulate(**TINY, cores=0), "cores is 0"),
        (lambda: hcwatch.simulate(**TINY, results_dir=__file__), "has a file where a folder must be"),
        (lambda: hcwatch.simulate(**TINY, results_dir=3), "must be the path of a folder"),
        (lambda: hcwatch.simulate(**TINY | {"shift": object()}), "shift is <object"),
        (lambda: hcwatch.simulate(**TINY, statistic=np.abs), "must be a class with a method update"),
        (lambda: hcwatch.calibrate("hc", n_streams=5), "CUSUM needs shift, r or assumed_shift"),
        (lambda: hcwatch.calibrate("hc", n_streams=[5, 6], assumed_shift=1), "n_streams has several values"),
        (lambda: hcwatch.calibrate("xs", n_streams=5, window=[5, 6]), "window has several values"),
        (lambda: hcwatch.calibrate(["hc", "xs"], n_streams=5), "takes one procedure"),
        (lambda: hcwatch.load(ROOT / "tests"), "holds no finished study"),
    ],
)
def test_other_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_arrays_and_ranges_stand_for_lists():
    keys = TINY | {"n_affected": range(1, 3), "shift": np.array([1.0]), "trials": np.int64(20), "procedures": ("hc",)}
    assert hcwatch.simulate(**keys).delays["n_affected"].to_list() == [1, 2]


def test_a_folder_in_use_is_refused(tmp_path):
    with lock_results(tmp_path), pytest.raises(ValueError, match="another run is using"):
        hcwatch.simulate(**TINY, results_dir=tmp_path)


def test_a_released_study_loads_with_its_charts(tmp_path):
    folder = shutil.copytree(RELEASED, tmp_path / "study") / "results"
    results = hcwatch.load(folder)
    assert_frame_equal(results.trials, pl.read_parquet(folder / "trials.parquet"))
    assert results.robustness.is_empty()
    for row in results.thresholds.filter(pl.col("experiment").is_in(["all", "given", "published"])).to_dicts():
        chart = results.chart(**{key: row[key] for key in ("experiment", "procedure", "assumed_affected")}, trust=True)
        assert np.atleast_1d(chart.threshold)[0] == row["threshold"]
        assert chart.update(np.full((30, chart.n_streams), 3.0)).row < 10
    (folder.parent / "mine.py").write_text("def statistic(pvalues): return 1")
    with pytest.raises(ValueError, match="no threshold for today's code of mine"):
        results.chart(procedure="mine", trust=True)


def test_an_unfinished_folder_is_refused(pipeline, tmp_path):
    hcwatch.simulate(**TINY, results_dir=tmp_path)
    shutil.copy(pipeline.results / "delays.parquet", tmp_path)
    with pytest.raises(ValueError, match="holds files of different runs"):
        hcwatch.load(tmp_path)
    (tmp_path / "delays.parquet").unlink()
    with pytest.raises(ValueError, match=r"delays\.parquet is missing"):
        hcwatch.load(tmp_path)


@pytest.mark.slow
def test_a_released_study_has_every_figure_and_table():
    results, settings = hcwatch.load(RELEASED / "results"), dict(matplotlib.rcParams)
    assert len(results.figures) == sum(len(KINDS[kind].figures) for kind in results.experiments["kind"])
    for name in results.figures:
        assert results.figure(name).axes
    assert results._repr_html_().count("<table>") >= 20
    assert dict(matplotlib.rcParams) | {"backend": None} == settings | {"backend": None}
    with pytest.raises(ValueError, match="does not name one figure; these results have: 'all-delay', 'given-delay'"):
        results.figure("delay")


def test_tables_keep_users_text_as_text():
    results = hcwatch.simulate(**TINY | {"procedures": [{"name": "hc", "label": "<b>$x$"}]})
    assert "<td>&lt;b&gt;$x$</td>" in results._repr_html_()
    assert re.search(rf"<b>\$x\$ +\*{results.delays['edd'][0]:.2f} ", repr(results))
    assert isinstance(results.figure(), matplotlib.figure.Figure)


def test_the_import_is_light_and_a_study_needs_no_snakemake():
    code = f"""
import sys, hcwatch
assert {{"snakemake", "seaborn", "numba"}}.isdisjoint(sys.modules)
hcwatch.simulate(**{TINY!r})
assert {{"snakemake", "seaborn", "matplotlib"}}.isdisjoint(sys.modules)
"""
    assert (
        "jobs to simulate"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stderr.decode()
    )


@pytest.mark.slow
@pytest.mark.parametrize("cores", [1, 2])
def test_a_terminal_has_a_bar_and_an_interrupt_keeps_finished_jobs(tmp_path, cores):
    keys = SMALL | {"n_streams": 5000, "null_trials": 10**5, "null_horizon": 5000, "procedures": ["hc"]}
    code = f"""
import hcwatch, os
try:
    hcwatch.simulate(cores={cores}, results_dir="kept", **{keys!r})
except KeyboardInterrupt:
    print("children:", open(f"/proc/self/task/{{os.getpid()}}/children").read().split())
    print(hcwatch.simulate(results_dir="kept", **{TINY!r}).delays.height)
"""
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    process = subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, stdout=subprocess.PIPE, stderr=terminal)
    shown = b""
    while b"null runs" not in shown and len(shown) < 50_000:
        shown += os.read(screen, 4096)
    process.send_signal(signal.SIGINT)
    assert re.search(rb"\r\[[ #]+\] +\d+% after .*null runs", shown)
    printed = process.communicate(timeout=200)[0].decode().splitlines()
    assert (process.returncode, printed) == (0, ["children: []", "1"])
    assert b"1 stored" in os.read(screen, 65536)


@pytest.mark.slow
def test_in_a_notebook(tmp_path):
    from jupyter_client.manager import start_new_kernel

    cell = f"""
import hcwatch, numpy as np
from hcwatch.interface import running
running._SECONDS_WORTH_A_PROCESS = 1e-3
WEIGHT = 0.3
class Ewma:
    def __init__(self, n_streams):
        self.means = np.zeros(n_streams)
    def update(self, observations):
        self.means += WEIGHT * (observations - self.means)
        return self.means
results = hcwatch.simulate(cores=2, statistic=Ewma, table_paths=1e4, results_dir="kept", **{TINY!r})
results
"""
    outputs = []
    for cells in ([cell, "results.figure()"], ["pass", cell]):
        manager, client = start_new_kernel(cwd=str(tmp_path))
        try:
            for code in cells:
                heard = []
                reply = client.execute_interactive(code, output_hook=heard.append, timeout=300)
                assert reply["content"]["status"] == "ok", reply["content"]
                outputs.append(json.dumps([message["content"] for message in heard]))
        finally:
            client.stop_channels()
            manager.shutdown_kernel(now=True)
    first, figure, _, in_a_new_kernel = outputs
    assert re.search(r"\\r\[[ #]+\] +\d+% after", first)
    assert "text/html" in first
    assert "image/png" in figure
    assert "Nothing to simulate" in in_a_new_kernel
