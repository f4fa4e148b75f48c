"""Files as people save them give the same numbers, or an error that names the cause."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hcwatch.errors import InputError
from hcwatch.monitor.files.source import with_baseline, with_leading_rows
from hcwatch.reading.batches import Lead, joined
from hcwatch.reading.cells import to_float
from hcwatch.reading.layout import Layout
from hcwatch.reading.sheets import Sheet

NAMES = ["température", "flow", "count"]
DAYS = [date(2024, 1, 1) + timedelta(k) for k in range(30)]
VALUES = (np.random.default_rng(0).normal([0, 1200, 5], [1, 100, 2], (30, 3))).round(2)
VALUES[4, 1] = np.nan


def text(delimiter=",", number="{:.2f}".format, day=date.isoformat, missing="", end="\n"):
    rows = [
        [day(d), *(missing if np.isnan(x) else number(x) for x in row)] for d, row in zip(DAYS, VALUES, strict=True)
    ]
    return "".join(delimiter.join(row) + end for row in [["date", *NAMES], *rows])


def german(x):
    return f"{x:,.2f}".translate(str.maketrans(",.", ".,"))


@pytest.fixture
def read(tmp_path):
    def sheet_and_batch(content, **layout):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        sheet = Sheet(str(path), Layout(**layout), 19)
        return sheet, joined(list(sheet.batches))

    return sheet_and_batch


SAME = {
    "clean": text(),
    "tabs": text("\t"),
    "spaces": text("   ", missing="NA"),
    "semicolons and decimal commas": text(";", german, lambda day: day.strftime("%d.%m.%Y")),
    "quoted thousands": text(number='"{:,.2f}"'.format),
    "byte-order mark and CRLF": text(end="\r\n").encode("utf-8-sig"),
    "CR": text(end="\r"),
    "UTF-16": text("\t").encode("utf-16"),
    "UTF-16 without a mark": text().encode("utf-16-be"),
    "Windows-1252": text().encode("cp1252"),
    "title and footnote": "Plant 4, daily\n\nExported,2024-02-01,,\n" + text() + ",,,\nSource: meters,,,\n",
    "a total": text() + "Grand total,1,2,3\n",
    "units": text().replace("\n", "\nday,C,l/s,n\n", 1),
    "blank rows": text(end="\n\n"),
    "trailing delimiter": text(end=",\n"),
    "comment": "# made by logger 7\n" + text().replace("\n2024-01-09", "\n# restarted at 9\n2024-01-09"),
    "header again": text().replace("2024-01-09", f"date,{','.join(NAMES)}\n2024-01-09"),
    "month first": text(day=lambda day: f"{day.month}/{day.day}/{day.year}", missing="#N/A"),
    "day first": text(day=lambda day: day.strftime("%d/%m/%y"), missing="-"),
    "month names": text(day=lambda day: day.strftime('"%b %d, %Y"'), missing="null"),
    "compact dates": text(day=lambda day: day.strftime("%Y%m%d")),
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_table_however_it_is_saved(read, form):
    sheet, batch = read(SAME[form])
    assert sheet.names == NAMES
    assert [*map(sheet.clock.spell, batch.times)] == [*map(date.isoformat, DAYS)]
    np.testing.assert_array_equal(batch.values, VALUES)


def test_parquet_wide_and_long(read, tmp_path):
    wide = pl.DataFrame(VALUES, NAMES).fill_nan(None).with_columns(date=pl.Series(DAYS))
    wide.write_parquet(tmp_path / "wide")
    np.testing.assert_array_equal(read((tmp_path / "wide").read_bytes())[1].values, VALUES)
    long = wide.unpivot(index="date").drop_nulls().sample(fraction=1, shuffle=True, seed=1)
    long.write_parquet(tmp_path / "long")
    for content in (tmp_path / "long").read_bytes(), long.write_csv():
        sheet, batch = read(content, time_column="DATE", stream_column="variable", value_column="value")
        np.testing.assert_array_equal(batch.values[:, [*map(sheet.names.index, NAMES)]], VALUES)


@pytest.mark.parametrize(
    ("first_line", "names"),
    [("", "012"), ("# a b c\n", "abc"), ("0 1 2\n", "012"), ("7 8 9\n", "789"), ("x y\n", "0xy")],
)
def test_headers_without_dates(read, first_line, names):
    sheet, batch = read(first_line + "\n".join(" ".join(map(str, row)) for row in VALUES))
    assert sheet.names == list(names)
    np.testing.assert_array_equal(batch.values, VALUES)


def test_one_column_and_chosen_columns(read):
    assert read("x\n1,5\n2,25\n-3\n", delimiter=";")[1].values.ravel().tolist() == [1.5, 2.25, -3]
    assert read(text(), columns=("count", "flow"))[0].names == ["flow", "count"]
    assert read(text(), exclude=("flow",))[0].names == ["température", "count"]


def test_a_column_of_text_is_left_out_with_a_note(read):
    sheet, _ = read(text(end=",ok\n"))
    assert sheet.names == NAMES
    assert "'ok'" in sheet.notes[0]


LINES = text().splitlines(keepends=True)
LONG = {"time_column": "t", "stream_column": "s", "value_column": "v"}


@pytest.mark.parametrize(
    ("content", "layout", "message"),
    [
        ("", {}, "empty"),
        (LINES[0], {}, "no rows"),
        (b"PK\x03\x04rest", {}, "workbook"),
        (b"PAR1 and no more", {}, "truncated"),
        (bytes(range(256)) * 9, {}, "not a text table"),
        (text().replace(f"{VALUES[7, 2]:.2f}", "broken"), {}, "line 9, column 'count': 'broken' is not a number"),
        ("t,v\n2024-01-01,x\n2024-01-02,1\n2024-01-03,2\n", {}, "line 2, column 'v': 'x'"),
        ("".join([*LINES[:5], *LINES[4:]]), {}, "line 6.*duplicate"),
        ("".join([LINES[0], *LINES[:0:-1]]), {}, "line 3.*out of order"),
        (text() + "2024-02-01,1\n", {}, "line 32 has 2 fields"),
        (text() + "later,1,2,3\n", {}, "line 32.*not a time"),
        ("date,x\n01/02/2024,1\n01/03/2024,2\n", {}, "--date-order"),
        ("a;b\n1,234;5\n2,345;6\n", {}, "--decimal"),
        ("a,a\n1.5,2\n2.5,3\n", {}, "more than one column named 'a'"),
        (text(), {"columns": ("flw",)}, "Did you mean 'flow'"),
        (text(), {"encoding": "ascii"}, "not ascii"),
        (text(), {"encoding": "rot13"}, "not a known text encoding"),
        ("t,s,v\n1,a,1\n2,a,2\n1,a,3\n", LONG, "lines 2 and 4 are duplicates"),
        ("t,s,v\n1,a,1\n", {"stream_column": "s"}, "long file needs"),
    ],
)
def test_refusals(read, content, layout, message):
    with pytest.raises(InputError, match=message):
        read(content, **layout)


def test_training_ends_with_the_given_day_and_baselines_match_by_name(tmp_path):
    file, other = tmp_path / "file.csv", tmp_path / "other.csv"
    file.write_text(text(day=lambda day: f"{day} 08:00"))
    assert len(with_leading_rows(str(file), Layout(), Lead(None, "2024-01-21")).training.times) == 21
    with pytest.raises(InputError, match="leaves none"):
        with_leading_rows(str(file), Layout(), Lead(30))
    pl.DataFrame(VALUES, NAMES).select(NAMES[::-1]).write_csv(other)
    np.testing.assert_array_equal(with_baseline(str(file), Layout(), str(other)).training.values, VALUES)
    pl.DataFrame(VALUES, NAMES).drop("flow").write_csv(other)
    with pytest.raises(InputError, match="lacks the columns 'flow'"):
        with_baseline(str(file), Layout(), str(other))


@given(st.floats(-1e12, 1e12))
def test_numbers_survive_their_spellings(x):
    assert to_float(repr(x), ".") == to_float(repr(x).replace(".", ",").replace("-", "\u2212"), ",") == x
    assert to_float(german(x), ",") == to_float(f"{x:,.2f}", ".") == round(x, 2)


@given(st.text(',;\t "\r\n#.-/:0123456789eaN\x00é', max_size=80))
def test_any_text_is_read_or_refused_in_words(tmp_path_factory, content):
    path = tmp_path_factory.mktemp("fuzz") / "data"
    path.write_text(content, encoding="utf-8")
    try:
        sheet = Sheet(str(path), Layout(), 19)
        assert joined(list(sheet.batches)).values.shape[1] == len(sheet.names)
    except InputError as error:
        assert str(error)
