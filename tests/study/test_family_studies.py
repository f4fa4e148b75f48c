"""Families and transient changes, from keys to results and charts."""

import contextlib
import re

import numpy as np
import plain
import plain_families
import polars as pl
import pytest
import yaml
from polars.testing import assert_frame_equal
from project import ROOT, Project
from support import STAGES, trial_data

import hcwatch
from hcwatch.chain.procedures.oracle import oracle_window
from hcwatch.experiments.registry import SETTINGS
from hcwatch.simulation.trials import Simulator
from hcwatch.study.config.reading import load_config
from hcwatch.study.planning.planner import make_plan

POISSON, BERNOULLI = {"name": "poisson", "rate": 2}, {"name": "bernoulli", "p": 0.6}
MIX = {"mix": [{"name": "poisson", "rate": {"each": [1, 9] * 5}}, "exponential", "variance"], "shares": [2, 1, 1]}
KEYS = {"n_streams": 20, "n_affected": 3, "target_arl": 100, "null_trials": 100, "null_horizon": 400, "trials": 100}
KEYS |= {"validation_trials": 0, "procedures": "hc"}
OUTBREAK, ITS_CONFIG = re.findall(
    r"```\w+\n(.*?)```", (ROOT / "docs" / "extending.md").read_text().split("## A family\n")[1], re.DOTALL
)[:2]


def simulate(**keys):
    return hcwatch.simulate(**KEYS | keys, cores=1, progress=False)


@pytest.fixture
def plan(tmp_path):
    def planned(**keys):
        (tmp_path / "config.yaml").write_text(
            yaml.safe_dump({"experiments": {"a": KEYS | {"kind": "comparison"} | keys}})
        )
        with contextlib.chdir(tmp_path):
            return make_plan(load_config([tmp_path / "config.yaml"], {}, SETTINGS))

    return planned


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"family": {"name": "poisson", "rate": 0}}, r"family\[0\].rate is 0"),
        ({"family": {"name": "poisson", "rate": {"from": 0, "to": 3}}}, "rate.from is 0"),
        ({"family": {"name": "poisson", "rate": {"each": [1, 2]}}}, "lists 2 values of rate for 20 streams"),
        ({"family": {"name": "negative_binomial", "rate": 2}}, "size is missing"),
        ({"family": {"name": "bernoulli", "p": 1}}, r"\.p is 1"),
        ({"family": "poison"}, "Did you mean 'poisson'"),
        ({"family": BERNOULLI, "ratio": None, "shift": 2}, "shift has 2: .* push the probability p past 1"),
        ({"family": BERNOULLI, "assumed_shift": 2}, "assumed_shift has 2: .* past 1"),
        ({"ratio": None, "shift": -3}, "push the rate below 0"),
        ({"ratio": 0}, r"ratio\[0\] is 0"),
        ({"ratio": 1}, "set a larger assumed_ratio"),
        ({"shift": 1}, "give only one of them"),
        ({"noise": "student_t"}, r"noise has student_t\(df=5\), which the family poisson\(rate=2\) cannot take"),
        ({"sigma": 2}, "sigma has 2"),
        ({"duration": 0}, r"duration\[0\] is 0"),
        ({"family": None}, "normal streams take a shift"),
        ({"family": {"mix": [POISSON, "normal"]}}, "normal streams have no ratio"),
        ({"family": {"mix": [POISSON, BERNOULLI], "shares": [1]}}, "shares has 1 values"),
        ({"family": {"mix": [POISSON, BERNOULLI], "shares": [1, 99]}}, "gets none of the 20 streams"),
    ],
)
def test_impossible_settings_are_refused_by_name(plan, keys, message):
    with pytest.raises(ValueError, match=message):
        plan(**{"family": POISSON, "ratio": 2} | keys)


@pytest.mark.parametrize(
    ("body", "keys", "message"),
    [
        ("return rng.random(3)", {}, r"draw returns the shape \(3,\)"),
        ("return rng.random(since.shape) * np.nan", {}, "draw returns NaN"),
        ("return np.random.random(since.shape)", {}, "Draw only from its rng"),
        ("return rng.random(since.shape) / len(since[0][:0].tolist()[0])", {}, "mine.py, line 4: IndexError"),
        ("return rng.random(since.shape)", {"ratio": 2}, "draw of mine has no such parameter"),
        ("return rng.random(since.shape)", {"ramp": 5}, "ramp does not apply to mine"),
        ("return rng.random(since.shape)", {"procedures": "oracle"}, "needs a log_likelihood_ratio"),
    ],
)
def test_mistakes_in_a_users_family_are_named(plan, tmp_path, body, keys, message):
    lines = ["import numpy as np", "class Family:", "  def draw(self, rng, since):", f"    {body}"]
    (tmp_path / "mine.py").write_text("\n".join([*lines, "  def __init__(self, n_streams): pass"]))
    with pytest.raises(ValueError, match=message):
        plan(family="mine.py", assumed_shift=1, **keys)


def test_naming_the_normal_family_changes_no_job(plan):
    assert plan(shift=1, family="normal", assumed_family="normal").jobs.keys() == plan(shift=1).jobs.keys()


def test_mei_and_the_oracle_add_true_likelihood_ratios_and_xs_reads_normal_scores(plan):
    arms = plan(family=POISSON, ratio=0.4, procedures=["mei", "oracle", "xs"], window=10).arms["a"]
    trials = Simulator(arms[0].changed, [arm.procedure for arm in arms])
    rows = trials.recent(0, 60, 60)[:, :20]
    ratios = plain_families.log_likelihood_ratios(rows, "poisson", 0.4, rate=2.0)
    law, shift = plain_families.law("poisson", rate=2.0), arms[1].procedure.cusum_shift
    residuals = plain_families.deviance_residuals(np.arange(40), "poisson", rate=2.0)
    residuals -= residuals @ law.pmf(np.arange(40))
    scores = (residuals / np.sqrt(residuals**2 @ law.pmf(np.arange(40))))[rows.astype(int)]
    mei, oracle, xs = (own.ravel() for own in trials.values(0, np.arange(1, 61)))
    np.testing.assert_allclose(mei, plain.cusum_scores(ratios, 0).sum(axis=1), 1e-4, 1e-3)
    window = oracle_window(20, shift, 3)
    since = [np.cumsum(ratios[max(t - window, 0) : t][::-1], axis=0) for t in range(1, 61)]
    np.testing.assert_allclose(
        oracle, [np.log(0.85 + 0.15 * np.exp(own)).sum(axis=1).max() for own in since], 1e-3, 1e-3
    )
    np.testing.assert_allclose(xs, plain.xs(scores, 10), 1e-3, 1e-3)


@pytest.fixture(scope="module")
def on_a_mix():
    procedures = [*STAGES, {"name": "hc", "statistic": "glr", "label": "glr"}]
    procedures.append({"name": "hc", "assumed_family": "normal", "label": "as_normal"})
    return simulate(family=MIX, ratio=3, procedures=procedures, window=20, validation_trials=100)


def test_every_procedure_meets_its_target_on_a_mix_and_sees_the_change(on_a_mix):
    rows = on_a_mix.thresholds
    assert len(rows) == len(STAGES) + 2
    assert ((rows["arl"] - 100).abs() < 3.5 * np.hypot(rows["arl_se"], rows["null_arl_se"])).all()
    assert on_a_mix.delays["edd"].max() < 10


@pytest.mark.parametrize("procedure", ["hc", "glr", "as_normal", "mei", "multiscale"])
def test_a_chart_alarms_where_the_trial_did(on_a_mix, plan, procedure):
    chart, scenario = on_a_mix.chart(procedure=procedure), plan(family=MIX, ratio=3).arms["a"][0].changed
    named_rightly = 0
    for trial, time in on_a_mix.trials.filter(procedure=procedure).select("trial", "alarm_time").rows()[:20]:
        chart.reset()
        alarm = chart.update(trial_data(Simulator(scenario, []), trial, 200))
        assert alarm.row + 1 == time
        named_rightly += bool(set(alarm.streams) & set(scenario.change(trial).streams))
    assert named_rightly >= 16
    chart.reset()
    with pytest.raises(ValueError, match=r"0.5 in row 0, column 0; poisson streams take whole numbers"):
        chart.update(np.full((1, 20), 0.5))


def test_splitting_meets_the_target():
    keys = {"calibration": "splitting", "splitting_repeats": 4, "validation_by": "direct", "validation_trials": 300}
    rows = simulate(family=POISSON, ratio=2, procedures=["hc", "oracle"], target_arl=300, **keys).thresholds
    assert ((rows["arl"] - 300).abs() < 3.5 * np.hypot(rows["arl_se"], rows["null_arl_se"])).all()


def test_the_chance_of_an_alarm_in_time_is_that_of_a_lasting_change():
    keys = {"family": POISSON, "ratio": 2, "change_time": 11}
    undone, lasting = (
        simulate(kind="transient", duration=[3, 8], **keys),
        simulate(**keys).trials.filter(~pl.col("false_alarm")),
    )
    expected = [(lasting["delay"] <= steps).mean() for steps in (3, 8)]
    assert undone.delays["detection_probability"].to_list() == pytest.approx(expected)
    assert 0 < expected[0] < expected[1] < 1
    assert undone.delays["edd"][0] > 3 * lasting["delay"].mean()


def test_diagnostics_show_each_group_of_streams():
    results = hcwatch.simulate(
        kind="pvalue_diagnostics", family=MIX, ratio=3, n_streams=20, window=20, trials=500, cores=1
    )
    groups = results.pvalue_groups.filter(pvalues="exact")
    assert set(groups["streams"]) == {"poisson(rate=1)", "poisson(rate=9)", "exponential", "variance"}
    assert (
        groups["share"] <= groups["level"] + 4 * np.sqrt(groups["level"] / groups["samples"]) + 1 / groups["samples"]
    ).all()
    assert groups.filter(level=0.1)["share"].max() > 0.08


def test_a_users_family_sees_since_and_keeps_its_state():
    class Clock:
        def __init__(self, n_streams):
            self.steps = 0

        def draw(self, rng, since):
            times, self.steps = self.steps + 1 + np.arange(len(since))[:, None], self.steps + len(since)
            return np.where(since > 0, 1000 * since + times, rng.random(since.shape))

    class Largest:
        def __init__(self, n_streams):
            pass

        def update(self, observations, pvalues):
            return observations.max()

    def alarm_times(threshold):
        keys = {"change_time": 51, "duration": 4, "horizon": 9, "trials": 3}
        results = simulate(family=Clock, procedures=[{"file": Largest, "threshold": threshold}], **keys)
        return set(results.trials.select("alarm_time", "censored").rows())

    assert alarm_times(3052.5) == {(53, False)}
    assert alarm_times(3053.5) == {(54, False)}
    assert alarm_times(4054.5) == {(None, True)}


@pytest.mark.slow
def test_the_manuals_family_is_compared_like_a_built_in_one(tmp_path):
    project = Project(tmp_path)
    project.config = yaml.safe_load(ITS_CONFIG)
    experiment = project.config["experiments"]["outbreak"]
    experiment |= {"family": [experiment["family"], POISSON], "procedures": ["hc", "mei"]}
    (tmp_path / "outbreak.py").write_text(OUTBREAK)
    project.run()
    rows, delays = project.frame("thresholds"), project.frame("delays")
    assert ((rows["arl"] - 200).abs() < 3.5 * np.hypot(rows["arl_se"], rows["null_arl_se"])).all()
    abrupt, slow, built_in = delays.partition_by("family", maintain_order=True)
    assert ((abrupt["edd"] - built_in["edd"]).abs() < 3.5 * np.hypot(abrupt["edd_se"], built_in["edd_se"])).all()
    assert (slow["edd"] > abrupt["edd"] + 2).all()
    assert not project.run()
    assert_frame_equal(project.frame("delays"), delays)
