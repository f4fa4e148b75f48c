"""Procedures on recordings: the scores, the store, the errors over recordings, and bad input."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from project import Project

import hcwatch
from hcwatch.chain.filters.base import FilterSpec
from hcwatch.chain.procedures.registry import ProcedureSpec
from hcwatch.errors import InputError
from hcwatch.experiments.recordings.resampling import Resampled
from hcwatch.reading.recorded_rows import RecordedRows
from hcwatch.simulation.incident_scores import found_by_chance, score_alarms
from hcwatch.simulation.recorded_runs import LEVELS, RecordedRun, moved, without_gaps

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
INCIDENTS = [(100, 129), (400, 429), (700, 729)]
FILES = {"train": "a.train.csv", "watch": "a.watch.csv", "incidents": "incidents.csv"}
SCORES = ["incidents", "found", "false_alarms", "quiet_rows"]


def table():
    """300 training rows and 1000 others. The last incident changes nothing, and rows 850 to 852 are not labelled."""
    rows = 50 + 2 * np.random.default_rng(3).standard_normal((1300, 5))
    for first, last, stream in [(100, 129, 1), (400, 429, 3), (850, 852, 2)]:
        rows[300 + first : 301 + last, stream] += 30
    frame = pd.DataFrame(rows.round(3), columns=list("abcde"))
    return frame.assign(time=pd.date_range("2025-01-01", periods=1300, freq="min"))


def write(folder, frame=None, incidents=INCIDENTS):
    frame = table() if frame is None else frame
    frame[:300].to_csv(folder / FILES["train"], index=False)
    frame[300:].to_csv(folder / FILES["watch"], index=False)
    pd.DataFrame(incidents, columns=["first_row", "last_row"]).to_csv(folder / FILES["incidents"], index=False)


def project_in(folder, **keys):
    project = Project(folder)
    write(folder)
    procedures = [{"name": "hotelling", "threshold": 40}]
    project.experiment.clear()
    project.experiment.update({"kind": "recordings", "recordings": [dict(FILES)], "procedures": procedures})
    project.experiment.update({"target_arl": 2000} | keys)
    return project


@given(st.sets(st.integers(0, 99)), st.lists(st.tuples(st.integers(0, 99), st.integers(0, 9)), max_size=4))
def test_scores_against_their_definition(alarms, spans):
    windows = [set(range(first, min(first + length + 11, 100))) for first, length in spans]
    quiet = set(range(100)).difference(*windows)
    incidents = np.array([(first, first + length) for first, length in spans], int).reshape(-1, 2)
    score = score_alarms(np.array(sorted(alarms), int), incidents, 100)
    assert score[:4] == (len(spans), sum(bool(own & alarms) for own in windows), len(quiet & alarms), len(quiet))


def test_chance_is_what_random_alarms_find():
    random, incidents = np.random.default_rng(0), np.array(INCIDENTS)
    found = [score_alarms(np.flatnonzero(random.random(735) < 0.02), incidents, 735).found for _ in range(1000)]
    assert abs(np.mean(found) - found_by_chance(incidents, 735, 0.02)) < 4 * np.std(found) / np.sqrt(1000)


def test_resampling_gives_the_error_of_a_mean_over_recordings():
    counts = np.array([0, 9, 2, 5])
    expected = counts.std(ddof=1) / 2 / 10
    assert Resampled(4).rate(counts, np.full(4, 10)).se == pytest.approx(expected, rel=4 / np.sqrt(2 * 1000))
    assert Resampled(1).rate(counts[1:2], np.array([10])) == (0.9, 0.3)


def test_gaps_take_the_latest_value():
    rows = np.array([[np.nan, 1, np.nan], [2, np.nan, np.nan], [np.nan, 3, np.nan]])
    assert without_gaps(rows).tolist() == [[2, 1, 0], [2, 1, 0], [2, 3, 0]]


def test_levels_that_are_skipped_have_the_alarms_of_the_one_below():
    rows, thresholds = table().drop(columns="time").to_numpy(), np.array([12.0])
    procedure = ProcedureSpec("mewma", (("smoothing", 0.3),), filter=FilterSpec("standardise"))
    run = RecordedRun(RecordedRows(rows[:300], rows[300:]), procedure, {}, rest=20)
    stored = {level: [alarm.row for alarm in alarms] for level, alarms in run.at_every_level(thresholds)}
    assert 10 < len(stored) < len(LEVELS)
    for level in LEVELS[:100]:
        expected = stored[max(each for each in stored if each <= level)]
        assert [alarm.row for alarm in run.alarms(moved(thresholds, level))] == expected


def test_every_way_to_give_a_recording_scores_alike(tmp_path):
    frame, moved_on = table(), np.array(INCIDENTS) + 300
    frame.to_parquet(tmp_path / "whole.parquet")
    is_labelled = np.isin(frame.index, [row for first, last in moved_on for row in range(first, last + 1)])
    frame.assign(fault=is_labelled).to_csv(tmp_path / "labelled.csv", index=False)
    frame.assign(fault=is_labelled * 3)[300:].iloc[:, ::-1].to_csv(tmp_path / "reversed.csv", index=False)
    pd.DataFrame(frame.time.to_numpy()[moved_on], columns=["start", "end"]).to_csv(tmp_path / "times.csv", index=False)
    recordings = [
        FILES,
        {"train": 300, "watch": "whole.parquet", "incidents": "times.csv"},
        {"train": 300, "watch": "labelled.csv", "labels": "fault", "set": "labelled"},
        {"train": FILES["train"], "watch": "reversed.csv", "labels": "fault", "set": "labelled"},
    ]
    project = project_in(tmp_path, recordings=recordings)
    project.run()
    scores = project.frame("recordings")
    assert scores["recording"].to_list() == ["a", "whole", "labelled", "reversed"]
    assert set(scores.select(SCORES).rows()) == {(3, 2, 1, 880)}
    totals = project.frame("recording_totals").select("set", "found", "false_alarms", "rate_over_promise")
    assert totals.rows() == [("labelled", 4, 2, pytest.approx(2000 / 880)), ("all", 8, 4, pytest.approx(2000 / 880))]
    incidents = project.frame("recording_incidents").filter(recording="whole")
    assert incidents.select("first_row", "delay").rows() == [(400, 1), (700, 1), (1000, None)]


def test_jobs_are_keyed_by_the_data_and_by_nothing_else(tmp_path):
    project = project_in(tmp_path)
    assert {part["rule"] for part in project.run()} == {"watch_recording"}
    write(tmp_path, incidents=[*INCIDENTS, (850, 852)])
    (tmp_path / FILES["watch"]).rename(tmp_path / "b.csv")
    project.experiment["recordings"][0] |= {"watch": "b.csv", "scored_rows": [300, 899]}
    assert project.run() == []
    assert project.frame("recordings").select("recording", *SCORES).rows() == [("b", 3, 2, 0, 600 - 93)]
    project.experiment["procedures"].append({"name": "mewma", "threshold": 40})
    assert {part["item"]["procedure"]["name"] for part in project.run()} == {"mewma"}
    (tmp_path / "b.csv").write_text((tmp_path / "b.csv").read_text().replace("5", "6", 1))
    assert {part["item"]["procedure"]["name"] for part in project.run()} == {"hotelling", "mewma"}


def test_the_monitor_is_the_users_and_steps_are_found(tmp_path):
    procedures = ["monitor", {"name": "hotelling", "threshold": 150}, {"name": "logp_min", "filter": "self_starting"}]
    keys = {"null_trials": 100, "null_horizon": 1500, "window": 20, "table_paths": 10_000}
    project = project_in(tmp_path, procedures=procedures, steps=3, step_size=8, **keys)
    write(tmp_path, incidents=INCIDENTS[:2])
    project.run()
    rows = table().set_index("time")
    alarms = [alarm.row for alarm in hcwatch.Monitor(rows[:300], arl=2000).update(rows[300:])]
    own, deaf, other = project.frame("recordings").rows(named=True)
    assert tuple(own[key] for key in SCORES) == score_alarms(np.array(alarms), np.array(INCIDENTS[:2]), 1000)[:4]
    assert [row["filter"] for row in (own, deaf, other)] == ["none", "standardise", "self_starting"]
    assert (own["found"], deaf["found"], other["found"], own["steps"], deaf["steps_found"]) == (2, 2, 2, 3, 0)
    assert min(own["steps_found"], other["steps_found"]) > 0
    at_equal = project.frame("recording_totals").filter(procedure="hotelling").row(0, named=True)
    assert (at_equal["reference"], at_equal["found_at_equal"], at_equal["behind_reference"]) == ("monitor", 2, 0)


@pytest.mark.parametrize(
    ("entry", "keys", "message"),
    [
        ({"watch": "nowhere.csv"}, {}, r"recordings\[0\]: cannot read nowhere.csv"),
        ({"train": 5000}, {}, "train is 5,000 rows, and a.watch.csv has 1,000"),
        ({"train": 5}, {}, "must be a file, or from 20"),
        ({"train": "wider.csv"}, {}, "a.watch.csv lacks these streams of wider.csv: 'f'"),
        ({"labels": "a"}, {}, "give only one of them"),
        ({"labels": "fault", "incidents": None}, {}, "fault"),
        ({"incidents": "a.train.csv"}, {}, "needs the columns first_row and last_row"),
        ({"scored_rows": [2000, 3000]}, {}, "rows 0 to 999 are watched"),
        ({}, {"n_streams": 5}, "does not apply to recordings"),
        ({}, {"procedures": ["oracle"]}, "needs to know the change"),
        ({}, {"recordings": [FILES, FILES]}, "has a twice"),
    ],
)
def test_refusals(tmp_path, entry, keys, message):
    project = project_in(tmp_path, **{"recordings": [FILES | entry]} | keys)
    table().assign(f=np.arange(1300) % 7).to_csv(tmp_path / "wider.csv", index=False)
    with pytest.raises(InputError, match=message):
        project.run()


@pytest.mark.slow
def test_a_simulation_measures_the_monitor(tmp_path):
    keys = {"n_streams": 8, "n_affected": 2, "shift": 3, "training": 300, "noise": "ar1", "target_arl": 200}
    project = Project(tmp_path, procedures=["monitor"], validation_trials=100, trials=30, **keys)
    project.run()
    row, delays = (project.frame(name).row(0, named=True) for name in ("thresholds", "delays"))
    assert (row["source"], row["target_arl"]) == ("own", 200)
    assert 0.8 * 200 - 3 * row["arl_se"] < row["arl"] < 1.7 * 200 + 3 * row["arl_se"]
    assert delays["edd"] < row["arl"] / 10
    project.experiment["trials"] = 40
    project.run()
    at_once = Project(tmp_path / "at once", **project.experiment)
    at_once.run()
    assert project.frame("trials").equals(at_once.frame("trials"))
