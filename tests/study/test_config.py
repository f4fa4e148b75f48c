"""Configs as people type them work, and wrong ones are refused before any job."""

import re
import tomllib

import numpy as np
import polars as pl
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from project import ROOT, SMALL, Project

from hcwatch.errors import InputError
from hcwatch.experiments.registry import SETTINGS
from hcwatch.study.config.noise import ReplayEntry
from hcwatch.study.config.procedure import ProcedureEntry
from hcwatch.study.config.reading import default_files, load_config
from hcwatch.study.config.study import Config
from hcwatch.study.planning.planner import make_plan
from hcwatch.study.store.layout import slug

CLEAN = "experiments:\n  a:\n    kind: comparison\n    n_streams: 10000\n    n_affected: [1, 5]\n    shift: 1.0\n"


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def planned(content, **overrides):
        (tmp_path / "config.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return make_plan(load_config(default_files(), overrides, SETTINGS))

    return planned


def test_spellings(plan):
    expected = plan(CLEAN + "    procedures: [hc, chen_chan]\n    target_arl: 5000\n").jobs.keys()
    typed = (
        CLEAN.replace("10000", "10_000").replace("[1, 5]", "['5', 1.0]").replace("comparison", "Comparison")
        + "    procedures: [HC, Chen-Chan]\n    target_arl: 5e3\n    two_sided: yes\n    beta: null\n"
    )
    for encoding in ("utf-8-sig", "utf-16"):
        assert plan(typed.replace("\n", "\r\n").encode(encoding)).jobs.keys() == expected


def test_wlcusums_table_spans_the_time_in_which_its_law_settles(plan):
    planned = plan(CLEAN + "    statistic: wlcusum\n")
    assert {arm.procedure.stream.table_windows for arm in planned.arms["a"]} == {25}
    assert not planned.warnings


def test_multiscale_takes_its_window_from_n_and_mei_the_assumed_shift(plan):
    def parameters(keys):
        planned = plan(CLEAN + "    procedures: [multiscale, mei, xs]\n" + keys)
        return {arm.entry.name: dict(arm.procedure.parameters) for arm in planned.arms["a"]}

    assert parameters("") == {
        "multiscale": {"window": 615, "direction": "up"},
        "mei": {"shift": 1, "top": None},
        "xs": {"window": 200, "p0": None},
    }
    given = parameters("    window: 50\n    direction: Both\n    assumed_shift: 0.5\n    top: 3\n")
    assert (given["multiscale"], given["mei"]) == ({"window": 50, "direction": "both"}, {"shift": 0.5, "top": 3})


@pytest.mark.parametrize("name", ["mei", "multiscale"])
def test_a_users_file_may_have_one_of_these_names(plan, tmp_path, name):
    (tmp_path / "mine.py").write_text("def statistic(pvalues):\n    return -pvalues.sum()\n")
    (entry,) = plan(CLEAN + f"    procedures: [{{name: {name}, file: mine.py}}]\n").config.experiments["a"].procedures
    assert (entry.name, entry.label) == ("custom", name)


@pytest.mark.parametrize("name", ["multiscale.yaml", "robustness.yaml"])
def test_the_other_shipped_studies_plan(plan, name):
    assert plan((ROOT / "config" / name).read_bytes()).jobs


def test_the_ideal_model_spelt_out_is_the_same_study(plan):
    keys = "noise: normal, calibrate_on: [noise, normal], signs: up, shift_spread: 0, stagger: 0, ramp: 1, seed: [1]"
    assert plan(CLEAN, experiments={"a": yaml.safe_load(f"{{{keys}}}")}).jobs.keys() == plan(CLEAN).jobs.keys()


def test_the_plan_allows_for_the_noise(plan):
    def seconds(noise):
        return sum(job.estimate.seconds for job in plan(CLEAN + f"    noise: {noise}\n").jobs.values())

    assert seconds("normal") < seconds("ar1") < seconds("student_t")


def test_one_sided_procedures_are_flagged_under_mixed_signs(plan):
    procedures = "[hc, xs, cws, mei, {name: multiscale, direction: both}]"
    (warning,) = plan(CLEAN + f"    signs: mixed\n    procedures: {procedures}\n").warnings
    assert warning.endswith("streams that fall: hc, xs, mei.")
    assert not plan(CLEAN + "    signs: mixed\n    statistic: glr\n").warnings


FOR_EVER = "def noise(rng, n):\n    while True:\n        yield "


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def draw(rng, n): pass", "must define a generator noise"),
        ("def noise(rng): yield 1", r"wrong signature, it is called as noise\(rng, n_streams\)"),
        ("def noise(rng, n) yield", "SyntaxError"),
        ("def noise(rng, n): return rng.normal(size=n)", "returns instead of yielding"),
        ("def noise(rng, n): yield rng.normal(size=(9, n))", "ends after 9 steps"),
        (FOR_EVER + "1 / 0", "line 3: ZeroDivisionError"),
        (FOR_EVER + "rng.normal(size=(n, 3))", r"the shape \(20, 3\); it must be \(20,\) or \(steps, 20\)"),
        (FOR_EVER + "rng.normal(size=(0, n))", r"the shape \(0, 20\)"),
        (FOR_EVER + "[[1], [1, 2]]", "unequal length"),
        (FOR_EVER + "None", "None, which is not real numbers"),
        (FOR_EVER + "[float('nan')] * n", "at step 1, noise yields NaN"),
        ("import numpy as np\n" + FOR_EVER + "np.random.normal(size=(99, n))", "other values for the same seed"),
        ("import numpy as np\n" + FOR_EVER + "np.random.default_rng(0).normal(size=(99, n))", "same values in every"),
    ],
)
def test_a_bad_noise_file_is_refused_by_the_plan(plan, tmp_path, source, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=f"experiments.a.noise.file: mine.py.*{message}"):
        plan(yaml.safe_dump({"experiments": {"a": SMALL | {"noise": {"file": "mine.py"}}}}))


def test_a_noise_file_is_keyed_by_its_code_wherever_it_lies(plan, tmp_path):
    def planned(file, values):
        (tmp_path / file).write_text(FOR_EVER + values)
        return plan(yaml.safe_dump({"experiments": {"a": SMALL | {"noise": file, "statistic": "glr"}}}))

    first = planned("mine.py", "rng.normal(size=(99, n))")
    assert not first.warnings
    assert planned("moved.py", "rng.normal(size=(99, n))").jobs.keys() == first.jobs.keys()
    wider = planned("mine.py", "2 * rng.normal(size=(99, n))")
    assert wider.jobs.keys().isdisjoint(first.jobs)
    assert "variance 4; procedures and P-values assume 0 and 1" in wider.warnings[0]


def test_a_replayed_file_is_read_as_the_monitor_reads_it_and_keyed_by_its_numbers(plan, tmp_path):
    def planned(file, **keys):
        return plan(yaml.safe_dump({"experiments": {"a": SMALL | {"noise": {"model": "replay", "file": file} | keys}}}))

    frame = pl.DataFrame(np.random.default_rng(0).normal(size=(60, 20)).round(3)).with_row_index("time")
    frame.write_parquet(tmp_path / "wide.parquet")
    frame.with_columns(dead=1).write_csv(tmp_path / "wide.csv", separator=";", decimal_comma=True)
    frame.unpivot(index="time").write_csv(tmp_path / "long.csv")
    jobs = planned("wide.parquet").jobs.keys()
    assert planned("wide.csv").jobs.keys() == jobs
    assert "constant or have under 50 values: 'dead'" in planned("wide.csv").warnings[-1]
    assert planned("long.csv", stream_column="variable", value_column="value").jobs
    frame.with_columns(pl.col("column_3").reverse()).write_parquet(tmp_path / "wide.parquet")
    assert len(planned("wide.parquet").jobs.keys() & jobs) == 1  # the table of exact P-values
    frame.head(49).write_csv(tmp_path / "short.csv")
    for file, keys, message in [
        ("short.csv", {}, "it has 49 rows, and at least 50"),
        ("wide.csv", {"block": 31}, "block is 31, which needs twice"),
        ("wide.csv", {"exclude": "column_0"}, "has 19 columns that can be used, and n_streams is 20"),
        ("long.csv", {}, "pass stream_column and value_column|out of order"),
    ]:
        with pytest.raises(InputError, match=f"experiments.a.noise.file: {file}.*({message})"):
            planned(file, **keys)


def test_overrides_arrive_as_text(plan):
    planned = plan(CLEAN, seed="7", experiments={"a": {"trials": "1e2", "two_sided": "false"}})
    experiment = planned.config.experiments["a"]
    assert (planned.config.seed, experiment.trials, experiment.two_sided, experiment.shift) == (7, 100, False, (1,))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trails": 5}, r"experiments.a.trails is not a known key.*Did you mean 'trials'"),
        ({"kind": "comparsion"}, r"experiments.a.kind is 'comparsion'.*Did you mean 'comparison'"),
        ({"procedures": ["hc", "xz"]}, r"experiments.a.procedures\[1\].name is 'xz'; allowed: hc, "),
        ({"procedures": ["hc", "HC"]}, "has hc twice"),
        ({"procedures": [{"name": "hc", "p0": 0.1}]}, "p0 does not apply to hc"),
        ({"procedures": [{"name": "cws", "threshold": 3}]}, "diag, dense, sparse"),
        ({"procedures": ["absent.py"]}, "cannot read the Python file absent.py"),
        ({"n_affected": 21}, "experiments.a.n_affected has 21; it must be at most n_streams"),
        ({"r": 0.1}, r"experiments.a.r is \[0.1\] and shift is \[1.0\]; give only one"),
        ({"shift": None}, "experiments.a.shift is missing"),
        ({"shift": float("nan")}, r"experiments.a.shift\[0\] is .nan; it must be a number from"),
        ({"shift": []}, "experiments.a.shift is empty"),
        ({"trials": 2.5}, "whole number"),
        ({"trials": True}, "whole number"),
        ({"n_streams": 1e9}, "to 10,000,000"),
        ({"shift": list(range(1, 100)), "sigma": list(range(1, 100))}, "the limit is 20,000"),
        ({"n_streams": 1e7, "procedures": "cws"}, "the limit is"),
        ({"target_arl": 1e6, "calibration": "direct"}, r"null_trials is too small.*At least 25\d+ runs would do"),
        ({"n_streams": 3, "n_affected": 1, "procedures": "chen_chan"}, "logarithm can be negative"),
        ({"statistic": "glr", "pvalues": "exact"}, "only cusum"),
        ({"statistic": "wlcusum", "pvalues": "exact"}, "wlcusum takes monte_carlo or asymptotic"),
        ({"statistic": "wlcusum", "table_windows": 26}, "experiments.a.table_windows is 26"),
        ({"procedures": [{"name": "xs", "table_windows": 3}]}, "table_windows does not apply to xs"),
        ({"statistic": "wlcusum", "n_streams": 1e7, "window": 5000}, "MB for one job"),
        ({"procedures": "multiscale", "n_streams": 1e7, "window": 5000}, "the limit is"),
        ({"procedures": [{"name": "multiscale", "direction": "down"}]}, "direction is 'down'; allowed: up, both"),
        (
            {"procedures": [{"name": "mei", "window": 5}]},
            "window does not apply to mei, which takes: assumed_family, assumed_ratio, assumed_shift, top",
        ),
        ({"procedures": [{"name": "mei", "top": 0}]}, "top is 0; it must be a whole number"),
        ({"procedures": "mei", "top": 21}, "top is 21, which is more than there are streams"),
        ({"procedures": "mei", "shift": 0.01}, "mei assumes at least 0.05; set assumed_shift"),
        ({"noise": {"model": "student_t", "df": 2}}, r"experiments.a.noise\[0\].df is 2; it must be a number above 2"),
        ({"noise": ["normal", {"model": "ar1", "phi": 1}]}, r"noise\[1\].phi is 1; .* above -1 and below 1"),
        ({"noise": {"model": "equicorrelated", "rho": -0.1}}, r"noise\[0\].rho is -0.1; it must be .* at least 0"),
        ({"noise": {"model": "ar1", "rho": 0.1}}, r"noise\[0\].rho is not a known key"),
        ({"noise": "studentt"}, r"noise\[0\] is 'studentt'.*Did you mean 'student_t'"),
        ({"noise": {"model": "replay"}}, r"noise\[0\].file is missing"),
        ({"noise": {"file": "rows.csv"}}, r"noise\[0\].model is missing.*model: replay"),
        ({"noise": {"model": "replay", "file": "rows.csv"}}, "experiments.a.noise.file: cannot read rows.csv"),
        ({"noise": "absent.py"}, "experiments.a.noise.file: cannot read the Python file absent.py"),
        ({"noise": [{"model": "ar1", "label": "normal"}, "normal"]}, "noise has two entries called normal"),
        ({"calibrate_on": "data"}, "calibrate_on.* allowed: noise, normal"),
        ({"signs": "down"}, "signs.* allowed: up, mixed"),
        ({"shift_spread": 1.5}, "shift_spread.* from 0 to 1"),
        ({"ramp": -1}, "ramp.* whole number"),
        ({"stagger": 0.5}, "stagger.* whole number"),
        ({"false_alarm_probability": 0.1, "within": 50}, "false_alarm_probability is given, and so is target_arl"),
        ({"target_arl": None, "false_alarm_probability": 0.1}, "experiments.a.within is missing"),
        ({"within": 50}, "experiments.a.false_alarm_probability is missing"),
        ({"target_arl": None, "false_alarm_probability": 1, "within": 50}, "false_alarm_probability.* below 1"),
        (
            {"target_arl": None, "false_alarm_probability": 0.01, "within": 50, "calibration": "direct"},
            "null_trials is too small.*1,000 runs",
        ),
        ({"window": [10, 0]}, "experiments.a.window is 0"),
        ({"window": []}, "experiments.a.window is empty"),
        ({"window": list(range(1, 1002))}, "experiments.a.window has 1,001 values; the limit is 1,000"),
        (
            {"window": list(range(1, 1000)), "seed": list(range(50))},
            "20,000. Of its lists, window has 999, seed has 50",
        ),
        ({"kind": "robustness", "validation_trials": 0}, "validation_trials is 0"),
    ],
)
def test_refusals(plan, change, message):
    with pytest.raises(InputError, match=message):
        plan(yaml.safe_dump({"experiments": {"a": SMALL | change}}))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "    shift: 2\n", "experiments.a.shift is a duplicate key, on lines 6 and 7"),
        ("", "must be a mapping"),
        ("experiments: [", "not valid YAML"),
        ("# étude".encode("cp1252"), "save it as UTF-8"),
        ("experiments: {}", "has 0 entries"),
        (CLEAN + "results_dir: $(touch x)", "not safe"),
        (CLEAN + "results_dir: <a>", "not safe"),
        (CLEAN + "results_dir: config.yaml/x", "a file where a folder must be"),
    ],
)
def test_refused_files(plan, content, message):
    with pytest.raises(InputError, match=message):
        plan(content)


@pytest.mark.slow
@pytest.mark.parametrize(("change", "message"), [({"trails": 5}, "Did you mean"), ({"shift": "a: b"}, "shift")])
def test_the_workflow_stops_without_a_traceback(tmp_path, change, message):
    project = Project(tmp_path, **change)
    output = project.hcwatch("run", succeeds=False)
    assert message in output
    assert "Traceback" not in output
    assert not project.results.exists()


@given(st.text(min_size=1, max_size=80), st.text(min_size=1, max_size=80))
def test_names_become_distinct_safe_file_names(one, other):
    assert re.fullmatch(r"[a-z0-9_][a-z0-9_-]*", slug(one))
    assert (slug(one) == slug(other)) == (one == other)


@pytest.mark.parametrize("name", ["config.yaml", "paper.yaml"])
def test_the_shipped_configs_plan_every_kind(plan, name):
    planned = plan((ROOT / "config" / name).read_bytes())
    assert {each.kind for each in planned.config.experiments.values()} == SETTINGS.keys()


def test_the_manual_has_every_key_and_the_conda_file_every_requirement():
    models = [Config, ProcedureEntry, ReplayEntry, *SETTINGS.values()]
    words = {*SETTINGS, *(key for model in models for key in model.model_fields)}
    assert words <= set(re.findall(r"`(\w+)", (ROOT / "config" / "README.md").read_text()))
    requirements = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert yaml.safe_load((ROOT / "envs" / "hcwatch.yaml").read_text())["dependencies"][-1]["pip"] == requirements
