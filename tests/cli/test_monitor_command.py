"""hcwatch monitor, on generated data and on public data."""

import json
import os
import select
import subprocess
from pathlib import Path

import polars as pl
import pytest
from monitoring import alarms, output
from project import HCWATCH

PUBLIC = Path(os.environ.get("HCWATCH_DATA", ""))
needs_public_data = pytest.mark.skipif(not os.environ.get("HCWATCH_DATA"), reason="HCWATCH_DATA is not set")


def monitor(*words, **options):
    return subprocess.run([*HCWATCH, "monitor", *map(str, words)], capture_output=True, text=True, **options)


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    path = tmp_path_factory.mktemp("example") / "sensors.csv"
    path.write_bytes(subprocess.check_output([*HCWATCH, "example"]))
    return path


def test_the_readme_example_in_words_json_and_a_picture(example, tmp_path):
    (alarm,) = alarms(example, "--train", 500)
    assert 700 <= alarm["row"] < 720
    assert set(alarm["streams"]) <= {"s07", "s21", "s34"}
    assert example.read_text().splitlines()[1 + alarm["row"]].startswith(alarm["time"][:16])
    run = monitor(example, "--train", 500, "--plot", tmp_path / "run.png")
    assert f"Alarm at row {alarm['row']}" in run.stdout
    assert "5,000 rows, about 29.8 weeks" in run.stdout
    assert "times the promised rate, with a 95 % interval" in run.stdout
    assert "Calibrating" not in run.stderr
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_standard_input_gets_its_alarm_at_once_and_an_error_ends_the_document(example):
    lines = example.read_bytes().splitlines(keepends=True)
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    words = ["monitor", "-", "--train", "500", "--json", "--strict"]
    with subprocess.Popen([*HCWATCH, *words], bufsize=0, **pipes) as process:
        for line in lines[:730]:
            process.stdin.write(line)
        early = b""
        while b"start_row" not in early:
            assert select.select([process.stdout], [], [], 300)[0]
            early += (line := process.stdout.readline())
            assert line
        rest, errors = process.communicate(b"2030-01-01,1\n")
    document = json.loads(early + rest)
    assert document["alarms"] == alarms(example, "--train", 500)
    assert process.returncode == 2
    assert "line 731 has 2 fields" in document["error"]
    assert document["error"] in errors.decode()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent.csv", "--train", 50], "absent.csv: No such file"),
        (["sensors.csv", "--train", 5000], "leaves none to watch"),
        (["sensors.csv", "--train-until", "soon"], "not a time"),
        (["sensors.csv", "--train", 500, "--kind", "s01=poisson"], "'s01' is"),
        (["sensors.csv", "--train", 500, "--period", "1y"], "two cycles"),
        (["sensors.csv", "--train", 500, "--plot", "x.gif"], "--plot"),
    ],
)
def test_bad_input_exits_with_2(example, words, message):
    run = monitor(*words, cwd=example.parent)
    assert (run.returncode, run.stdout) == (2, "")
    assert message in run.stderr
    assert "Traceback" not in run.stderr


@needs_public_data
@pytest.mark.parametrize("fault", [1, 4, 6])
@pytest.mark.slow
def test_tennessee_eastman(fault):
    folder = PUBLIC / "tennessee-eastman"
    first = alarms(folder / f"d0{fault}_te.dat", "--baseline", folder / "d00_te.dat")[0]
    assert 160 <= first["row"] <= 170
    assert fault != 4 or first["streams"][0] == "50"


@needs_public_data
@pytest.mark.slow
def test_us_weekly_deaths(tmp_path):
    deaths = pl.read_csv(PUBLIC / "us_weekly_deaths.csv", infer_schema_length=None)
    excess = pl.col("total_deaths").sqrt() - pl.col("expected_deaths").sqrt()
    deaths.with_columns(excess=excess).write_csv(tmp_path / "deaths.csv")
    long = ["--time-column", "end_date", "--stream-column", "region_code", "--value-column", "excess"]
    first = alarms(tmp_path / "deaths.csv", *long, "--train-until", "2019-06-30", "--arl", 1000)[0]
    assert "2020-03-01" <= first["time"] <= "2020-04-04"
    assert {"NY", "NJ"} <= set(first["streams"])


@needs_public_data
@pytest.mark.slow
def test_chicago_rail():
    document = json.loads(output(PUBLIC / "chicago_rail.csv", "--train", 1100, "--json"))
    assert 7 in document["periods"]
    for first, last in [("2013-03-04", "2013-03-07"), ("2013-04-29", "2013-05-02")]:
        (alarm,) = (alarm for alarm in document["alarms"] if first <= alarm["time"] <= last)
        assert set(alarm["streams"]) == {"Quincy_Wells", "Washington_Wells"}
    assert not any(alarm["time"][5:10] >= "12-22" for alarm in document["alarms"])
