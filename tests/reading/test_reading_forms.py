"""Wide and long tables, packed, in workbooks, with serial dates and on pipes."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import tracemalloc
import zipfile
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from monitoring import NAMES, lines, time_of

from hcwatch.errors import InputError
from hcwatch.reading import long_lines, packed
from hcwatch.reading.batches import Lead, joined
from hcwatch.reading.layout import Layout
from hcwatch.reading.packed import zstd
from hcwatch.reading.sheets import Sheet

VALUES = np.random.default_rng(0).normal(100, 10, (60, 6)).round(7)
VALUES[4, 1] = np.nan
TIMES = [*map(time_of, range(60))]
LAYOUTS = {"wide": {}, "long": {"time_column": "time", "stream_column": "sensor", "value_column": "value"}}


@pytest.fixture
def read(tmp_path):
    def names_and_batch(content, **layout):
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        sheet = Sheet(str(tmp_path / "data"), Layout(**layout), 19, lead=Lead(20))
        return sheet.names, joined(list(sheet.batches))

    return names_and_batch


def text(form):
    return "".join(lines(VALUES, form)).encode()


def frame(form):
    return pl.read_csv(text(form), try_parse_dates=True)


def serial(form):
    return frame(form).with_columns((pl.col("time") - datetime(1899, 12, 30)) / timedelta(days=1))


def zipped(content, names=("data.csv",)):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, content)
    return file.getvalue()


def workbook(**tables):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        book.add_worksheet("notes").write_column(0, 0, ["Plant 4", "exported", 2024])
        for name, table in tables.items():
            sheet = book.add_worksheet(name)
            sheet.write(0, 0, "Hourly readings")
            table.write_excel(book, sheet, position="B3")
    return file.getvalue()


def parquet(table):
    table.write_parquet(file := io.BytesIO())
    return file.getvalue()


FORMS = {
    "gz": lambda form: gzip.compress(text(form)),
    "gz in two members": lambda form: gzip.compress(text(form)[:500]) + gzip.compress(text(form)[500:]),
    "zst": lambda form: zstd.compress(text(form)),
    "bz2": lambda form: bz2.compress(text(form)),
    "xz": lambda form: lzma.compress(text(form)),
    "zip": lambda form: zipped(text(form)),
    "packed UTF-16": lambda form: gzip.compress(text(form).decode().encode("utf-16")),
    "packed Parquet": lambda form: gzip.compress(parquet(frame(form))),
    "workbook": lambda form: workbook(data=frame(form)),
    "workbook with serial dates": lambda form: workbook(data=serial(form)),
    "serial dates": lambda form: serial(form).write_csv(),
    "serial dates, rounded": lambda form: serial(form).with_columns(pl.col("time").round(5)).write_csv(),
    "serial dates, decimal commas": lambda form: serial(form).write_csv(separator=";", decimal_comma=True),
    "serial dates in Parquet": lambda form: parquet(serial(form)),
    "a header that ends in delimiters": lambda form: text(form).replace(b"\n", b",,\n", 1),
    "date and time of day apart": lambda form: text(form).replace(b" ", b",").replace(b"time,", b"time,clock,"),
}


@pytest.mark.parametrize("form", LAYOUTS)
@pytest.mark.parametrize("saved", FORMS)
def test_every_form_gives_the_same_rows(read, form, saved):
    names, batch = read(FORMS[saved](form), **LAYOUTS[form])
    assert (names, batch.times) == (NAMES, TIMES)
    np.testing.assert_array_equal(batch.values, VALUES)


@pytest.mark.parametrize("order", [["time", "value", "sensor"], ["sensor", "time", "value"]])
@pytest.mark.parametrize("codes", [["AM", "CET", "NY", "PM", "UTC", "Z"], ["01", "02", "03", "10", "11", "12"]])
def test_a_streams_code_is_not_part_of_the_time(read, order, codes):
    table = pl.read_csv("".join(lines(VALUES.round(), "long", codes)).encode(), infer_schema=False).select(order)
    names, batch = read(table.write_csv(), **LAYOUTS["long"])
    assert (names, batch.times) == (codes, TIMES)


def test_a_header_with_more_names_than_fields_keeps_them_if_they_line_up(read):
    assert read(text("wide").replace(b"\n", b",comment\n", 1))[0] == NAMES
    with pytest.raises(InputError, match="8 fields, and the rows have 7"):
        read(b"id," + text("wide"))


def test_a_sheet_is_chosen_by_name_or_number(read):
    content = workbook(first=frame("wide"), second=frame("wide").head(30))
    assert [len(read(content, sheet=sheet)[1].times) for sheet in (None, "Second", "3")] == [60, 30, 30]
    with pytest.raises(InputError, match="'notes', 'first'"):
        read(content, sheet="third")


def test_serial_numbers_can_be_kept_as_numbers(read):
    assert read(serial("wide").write_csv(), serial_dates=False)[1].times[0] == 45292


BAD = {
    "truncated": lambda: gzip.compress(text("wide"))[:-200],
    "damaged": lambda: lzma.compress(text("wide"))[:100] + bytes(500),
    "holds 2 files": lambda: zipped(text("wide"), ["a.csv", "b.csv"]),
    "workbook is truncated": lambda: workbook(data=frame("wide"))[:-200],
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_package_is_named(read, message):
    with pytest.raises(InputError, match=message):
        read(BAD[message]())


@pytest.mark.parametrize("pack", [gzip.compress, zstd.compress, bz2.compress, lzma.compress, zipped])
def test_a_file_that_unpacks_past_the_limit_is_refused(read, monkeypatch, pack):
    monkeypatch.setattr(packed, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(pack(text("wide")))


def test_a_stray_cell_far_away_is_refused_before_it_takes_the_memory(read):
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, 1)
        sheet.write(1_000_000, 16_000, 1)
    with pytest.raises(InputError, match="spans over"):
        read(file.getvalue())


@pytest.mark.parametrize("on_a_pipe", [False, True])
def test_a_long_table_in_time_order_is_not_held(tmp_path, monkeypatch, on_a_pipe):
    monkeypatch.setattr(long_lines, "_LINES_AHEAD", 1000)
    monkeypatch.setattr(packed, "_PIECE_BYTES", 2**14)
    path, peaks = tmp_path / "long.csv", []
    for n_times in (2000, 8000):
        path.write_text("time,sensor,value\n" + "".join(f"{k // 2},s{k % 2},{k % 7}\n" for k in range(2 * n_times)))
        with subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as cat:
            monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(cat.stdout))
            tracemalloc.start()
            sheet = Sheet("-" if on_a_pipe else str(path), Layout(**LAYOUTS["long"]), 19, lead=Lead(20))
            assert sum(len(batch.times) for batch in sheet.batches) == n_times
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]
