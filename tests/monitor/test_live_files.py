"""hcwatch monitor on a file that is written as live systems write theirs."""

import json
import re
import shutil
import subprocess
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from monitoring import LONG, NAMES, QUICK, STORED, alarms, document, eventful, lines, output, time_of
from project import HCWATCH

from hcwatch import Monitor
from hcwatch.errors import InputError

EVENTS = [["s0"], ["s1"], ["s2"], ["s3"], ["s4"]]


def named(found):
    return [alarm["streams"] for alarm in found]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """For each form, a state that has seen 310 rows."""
    folder = tmp_path_factory.mktemp("trained")
    for form, words in [("wide", QUICK), ("long", QUICK + LONG)]:
        (folder / "data.csv").write_text("".join(lines(eventful()[:310], form)))
        assert alarms(folder / "data.csv", *words, "--state", folder / form) == []
    return folder


class Cron:
    def __init__(self, trained, folder, form="wide"):
        self.file, self.state, self.lines = folder / "data.csv", folder / "state", lines(eventful(), form)
        shutil.copy(trained / form, self.state)

    def run(self, content, *words):
        self.file.write_text("".join(content))
        return document(self.file, "--state", self.state, *words)


@pytest.fixture
def cron(trained, tmp_path):
    return Cron(trained, tmp_path)


def with_cell(line, column, cell):
    cells = line.rstrip("\n").split(",")
    cells[column] = cell
    return ",".join(cells) + "\n"


BAD_LINES = {
    "text in a cell": lambda line: [with_cell(line, 6, "timeout")],
    "a unit among plain numbers": lambda line: [with_cell(line, 6, "12 ms")],
    "too few fields": lambda line: [line[:25] + "\n", line],
    "no time": lambda line: [with_cell(line, 0, "2024-13-45 99:00"), line],
    "a duplicate": lambda line: [with_cell(line, 0, str(time_of(398))), line],
    "a late row": lambda line: [with_cell(line, 0, str(time_of(390.5))), line],
    "a century ahead": lambda line: [with_cell(line, 0, "2124-01-01 00:00:00"), line],
    "three days ahead": lambda line: [with_cell(line, 0, str(time_of(470))), line],
    "a stray quote": lambda line: [with_cell(line, 3, '"0.5'), line],
    "NUL bytes": lambda line: ["\0" * 5000 + line[30:], line],
}


@pytest.mark.parametrize("fault", BAD_LINES)
def test_a_bad_line_is_named_once_and_hides_no_alarm(cron, fault):
    content = [*cron.lines[:400], *BAD_LINES[fault](cron.lines[400]), *cron.lines[401:]]
    first = cron.run(content[:480])
    assert (first["rows_skipped"], len(first["warnings"])) == (1, 1)
    assert "line 401" in first["warnings"][0]
    second = cron.run(content[:1] + content[200:])  # trimmed, so that the old lines are read again
    assert (second["rows_skipped"], second["warnings"]) == (0, [])
    assert named(first["alarms"] + second["alarms"]) == EVENTS


@pytest.mark.parametrize("fault", BAD_LINES)
def test_strict_reports_what_came_before_and_goes_on_once_the_line_is_mended(cron, fault):
    cron.file.write_text("".join([*cron.lines[:400], *BAD_LINES[fault](cron.lines[400]), *cron.lines[401:]]))
    with pytest.raises(InputError) as caught:
        output(cron.file, "--state", cron.state, "--strict", "--json")
    stopped = json.loads(caught.value.printed)
    assert "line 401" in stopped["error"]
    assert named(stopped["alarms"]) == EVENTS[:1]
    assert named(cron.run(cron.lines, "--strict")["alarms"]) == EVENTS[1:]


@pytest.mark.parametrize("fault", ["a stray quote", "NUL bytes", "text in a cell"])
def test_a_bad_first_line_of_a_new_file_is_named(cron, fault):
    result = cron.run([cron.lines[0], *BAD_LINES[fault](cron.lines[311]), *cron.lines[312:]])
    assert (named(result["alarms"]), result["rows_skipped"]) == (EVENTS, 1)
    assert "line 2" in result["warnings"][0]


def test_many_bad_rows_are_an_error_and_its_advice_works(cron):
    content = cron.lines[:400] + [with_cell(line, 6, "offline") for line in cron.lines[400:]]
    with pytest.raises(InputError, match=r"too many.*line 401.*--exclude 's5'"):
        cron.run(content[:440])
    with pytest.raises(InputError, match="too many"):
        cron.run(content[:443])
    later = cron.run(content, "--exclude", "s5")
    assert (named(later["alarms"]), later["rows_skipped"]) == (EVENTS[2:], 0)
    assert "s5" not in later["streams"]
    assert cron.run(content[:1] + content[600:])["warnings"] == []


def test_a_pipe_skips_a_bad_line(cron):
    content = "".join([*cron.lines[:400], "2024-01-17,1\n", *cron.lines[400:]])
    words = [*HCWATCH, "monitor", "-", *map(str, QUICK)]
    run = subprocess.run(words, input=content, capture_output=True, text=True)
    assert run.returncode == 0
    assert run.stderr.count("line 401") == 1
    assert "5 alarms in 400 watched rows. Bad rows, skipped in whole or part: 1." in run.stdout


def test_a_stamp_far_ahead_at_the_end_of_a_run_does_not_end_the_state(cron):
    ahead = with_cell(cron.lines[400], 0, str(time_of(9000)))
    found = cron.run([*cron.lines[:400], ahead])["alarms"]
    second = cron.run([*cron.lines[:400], ahead, *cron.lines[400:]])
    assert (named(found + second["alarms"]), second["rows_skipped"]) == (EVENTS, 1)


def test_rows_after_an_outage_are_believed(cron):
    result = cron.run(cron.lines[:330] + cron.lines[560:])
    assert (result["rows_watched"], result["rows_skipped"]) == (len(cron.lines) - 230 - 311, 0)


@pytest.mark.parametrize("how", ["appended", "sorted in", "in a new file"])
def test_a_line_that_arrives_late_across_two_runs_is_skipped(trained, tmp_path, how):
    cron = Cron(trained, tmp_path, "long")
    late, early = cron.lines[1990], cron.lines[:1990] + cron.lines[1991:2005]
    assert cron.run(early)["alarms"] == []
    rest = cron.lines[2005:]
    content = {"appended": [*early, late, *rest], "sorted in": cron.lines, "in a new file": [early[0], late, *rest]}[
        how
    ]
    result = cron.run(content)
    assert (named(result["alarms"]), result["rows_skipped"]) == (EVENTS, 1)
    assert cron.run(content[:1] + content[3:])["rows_skipped"] == 0


@pytest.mark.parametrize("kept", [2, 9, 500])
def test_a_long_file_may_be_trimmed_to_its_last_lines(trained, tmp_path, kept):
    cron = Cron(trained, tmp_path, "long")
    result = cron.run(cron.lines[:1] + cron.lines[1 + 310 * 6 - kept :], "--strict")
    assert (named(result["alarms"]), result["warnings"]) == (EVENTS, [])


def test_a_half_written_line_before_a_rotation_is_no_value(cron):
    cut = with_cell(cron.lines[330], 6, "-1e9").rstrip("\n")
    assert cron.run([*cron.lines[:330], cut])["alarms"] == []
    result = cron.run(cron.lines[:1] + cron.lines[331:])
    assert named(result["alarms"]) == EVENTS
    assert "may be cut short" in result["warnings"][0]


@pytest.mark.parametrize(("form", "wait"), [("wide", "2"), ("wide", "2h"), ("long", "2")])
def test_rows_that_are_still_filling_wait(trained, tmp_path, form, wait):
    cron, found = Cron(trained, tmp_path, form), []
    for n_rows in (320, 321, 400, 700):
        rows = eventful()[:n_rows]
        rows[-2:] -= 50
        result = cron.run(lines(rows, form), "--wait", wait)
        found += result["alarms"]
        assert (result["first_row"] + result["rows_watched"], result["rows_waiting"]) == (n_rows - 2, 2)
    assert named(found) == EVENTS


def test_columns_come_and_go_in_a_wide_file(cron, tmp_path):
    rows = np.random.default_rng(6).standard_normal((1100, 6)).round(4)
    rows[:, 3] = 0
    rows[1000:, 5] += 5
    content = lines(rows, names=[*NAMES[:5], "new"])
    pictures = ["--report", tmp_path / "page.html", "--plot", tmp_path / "run.png"]
    result = cron.run(content[:1] + content[311:], *pictures)
    assert [(alarm["streams"], alarm["changes"][0]["kind"]) for alarm in result["alarms"]] == [
        (["s5"], "silent"),
        (["new"], "mean"),
    ]
    assert (result["streams"], result["retired"]) == (["s0", "s1", "s2", "s4", "new"], ["s5"])
    assert "retired" in (tmp_path / "page.html").read_text()


def test_a_damaged_state_never_gives_a_traceback(cron, tmp_path):
    random, n_refused = np.random.default_rng(0), 0
    for whole in (cron.state.read_bytes(), (STORED / "monitor-5.npz").read_bytes()):
        # Most of a zip archive is checked by its own sums, but not its directory at the end.
        for place in [*random.integers(len(whole), size=10), *random.integers(len(whole) - 3000, len(whole), size=30)]:
            cron.state.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
            try:
                assert Monitor.load(cron.state).streams == ["s0", "s1", "s2", "s4", "s5"]
            except InputError as error:
                n_refused += "state is damaged" in str(error)
    assert n_refused > 30


@pytest.mark.parametrize("name", ["monitor-5.npz", "monitor-6.npz"])
def test_a_state_with_a_shortened_array_is_refused(tmp_path, name):
    arrays = dict(np.load(STORED / name))
    arrays["state.watch.model.level.gain"] = arrays["state.watch.model.level.gain"][:2]
    np.savez(tmp_path / "edited.npz", **arrays)
    with pytest.raises(InputError, match="damaged"):
        Monitor.load(tmp_path / "edited.npz")


def test_a_failed_save_names_the_state(cron, monkeypatch):
    def no_room(descriptor):
        raise OSError(28, "No space left on device")

    before = cron.state.read_bytes()
    monkeypatch.setattr("os.fsync", no_room)
    with pytest.raises(OSError, match=f"cannot save the state.*No space.*{re.escape(str(cron.state))}"):
        cron.run(cron.lines)
    assert cron.state.read_bytes() == before


def troubled(form, seed):
    """Lines in Berlin's local time over its repeated hour, with a cycle, a running total that restarts, a unit, a
    newcomer, a stream that leaves, readings seconds apart in the long form, and bad lines after training."""
    random, n_rows = np.random.default_rng(0), 900
    start = datetime(2025, 10, 9, tzinfo=UTC)
    times = [
        (start + timedelta(hours=k)).astimezone(ZoneInfo("Europe/Berlin")).replace(tzinfo=None) for k in range(n_rows)
    ]
    rows = 50 + 8 * np.sin([[2 * np.pi * time.hour / 24] for time in times]) + random.standard_normal((n_rows, 5))
    rows[400:, 0] += 7
    rows[850:, 4] += 9
    rows[600:, 1] *= 1.3
    rows[:, 1] = np.concatenate([part.cumsum() for part in np.split(rows[:, 1], [100, 500])])
    rows[450:, 3] = rows[:350, 4] = np.nan
    names = ["load", "total", "size", "gone", "new"]
    random, table = np.random.default_rng(seed), [["time", "sensor", "value"] if form == "long" else ["time", *names]]
    for k, (time, row) in enumerate(zip(times, rows, strict=True)):
        cells = ["" if np.isnan(value) else f"{value:.3f}" for value in row]
        cells[2] = f"{row[2] * 20:.2f} MB" if row[2] < 50 else f"{row[2] / 50:.5f} GB"
        own = [[str(time), *cells]]
        if form == "long":
            own = [[str(time + timedelta(seconds=7 * j + k % 3)), names[j], cells[j]] for j in range(5) if cells[j]]
        if k > 310 and random.random() < 0.03:
            extra = list(own[0])
            place, cell = [
                (0, f"{2100 + k}-01-01 00:00:00"),
                (0, "?!"),
                (1, '"'),
                (1, "\0\0"),
                (0, str(times[k - 30])),
            ][random.integers(5 - (form == "long"))]
            extra[place] = cell
            own.insert(0, extra)
        if k > 310 and random.random() < 0.01:
            own[-1][-1] = "error"
        table += own
    return [",".join(cells) + "\n" for cells in table]


@pytest.fixture(scope="module")
def troubled_start(tmp_path_factory):
    folder = tmp_path_factory.mktemp("troubled")
    for form, words, n_lines in [("wide", QUICK, 306), ("long", QUICK + LONG, 1221)]:
        (folder / "data.csv").write_text("".join(troubled(form, 0)[:n_lines]))
        assert document(folder / "data.csv", *words, "--state", folder / form)["periods"] == [24]
    return folder


@pytest.mark.parametrize("version", [5, 6])
def test_a_stored_state_of_a_long_file_goes_on_with_its_report(tmp_path, version):
    # Saved with QUICK, LONG and --report in the middle of a row: 5 after 2,404 of these lines, and 6 after 2,003.
    content, expected = {5: (lines(eventful(), "long"), "s1 s2 s3 s4"), 6: (troubled("long", 0), "total new")}[version]
    (tmp_path / "data.csv").write_text("".join(content))
    shutil.copy(STORED / f"monitor-{version}-long.npz", tmp_path / "state")
    found = alarms(tmp_path / "data.csv", "--state", tmp_path / "state", "--report", tmp_path / "page.html")
    assert [alarm["streams"][0] for alarm in found] == expected.split()
    assert {5: "2024-01-15", 6: "2025-10-25"}[version] in (tmp_path / "page.html").read_text()


@settings(max_examples=5, phases=[Phase.generate])
@given(
    st.sampled_from(["wide", "long"]),
    st.integers(0, 1000),
    st.lists(st.tuples(st.floats(0.36, 1), st.sampled_from(["grown", "trimmed", "rotated"])), max_size=5),
    st.sampled_from([0, 2]),
)
def test_runs_give_the_alarms_of_one_pass_whatever_the_troubles(troubled_start, form, seed, cuts, wait):
    content = troubled(form, seed)
    # One run always ends within the repeated hour.
    in_the_hour = max(k for k, line in enumerate(content) if line.startswith("2025-10-26 02:00"))
    ends = sorted([(round(share * len(content)), how) for share, how in cuts] + [(in_the_hour, "grown")])
    with tempfile.TemporaryDirectory() as folder:
        whole = Cron(troubled_start, Path(folder), form).run(content, "--wait", wait)
        cron, runs, first, done = Cron(troubled_start, Path(folder), form), [], 1, 306
        for end, how in [*ends, (len(content), "grown")]:
            first = {"grown": first, "trimmed": max(first, done - 83), "rotated": done if runs else 1}[how]
            runs.append(cron.run(content[:1] + content[first:end], "--wait", wait))
            done = end
    assert [alarm for run in runs for alarm in run["alarms"]] == whole["alarms"]
    assert sum(run["rows_skipped"] for run in runs) == whole["rows_skipped"] > 0
    assert {"load", "total", "gone", "new"} <= {alarm["streams"][0] for alarm in whole["alarms"]}
    assert (runs[-1]["retired"], runs[-1]["threshold"]) == (["gone"], whole["threshold"])
