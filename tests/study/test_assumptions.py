"""Plug-ins are told what built-ins are told, and results claim no more than that."""

import pytest
from project import Project, run_in

MEI = """
import numpy as np
class Detector:
    def __init__(self, n_streams, {parameter}):
        self.shift, self.cusums = {shift}, np.zeros(n_streams)
    def update(self, observations, pvalues):
        self.cusums = np.maximum(0, self.cusums + self.shift * observations - self.shift**2 / 2)
        return self.cusums.sum()
"""
QUICK = {"n_affected": 4, "shift": [1.0, 2.5], "target_arl": 30, "null_trials": 40, "null_horizon": 100}
QUICK |= {"validation_trials": 0}


def project_with(folder, source, entry="own.py", **keys):
    project = Project(folder, **QUICK | {"procedures": ["mei", entry]} | keys)
    (folder / "own.py").write_text(source)
    return project


@pytest.mark.parametrize("parameter", ["assumed_shift", "assumed_shift=9", "*, assumed_shift"])
@pytest.mark.parametrize(("keys", "assumed"), [({}, [1, 2.5]), ({"assumed_shift": [2, 3], "shift": 1}, [2, 3])])
def test_mei_as_a_plug_in_is_mei(tmp_path, parameter, keys, assumed):
    project = project_with(tmp_path, MEI.format(parameter=parameter, shift="assumed_shift"), **keys)
    project.run()
    built_in, own = (project.frame("delays").filter(procedure=name) for name in ("mei", "own"))
    assert own["assumed_shift"].to_list() == built_in["assumed_shift"].to_list() == assumed
    assert ((own["edd"] - built_in["edd"]).abs() <= built_in["edd_se"]).all()


def test_parameters_overrule_the_cell(tmp_path):
    source = MEI.format(parameter="assumed_shift", shift="assumed_shift")
    project = project_with(tmp_path, source, {"file": "own.py", "parameters": {"assumed_shift": 0.5}})
    project.run()
    assert project.frame("thresholds").filter(procedure="own")["assumed_shift"].to_list() == [0.5]


def test_a_detector_that_is_told_nothing_assumes_nothing_and_is_calibrated_once(tmp_path):
    project = project_with(tmp_path, MEI.format(parameter="shift=1.0", shift="shift"))
    calibrated = [run_in(part)["procedure"]["name"] for part in project.run(draw=True) if part["rule"] == "calibrate"]
    assert sorted(calibrated) == ["custom", "mei", "mei"]
    assert project.frame("thresholds").filter(procedure="own").select("assumed_shift", "statistic").rows() == [
        (None,) * 2
    ]
    assert project.frame("delays").filter(procedure="own")["assumed_shift"].to_list() == [None, None]
    assert "| own | 20 | n/a | 30 |" in (project.results / "tables" / "small-thresholds.md").read_text()


def test_a_detector_that_reads_pvalues_assumes_what_they_do(tmp_path):
    source = MEI.format(parameter="shift=1.0", shift="shift").replace("self.cusums.sum()", "-pvalues.min()")
    project = project_with(tmp_path, source)
    project.run()
    own = project.frame("thresholds").filter(procedure="own")
    assert own.select("assumed_shift", "statistic").rows() == [(1, "cusum"), (2.5, "cusum")]


def test_a_function_and_a_noise_are_told_too(tmp_path):
    source = """
def statistic(pvalues, assumed_shift):
    assert assumed_shift == 2.5
    return -pvalues.min()
def noise(rng, n_streams, assumed_shift):
    assert assumed_shift == 2.5
    while True:
        yield rng.standard_normal((20, n_streams))
"""
    project = project_with(tmp_path, source, shift=2.5, noise="own.py")
    project.run()
    assert project.frame("delays")["assumed_shift"].to_list() == [2.5, 2.5]
