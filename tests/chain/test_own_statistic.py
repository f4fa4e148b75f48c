"""A per-stream statistic from a user's file, and its Monte Carlo table."""

import math
import re

import numpy as np
import pytest
import yaml
from project import ROOT, Project
from scipy import stats

import hcwatch
from hcwatch.chain.chain import Chain
from hcwatch.chain.procedures.registry import PROCEDURES, ProcedureSpec
from hcwatch.chain.statistics.custom import probe
from hcwatch.chain.statistics.laws.building import build_table
from hcwatch.chain.statistics.spec import StreamSpec, UserStatistic
from hcwatch.sources.block import Block

MANUAL = (ROOT / "docs" / "extending.md").read_text()
EWMA, CONFIG = re.findall(r"```\w+\n(.*?)```", MANUAL.partition("## A statistic of each")[2], re.DOTALL)[:2]
SMALL = {"n_streams": 20, "n_affected": 3, "shift": 1, "target_arl": 100, "null_trials": 100, "null_horizon": 300}
SMALL |= {"validation_trials": 0, "trials": 100, "table_paths": 2e4}


def recursion(step, start="0.0", score="self.y", more=""):
    return f"""
import numpy as np
class Statistic:
    def __init__(self, n_streams{more}):
        self.y = np.full(n_streams, {start})
        vars(self).update(locals(), self=None)
    def update(self, x):
        self.y = {step}
        return {score}
"""


CUSUM = recursion("np.maximum(0, self.y + self.assumed_shift * (x - self.assumed_shift / 2))", more=", assumed_shift")
SHIRYAEV_ROBERTS = recursion("(1 + self.y) * np.exp(x - 0.5)")
RUN_OF_RISES = recursion("(self.y + 1) * (x > 0)")


def file_of(folder, source, name="own"):
    (folder / f"{name}.py").write_text(source)
    return str(folder / f"{name}.py")


def stream_of(file, paths=100_000, **parameters):
    found = probe(file, parameters, 20)
    user = UserStatistic(file, "", tuple(parameters.items()), found.memory, found.forgets, found.sees_falls)
    return StreamSpec("custom", "monte_carlo", paths=paths, seed=1, user=user)


def ewma_tail(y, t):
    return stats.norm.logsf(y / math.sqrt(0.2 / 1.8 * (1 - 0.64**t)))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("source", "parameters", "log_tail"),
    [
        (EWMA, {"weight": 0.2}, ewma_tail),
        (CUSUM, {"assumed_shift": 1.0}, lambda y, t: np.log(hcwatch.cusum_pvalue(np.minimum(y, 200), 1.0, int(t)))),
        (RUN_OF_RISES, {}, lambda y, t: -y * math.log(2)),
    ],
)
def test_the_table_has_the_exact_law_and_a_fair_tail(tmp_path, source, parameters, log_tail):
    table = build_table(stream_of(file_of(tmp_path, source), **parameters))
    for row in (0, 4, -1):
        scores, neglogp, error = table.scores[row], table.neglogp[row], table.standard_error[row]
        exact, counted = -log_tail(scores, table.times[row]), np.isfinite(error) & (neglogp > 0.1)
        assert counted.sum() > 100
        # Order statistics are thinned to 1 part in 128.
        assert (np.abs(neglogp - exact) < 4.5 * error + 1 / 128)[counted].all()
        if row == -1:
            fitted = np.isnan(error) & (neglogp < 20)
            assert np.abs(neglogp / exact - 1)[fitted].max() < 0.3


@pytest.mark.parametrize("source", [SHIRYAEV_ROBERTS, RUN_OF_RISES, recursion("np.exp(40 * x)"), recursion("x - 1e4")])
def test_pvalues_are_valid_on_fresh_draws_at_any_scale(tmp_path, source):
    stream, n_streams = stream_of(file_of(tmp_path, source), paths=50_000), 20_000
    chain = Chain.of(n_streams, [ProcedureSpec.of("logp_min", stream)], {stream: build_table(stream)})
    block = Block(n_streams, rows=300)
    block.open(0, 300)
    block.observations[:] = np.random.default_rng(1).standard_normal((300, n_streams))
    chain.score(block)
    for step in (0, 9, 299):
        for level in (0.3, 0.03, 0.003):
            share = np.mean(block.neglogp[step] >= -math.log(level))
            error = math.sqrt(level / n_streams + level / stream.paths)
            assert share < level + 4 * error
            assert source == RUN_OF_RISES or share > level - 4 * error


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (recursion("0.8 * self.y + x"), (True, 32, True, False)),
        (recursion("0.8 * self.y + x", score="np.abs(self.y)"), (True, 32, True, True)),
        (recursion("x - x.mean()"), (False, 8, True, False)),
        (recursion("self.y + x"), (True, 1024, False, False)),
    ],
)
def test_a_trial_run_finds_its_traits(tmp_path, source, expected):
    assert probe(file_of(tmp_path, source), {}, 20)[:3] == expected[:3]
    assert not expected[0] or probe(file_of(tmp_path, source), {}, 20).sees_falls == expected[3]


def test_cusum_from_a_file_does_as_the_built_in_one_under_every_procedure(tmp_path):
    procedures = [name for name, procedure in PROCEDURES.items() if procedure.reads_pvalues]
    keys = SMALL | {"shift": 1.5, "table_paths": 1e5}
    results = hcwatch.simulate(**keys, procedures=procedures, statistic=["cusum", file_of(tmp_path, CUSUM)])
    built_in, own = (results.delays.filter(statistic=name) for name in ("cusum", "own"))
    assert own["procedure"].to_list() == procedures
    assert own["assumed_shift"].to_list() == [1.5] * len(procedures)
    assert ((own["edd"] - built_in["edd"]).abs() < 1.5 * built_in["edd_se"]).all()


@pytest.mark.slow
def test_splitting_agrees_with_counting(tmp_path):
    keys = {"n_streams": 20, "statistic": file_of(tmp_path, SHIRYAEV_ROBERTS), "target_arl": 300, "table_paths": 5e4}
    keys |= {"splitting_repeats": 6, "trials": 10}
    results = hcwatch.simulate(
        **keys,
        n_affected=3,
        shift=1,
        procedures="hc",
        calibration="splitting",
        validation_by="direct",
        null_horizon=900,
    )
    (row,) = results.thresholds.to_dicts()
    error = math.hypot(row["arl_se"], row["null_arl_se"])
    assert (row["calibration"], row["assumed_shift"]) == ("splitting", None)
    assert error < 45
    assert abs(row["arl"] - 300) < 3.5 * error


@pytest.mark.slow
def test_two_statistics_stand_in_one_table_and_an_edit_reruns_one(tmp_path):
    project = Project(tmp_path)
    project.config = yaml.safe_load(CONFIG)
    (experiment,) = project.config["experiments"].values()
    experiment |= {"table_paths": 1e4, "null_trials": 50, "validation_trials": 10, "trials": 20}
    file_of(tmp_path, EWMA, "ewma")
    project.run()
    delays = project.frame("delays")
    assert set(delays["statistic"]) == {"cusum", "ewma(weight=0.05)", "ewma(weight=0.3)"}
    assert delays.group_by("n_affected", "shift").len()["len"].to_list() == [3, 3]
    assert project.frame("thresholds")["assumed_shift"].to_list().count(None) == 2
    file_of(tmp_path, EWMA + "# a comment\n", "ewma")
    assert project.run() == []
    file_of(tmp_path, EWMA.replace("return self.means", "return 2 * self.means"), "ewma")
    assert all("ewma.py" in str(part["item"]) for part in project.run())
    assert project.frame("delays")["edd"].to_list() == pytest.approx(delays["edd"].to_list())


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def statistic(p): return 1", "must define a class Statistic"),
        (recursion("x", more=", rate"), r"wrong signature, it is called as Statistic\(n_streams\)"),
        (
            recursion("x.max()"),
            r"returned the shape \(\) at step 1; it must return a number for each of the 20",
        ),
        (recursion("x", score="None"), "returned None at step 1"),
        (recursion("x * np.nan"), "returned NaN at step 1"),
        (recursion("x[99]"), r"own.py, line 8: IndexError"),
    ],
)
def test_mistakes_are_named_before_any_job(tmp_path, source, message):
    with pytest.raises(ValueError, match=message):
        hcwatch.simulate(**SMALL, statistic={"file": file_of(tmp_path, source)}, results_dir=tmp_path / "results")
    assert not (tmp_path / "results").exists()


def test_a_statistic_of_ones_own_has_no_exact_pvalues(tmp_path):
    with pytest.raises(ValueError, match="pvalues is exact, which only cusum has; own takes monte_carlo"):
        hcwatch.simulate(**SMALL, statistic=file_of(tmp_path, EWMA), pvalues="exact")
