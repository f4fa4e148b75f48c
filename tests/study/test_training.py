"""`training`, `filter` and `guarantee` in a study, and in a chart."""

import copy
import pickle

import numpy as np
import pytest
from support import family

import hcwatch
from hcwatch.sources.block import Block
from hcwatch.sources.families.spec import FamilySpec, PartSpec, UserFamily
from hcwatch.sources.noise.base import NoiseSpec
from hcwatch.sources.scenario import Scenario
from hcwatch.sources.training import ScenarioRows

NULL = {"n_streams": 8, "target_arl": 60, "null_trials": 60, "null_horizon": 120, "validation_trials": 20, "cores": 1}
SMALL = NULL | {"n_affected": 2, "shift": 1, "trials": 30, "procedures": "hc", "progress": False}
PLUGGED_IN = """
class Filter:
    def __init__(self, n_streams, assumed_shift):
        assert assumed_shift == 1

    def train(self, rows):
        self.mean, self.deviation = rows.mean(axis=0), rows.std(axis=0, ddof=1)

    def update(self, observations):
        return (observations - self.mean) / self.deviation
"""


class Unchanged:
    def __init__(self, n_streams):
        self.seen = 0

    def update(self, observations):
        self.seen += 1
        return observations


def drawn(scenario, trial, steps=6):
    source, block = ScenarioRows(scenario), Block(scenario.n_streams, rows=steps)
    training = source.begin(trial).copy()
    block.open(0, steps)
    source.draw(block, None if scenario.is_null else scenario.change(trial))
    return training[:, : scenario.n_streams], block.observations[:, : scenario.n_streams]


def test_each_trial_has_training_rows_that_its_steps_follow_on():
    sticky = Scenario(1, "null", 400, noise=NoiseSpec("ar1", (("phi", 0.99),)), training=31)
    (training, steps), (other, _) = drawn(sticky, 0), drawn(sticky, 1)
    assert training.shape == (31, 400)
    assert np.corrcoef(training[-1], steps[0])[0, 1] > 0.98
    assert abs(np.corrcoef(training[-1], other[-1])[0, 1]) < 0.2
    for spec in (None, family("poisson", rate=3.0)):
        np.testing.assert_array_equal(
            *(drawn(Scenario(1, "null", 9, family=spec, training=m), 3)[1] for m in (None, 9))
        )


def test_runs_of_a_set_share_their_training_alone():
    first, second, third = (drawn(Scenario(1, "null", 5, training=10, runs_per_set=2), trial) for trial in range(3))
    assert np.array_equal(first[0], second[0])
    assert not np.array_equal(first[1], second[1])
    assert not np.array_equal(first[0], third[0])


def test_a_users_family_changes_on_time_after_its_training(tmp_path):
    (file := tmp_path / "mine.py").write_text(
        "class Family:\n def __init__(self, n_streams): pass\n def draw(self, rng, since): return since"
    )
    spec = FamilySpec((PartSpec("custom", user=UserFamily(str(file), "", False)),))
    training, steps = drawn(Scenario(1, "change", 1, 1, change_time=3, family=spec, training=5), 0)
    assert not training.any()
    assert steps.ravel().tolist() == [0, 0, 1, 2, 3, 4]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    (file := tmp_path_factory.mktemp("filters") / "plugged_in.py").write_text(PLUGGED_IN)
    keys = SMALL | {"training": 40, "procedures": ["hc", "oracle"], "results_dir": file.parent / "results"}
    return hcwatch.simulate(filter=["none", "standardise", "learnt", file, Unchanged], **keys)


def alarm_times(results, **columns):
    return results.trials.filter(procedure="hc", **columns)["alarm_time"].to_list()


def test_filters_share_their_draws(study):
    assert alarm_times(study, filter="plugged_in") == alarm_times(study, filter="standardise")
    assert alarm_times(study, filter="none") == alarm_times(hcwatch.simulate(**SMALL))
    assert alarm_times(study, filter="none") != alarm_times(study, filter="standardise")
    assert study.delays.filter(procedure="oracle").select("variant", "filter").rows() == [("oracle", "none")]
    assert [each.partition(":")[0] for each in study.warnings if "level and scale" in each] == ["Unchanged"]


def raw_rows(steps=160):
    rows = np.random.default_rng(3).standard_normal((steps, 8))
    rows[45:, 2] += 4
    return 1e9 + rows * np.geomspace(0.01, 100, 8)


@pytest.mark.parametrize("name", ["learnt", "plugged_in"])
def test_a_charts_first_rows_train_it_and_count(study, name):
    chart, rows = study.chart(procedure="hc", filter=name), raw_rows()
    whole = chart.scan(rows)
    found = next(alarm for alarm in whole.alarms if alarm.row >= 45)  # at this ARL, false ones are common
    assert found.streams == [2]
    assert found.row < 50
    assert whole.statistic.shape == (160, 1)
    assert not whole.statistic[:40].any()
    chart.reset()
    alarms = []
    for part in np.split(rows, [1, 39, 41, 47, 100]):
        chart = pickle.loads(pickle.dumps(copy.deepcopy(chart)))
        with pytest.raises(ValueError, match=r"nan in row 0, column 0.*not missing"):
            chart.scan(np.full(8, np.nan))
        alarms += chart.scan(part).alarms
    assert alarms == whole.alarms


def test_a_constant_stream_is_named_and_not_watched():
    chart, rows = (
        hcwatch.calibrate(
            "hc", n_streams=8, assumed_shift=1, threshold=20, training=40, filter="self_starting", validation_trials=0
        ),
        raw_rows(),
    )
    rows[:40, 2] = 7
    with pytest.warns(RuntimeWarning, match="constant in the training rows.*'2'"):
        scan = chart.scan(rows)
    assert not any(2 in alarm.streams for alarm in scan.alarms)
    assert not np.isnan(scan.statistic).any()


def test_multiscale_names_streams_from_the_filtered_rows():
    entry = {"name": "multiscale", "filter": "self_starting", "threshold": 4, "window": 20, "direction": "up"}
    keys = SMALL | {"procedures": entry, "training": 40, "shift": 4, "validation_trials": 0}
    results = hcwatch.simulate(kind="localisation", **keys)
    assert results.localisation["precision"].min() > 0.9
    assert results.chart().update(raw_rows()).streams == [2]


def test_a_filter_takes_a_familys_values_and_sees_the_fall_that_is_assumed():
    keys = SMALL | {"shift": None, "ratio": 0.3, "family": {"name": "poisson", "rate": 6}, "calibrate_on": "normal"}
    (row,) = hcwatch.simulate(filter="ranks", training=50, **keys).delays.to_dicts()
    assert row["edd"] < 10
    assert not row["misses_falls"]


class Broken(Unchanged):
    def update(self, observations):
        return observations * np.inf


class Trained(Unchanged):
    def train(self, rows):
        pass


def endless(rng, n_streams):
    while True:
        yield rng.standard_normal((50, n_streams))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"filter": "learnt"}, "training is missing; the filter learnt needs at least 20"),
        ({"filter": {"name": "ranks"}, "training": 3}, "training has 3; the filter ranks needs at least 10"),
        ({"filter": "learned", "training": 50}, "Did you mean 'learnt'"),
        ({"training": 0}, "training.*whole number"),
        ({"filter": Broken}, "Broken returned an infinite value at step 1"),
        ({"filter": Trained}, "Trained has a method train, so the experiment needs training"),
        ({"filter": endless}, "must be a class with a method update"),
        ({"filter": "ranks", "training": 50, "guarantee": 1}, "guarantee is 1"),
        ({"filter": "ranks", "training": 50, "guarantee": 0.9, "calibration": "splitting"}, "needs counted null runs"),
        ({"filter": "ranks", "training": 50, "guarantee": 0.9, "noise": endless}, "cannot share training rows"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(ValueError, match=message):
        hcwatch.simulate(**SMALL | keys)


def test_training_without_a_filter_is_pointed_out():
    assert any("has training, but no filter" in each for each in hcwatch.simulate(training=20, **SMALL).warnings)


@pytest.mark.slow
def test_a_guarantee_holds_on_fresh_training_sets():
    keys = SMALL | {"kind": "estimation", "training": 30, "filter": "standardise", "change_time": 1}
    keys |= {"training_sets": 150, "runs_per_set": 16, "validation_trials": 100, "procedures": "logp_sum"}
    half, most = hcwatch.simulate(guarantee=[0.5, 0.9], **keys).estimation.sort("guarantee").to_dicts()
    for row in (half, most):
        share = row["guarantee"]
        assert abs(row["share_reaching_target"] - share) < 3 * np.sqrt(2 * share * (1 - share) / 150)
        assert row["known_arl"] < 60
    assert half["arl_p10"] < 40 < 90 < half["arl_p90"]
    assert most["edd"] > half["edd"]


@pytest.mark.slow
def test_splitting_trains_each_run():
    keys = NULL | {"target_arl": 300, "validation_trials": 300, "validation_by": "direct", "calibration": "splitting"}
    chart = hcwatch.calibrate("hc", assumed_shift=1, filter="learnt", training=200, noise="combined", **keys)
    assert abs(np.log(chart.arl / 300)) < 3 * np.hypot(chart.arl_se / chart.arl, 0.1)
