"""hcwatch monitor --state: runs on a growing file, on new rows alone, at once, and killed."""

import gzip
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from monitoring import LONG, NAMES, QUICK, STORED, alarms, eventful, lines, output, time_of
from project import HCWATCH

from hcwatch import Monitor
from hcwatch.errors import InputError

WORDS = {"wide": QUICK, "untimed": QUICK, "long": QUICK + LONG}


def n_lines(form, n_rows):
    return len(lines(eventful()[:n_rows], form))


class Case:
    """A file's lines, the alarms of one pass, and a state that has seen 310 rows."""

    def __init__(self, folder, form):
        self.lines, self.words, self.seen = lines(eventful(), form), WORDS[form], n_lines(form, 310)
        file, self._state = folder / "data.csv", folder / "state"
        file.write_text("".join(self.lines))
        self.alarms = alarms(file, *self.words)
        file.write_text("".join(self.lines[: self.seen]))
        assert alarms(file, *self.words, "--state", self._state) == []

    def start_in(self, folder):
        """The file, and the command's arguments."""
        file, state = Path(folder) / "data.csv", Path(folder) / "state"
        file.write_text("".join(self.lines))
        shutil.copy(self._state, state)
        return file, [file, *self.words, "--state", state]


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    return {form: Case(tmp_path_factory.mktemp(form), form) for form in WORDS}


@pytest.fixture
def wide(cases):
    return cases["wide"]


def test_one_pass_finds_each_event_in_each_form(cases):
    for case in cases.values():
        found = [(alarm["streams"], alarm["changes"][0]["kind"]) for alarm in case.alarms]
        assert found == [(["s0"], "mean"), (["s1"], "silent"), (["s2"], "stuck"), (["s3"], "mean"), (["s4"], "mean")]


@settings(max_examples=30)
@given(st.sampled_from(list(WORDS)), st.lists(st.floats(0, 1), max_size=5), st.booleans())
def test_any_split_of_a_growing_file_gives_the_alarms_of_one_pass(cases, form, shares, packed):
    case = cases[form]
    text, seen = "".join(case.lines).encode(), len("".join(case.lines[: case.seen]))
    with tempfile.TemporaryDirectory() as folder:
        (file, words), found = case.start_in(folder), []
        for share in [*sorted(shares), 1]:
            part = text[: seen + round(share * (len(text) - seen))]  # mostly in the middle of a line
            file.write_bytes(gzip.compress(part) if packed else part)
            found += alarms(*words)
        # The last row of the long file lacks the silent sensor, so it waits; it has no alarm.
        assert found == case.alarms
        assert output(*words) == ""


@given(st.sampled_from(["wide", "long"]), st.lists(st.floats(0, 1), max_size=4), st.booleans())
@pytest.mark.slow
def test_files_of_only_the_new_lines_give_the_alarms_of_one_pass(cases, form, shares, with_header):
    case = cases[form]
    ends = [case.seen + round(share * (len(case.lines) - case.seen)) for share in [*sorted(shares), 1]]
    with tempfile.TemporaryDirectory() as folder:
        (file, words), found = case.start_in(folder), []
        for start, end in zip([case.seen, *ends], ends, strict=False):
            file.write_text("".join(case.lines[:with_header] + case.lines[start:end]))
            found += alarms(*words)
        assert found == case.alarms


def test_a_window_that_overlaps_the_old_rows_is_taken_from_the_first_new_one(wide, tmp_path):
    file, words = wide.start_in(tmp_path)
    file.write_text("".join(wide.lines[:1] + wide.lines[250:]))
    assert alarms(file, *words[-2:]) == wide.alarms


REWRITES = {
    "a value in training": lambda old: [*old[:5], old[5].replace(",0,", ",1,"), *old[6:]],
    "a watched value": lambda old: [*old[:305], old[305].replace(",0,", ",1,"), *old[306:]],
    "a row less": lambda old: old[:100] + old[101:],
    "cut short": lambda old: old[:200],
}


@pytest.mark.parametrize("form", ["wide", "untimed"])
@pytest.mark.parametrize("rewrite", REWRITES)
def test_a_rewritten_file_is_refused_and_the_state_is_kept(cases, tmp_path, form, rewrite):
    case = cases[form]
    file, words = case.start_in(tmp_path)
    before = words[-1].read_bytes()
    file.write_text("".join(REWRITES[rewrite](case.lines)))
    with pytest.raises(InputError, match="rewritten"):
        alarms(*words)
    assert words[-1].read_bytes() == before


@pytest.mark.parametrize(
    "option",
    [
        ["--arl", 900],
        ["--train", 305],
        ["--direction", "up"],
        ["--procedure", "ssbh"],
        ["--kind", "s0=variance"],
        ["--period", 24],
        ["--exclude", "s0"],
        ["--columns", "s0,s1"],
    ],
    ids=lambda option: option[0],
)
def test_options_that_contradict_the_state_are_named(wide, tmp_path, option):
    with pytest.raises(InputError, match=f"contradict the state.*{option[0]}"):
        alarms(*wide.start_in(tmp_path)[1], *option)


def test_a_file_that_is_no_state_is_left_alone(wide, tmp_path):
    words = wide.start_in(tmp_path)[1]
    words[-1].write_text("notes")
    with pytest.raises(InputError, match="state"):
        alarms(*words)
    assert words[-1].read_text() == "notes"


def test_the_exit_status_tells_of_an_alarm(wide, tmp_path):
    words = [*wide.start_in(tmp_path)[1], "--exit-code"]
    with pytest.raises(SystemExit, match="3"):
        output(*words)
    assert output(*words) == ""


def command(words):
    return [*HCWATCH, "monitor", *map(str, words), "--json"]


def test_runs_at_once_report_each_alarm_once(wide, tmp_path):
    words = wide.start_in(tmp_path)[1]
    runs = [subprocess.Popen(command(words), stdout=subprocess.PIPE) for _ in range(3)]
    assert [alarm for run in runs for alarm in json.loads(run.communicate()[0])["alarms"]] == wide.alarms
    assert alarms(*words) == []


KILL_AT = """
import os, signal, sys
from hcwatch import cli
from hcwatch.cli.monitor_output import Output
owner, name = {"an alarm": (Output, "alarm"), "writing": (os, "fsync"), "renamed": (os, "replace")}[sys.argv.pop(1)]
work = getattr(owner, name)
setattr(owner, name, lambda *arguments: (work(*arguments), os.kill(os.getpid(), signal.SIGKILL)))
cli.main()
"""


@pytest.mark.parametrize("moment", ["an alarm", "writing", "renamed"])
def test_a_killed_run_loses_no_alarm_and_no_state(wide, tmp_path, moment):
    words = wide.start_in(tmp_path)[1]
    killed = subprocess.run(
        [sys.executable, "-c", KILL_AT, moment, "monitor", *map(str, words), "--json"], capture_output=True, text=True
    )
    printed = [json.loads(line.lstrip(",")) for line in killed.stdout.splitlines() if '"changes"' in line]
    assert killed.returncode == -9
    assert printed == (wide.alarms[:1] if moment == "an alarm" else wide.alarms)
    assert alarms(*words) == ([] if moment == "renamed" else wide.alarms)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "state", "state.lock"]


@pytest.mark.parametrize("form", ["wide", "long"])
def test_standard_input_goes_on_from_a_state(cases, tmp_path, form):
    case, found = cases[form], []
    words = case.start_in(tmp_path)[1]
    middle = n_lines(form, 425) - (form == "long")
    for part in (case.lines[:middle], case.lines[:1] + case.lines[middle:]):
        run = subprocess.run(command(["-", *words[1:]]), input="".join(part), capture_output=True, text=True)
        found += json.loads(run.stdout)["alarms"]
    assert found == case.alarms


@pytest.mark.filterwarnings("ignore:Watched only")
def test_states_pass_between_python_and_the_command(wide, tmp_path):
    (file, words), rows, times = wide.start_in(tmp_path), eventful(), [*map(time_of, range(700))]
    expected = [alarm["row"] for alarm in wide.alarms]
    assert [alarm.row for alarm in Monitor.load(words[-1]).update(rows[310:])] == expected
    monitor = Monitor(rows[:300], names=NAMES, times=times[:300], arl=2000, window=20, first_row=300)
    monitor.update(rows[300:400], times[300:400])
    monitor.save(words[-1])
    assert [alarm["row"] for alarm in alarms(file, *words[-2:])] == expected[1:]


def test_the_command_goes_on_from_a_state_of_format_1(tmp_path):
    rows = np.random.default_rng(1).standard_normal((400, 12))
    rows[60:, 3] += 4
    rows[250:, 8] -= 4
    (tmp_path / "data.csv").write_text("".join(lines(rows, "untimed", [f"s{k}" for k in range(12)])))
    shutil.copy(STORED / "monitor-1.npz", tmp_path / "state")
    (alarm,) = alarms(tmp_path / "data.csv", "--state", tmp_path / "state", "--report", tmp_path / "page.html")
    assert (alarm["row"], alarm["streams"]) == (251, ["s8"])
    assert alarms(tmp_path / "data.csv", "--state", tmp_path / "state") == []


def test_a_state_of_format_3_opens_and_goes_on(wide, tmp_path):
    # Saved by the command with QUICK, on the first 500 rows of eventful(), while s2 had begun to hold its value.
    words = wide.start_in(tmp_path)[1]
    shutil.copy(STORED / "monitor-3.npz", words[-1])
    found = alarms(*words, "--report", tmp_path / "page.html")
    assert [(alarm["streams"], alarm["start_row"]) for alarm in found] == [(["s2"], 490), (["s3"], 560), (["s4"], 630)]
    assert "5 alarms" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize("procedure", ["multiscale", "xs", "cws", "mei", "adaptive"])
def test_each_procedures_state_of_format_4_goes_on_as_the_release_did(procedure, tmp_path):
    """Commit 36ed894 trained on 150 of these rows, saved after 200, and then found what expected.json holds."""
    rows = np.random.RandomState(1).standard_normal((260, 4))
    rows[:, 1:] += 2 * rows[:, :1]
    rows[215:, 2] += 5
    expected = json.loads((STORED / "monitors-4" / "expected.json").read_text())[procedure]
    Monitor.load(STORED / "monitors-4" / f"{procedure}.npz").save(tmp_path / "migrated")
    scan = Monitor.load(tmp_path / "migrated").scan(rows[200:])
    assert [[alarm.row, alarm.streams] for alarm in scan.alarms] == expected["alarms"]
    np.testing.assert_allclose(scan.statistic[:12, 0], expected["statistic"], rtol=1e-4)


@pytest.mark.parametrize("version", [5, 6, 7, 8])
def test_a_state_of_a_recent_format_opens_and_goes_on(wide, tmp_path, version):
    # Saved by the command with QUICK, on the first 500 rows of eventful().
    words = wide.start_in(tmp_path)[1]
    shutil.copy(STORED / f"monitor-{version}.npz", words[-1])
    found = alarms(*words, "--report", tmp_path / "page.html")
    assert [alarm["streams"] for alarm in found] == [["s2"], ["s3"], ["s4"]]
    assert (tmp_path / "page.html").read_text().count('<section class="alarm"') == 5


def test_a_users_procedure_is_resumed_and_an_edit_to_it_is_refused(wide, tmp_path):
    (file, words), own = wide.start_in(tmp_path), tmp_path / "smooth.py"
    own.write_text(re.findall(r"```python\n(.*?)```", (STORED.parents[1] / "docs/extending.md").read_text(), re.S)[1])
    words = [*words, "--arl", 500, "--procedure", own, "--parameter", "weight=0.2"]
    (tmp_path / "state").unlink()
    whole = alarms(file, *QUICK, *words[-6:])
    assert any(350 <= alarm["row"] < 360 and alarm["streams"] == ["s0"] for alarm in whole)
    file.write_text("".join(wide.lines[:352]))
    first = alarms(*words)
    file.write_text("".join(wide.lines))
    assert first + alarms(*words) == whole
    own.write_text(own.read_text().replace("max()", "sum()"))
    with pytest.raises(InputError, match="smooth"):
        alarms(*words)


@pytest.mark.slow
def test_the_cron_recipe(wide, tmp_path):
    manual = (STORED.parents[1] / "docs/monitor.md").read_text()
    recipe = re.search(r"```cron\n.*\n(?:\S+ ){5}(.*)\n```", manual)[1]
    (tmp_path / "plant").mkdir()
    (tmp_path / ".local").mkdir()
    (tmp_path / ".local/bin").symlink_to(Path(sys.executable).parent)
    rows = np.random.default_rng(0).standard_normal((1200, 6))
    rows[1100:, 2] = np.nan
    # Cron gives a bare environment; the caches are kept for speed.
    environment = {key: value for key, value in os.environ.items() if key == "HCWATCH_CACHE"}
    environment |= {"HOME": str(tmp_path), "PATH": "/usr/bin:/bin"}
    environment |= {"XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache"))}
    mails = []
    for n_rows in (1050, 1090, 1200, 1200):
        (tmp_path / "plant/sensors.csv").write_text("".join(lines(rows[:n_rows])))
        run = subprocess.run(["sh", "-c", recipe], cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert run.returncode == 0, run.stderr
        mails.append(run.stdout + run.stderr)
    assert (mails[0], mails[1], mails[3]) == ("", "", "")
    assert "s2  silent" in mails[2]
    assert "1 alarm" in (tmp_path / "plant/report.html").read_text()


def test_an_arl_given_as_a_time(wide, tmp_path):
    # The rows are an hour apart. The state of format 4 was saved with these options on 500 rows of eventful().
    file, options = wide.start_in(tmp_path)[0], ["--train", 300, "--window", 20]
    in_rows, as_a_time = (json.loads(output(file, *options, "--arl", arl, "--json")) for arl in ("2.016e3", "12w"))
    assert as_a_time == in_rows
    assert as_a_time["arl"] == 12 * 7 * 24
    words = [tmp_path / "whole.csv", "--state", tmp_path / "timed.npz"]
    words[0].write_text("".join(wide.lines))
    shutil.copy(STORED / "monitor-4.npz", words[-1])
    with pytest.raises(InputError, match="--arl is 30d, and was 7,257,600 s"):
        output(*words, "--arl", "30d")
    assert [alarm["streams"] for alarm in alarms(*words, "--arl", "84d")] == [["s2"], ["s3"], ["s4"]]
    assert alarms(*words, "--arl", 2016) == []
