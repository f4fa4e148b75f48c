"""Exports as they come, and files that are easy to misread."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from hcwatch.errors import InputError
from hcwatch.reading.batches import Lead, joined
from hcwatch.reading.clock import as_date
from hcwatch.reading.layout import Layout
from hcwatch.reading.packed import zstd
from hcwatch.reading.sheets import Sheet

VALUES = np.random.default_rng(0).normal(100, 10, (40, 2)).round(3)
TIMES = [datetime(2025, 1, 6, tzinfo=UTC) + timedelta(minutes=k) for k in range(40)]
LONG = {"time_column": "t", "stream_column": "s", "value_column": "v"}


@pytest.fixture
def read(tmp_path):
    def sheet_and_batch(content, **layout):
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        sheet = Sheet(str(tmp_path / "data"), Layout(**layout), 19)
        return sheet, joined(list(sheet.batches))

    return sheet_and_batch


def table(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [header, *rows])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["43.7%", "5 %", "0"], [43.7, 5, 0]),
        (["900 MiB", "1.5 GiB", "512KiB", "0 B"], [900, 1536, 0.5, 0]),
        (["0 B", "2 kB", "1.5 MB", "500 B"], [0, 2, 1500, 0.5]),
        (["219 ms", "1.5 s", "800 µs", "2 min", "7"], [219, 1500, 0.8, 120_000, 7]),
        (["30s", "2m", "1h"], [30, 120, 3600]),
        (["900", "1.2k", "3 M", "2Ki"], [900, 1200, 3e6, 2048]),
        (["1.2K req/s", "950 req/s"], [1.2, 0.95]),
        (["5 Mb/s", "900 kb/s", "1 Gbit/s"], [5, 0.9, 1000]),
        (["-3.5 °C", "\u22122 °C"], [-3.5, -2]),
        (['"$1,200.50"', "($45.10)", "-$3", "$(7)", "$2k"], [1200.5, -45.1, -3, -7, 2000]),
        (["12.5", "(12.5)", '"(1,200.5)"', "3.5-"], [12.5, -12.5, -1200.5, -3.5]),
        (['"1.200,50 €"', '"-3,25 €"'], [1200.5, -3.25]),
    ],
)
@pytest.mark.parametrize("form", ["timed", "alone", "long"])
def test_units_and_accounting_negatives(read, cells, values, form):
    rows = list(zip(TIMES, cells * 20, strict=False))
    if form == "long":
        content = table("tsv", [line for time, cell in rows for line in [(time, "a", cell), (time, "b", "3 W")]])
    else:
        content = table(["t", "a"], rows) if form == "timed" else table(["a", "b"], [(cell, "3 W") for _, cell in rows])
    sheet, batch = read(content, **LONG if form == "long" else {})
    assert sheet.names[0] == "a"
    np.testing.assert_allclose(batch.values[: len(values), 0], values)


def test_codes_are_no_quantities_and_another_unit_is_no_value(read):
    codes = [f"{k}{'ABCDF'[k % 5]}" for k in range(40)]
    assert read(table(["t", "seat", "x"], zip(TIMES, codes, VALUES[:, 0], strict=True)))[0].names == ["x"]
    with pytest.raises(InputError, match=r"line 41.*'3 ms' is not in 'MiB'"):
        read(table(["t", "x"], zip(TIMES, ["1 MiB"] * 39 + ["3 ms"], strict=True)))
    assert read(table(["1m", "5m"], VALUES))[0].names == ["1m", "5m"]


def influx():
    text = ""
    for k, tags in enumerate([{"host": "h1"}, {"host": "h2", "core": "0"}]):
        text += f"#group,false,false,true,true,false,false,true,true{',true' * len(tags)}\r\n"
        text += f"#default,_result,,,,,,,cpu{',' * len(tags)}\r\n"
        text += f",result,table,_start,_stop,_time,_value,_field,_measurement,{','.join(tags)}\r\n"
        for time, value in zip(TIMES, VALUES[:, k], strict=True):
            text += f",,{k},{TIMES[0]},{TIMES[-1]},{time.isoformat()},{value},user,,{','.join(tags.values())}\r\n"
        text += "\r\n"
    return text


def prometheus(**options):
    pairs = [[[time.timestamp(), str(value)] for time, value in zip(TIMES, own, strict=True)] for own in VALUES.T]
    result = [{"metric": {"__name__": "up", "instance": f"h{k}"}, "values": own} for k, own in enumerate(pairs)]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}}, **options)


RECORDS = [{"ts": int(t.timestamp() * 1000), "cpu": {"a": a, "b": b}} for t, (a, b) in zip(TIMES, VALUES, strict=True)]
EXPORTS = {
    "InfluxDB": (influx(), {}, ["cpu|h1|user", "cpu|h2|0|user"]),
    "InfluxDB by chosen tags": (influx(), {"stream_column": "host,core"}, ["h1", "h2|0"]),
    "Prometheus": (prometheus(separators=(",", ":")), {}, ["up|instance=h0", "up|instance=h1"]),
    "Prometheus through jq": (prometheus(indent=2, sort_keys=True), {"stream_column": "instance"}, ["h0", "h1"]),
    "Prometheus, twice and packed": (
        gzip.compress(2 * prometheus().encode()),
        {"stream_column": "instance"},
        ["h0", "h1"],
    ),
    "JSON lines": ("\n".join(map(json.dumps, RECORDS)), {}, ["cpu.a", "cpu.b"]),
    "a JSON list": (json.dumps(RECORDS, indent=1), {}, ["cpu.a", "cpu.b"]),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_exports(read, export):
    content, layout, names = EXPORTS[export]
    sheet, batch = read(content, **layout)
    assert (sheet.names, [*map(as_date, batch.times)]) == (names, TIMES)
    np.testing.assert_array_equal(batch.values, VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (prometheus()[:-40], "truncated"),
        ('{"status":"error","errorType":"timeout","error":"query timed out"}', "query timed out"),
        ('{"status":"success","data":{"resultType":"matrix","result":[]}}', "no rows"),
        ("\n".join([*map(json.dumps, RECORDS), '{"ts": 1']), "line 41 is not valid JSON"),
        (table("ta", zip(TIMES, ["1", '"2', *["3"] * 38], strict=True)), "line 3 has a quote"),
        (table("ta", zip(TIMES, ["1", "2\0\0", *["3"] * 38], strict=True)), "line 3 has NUL bytes"),
        (table("ta", zip(TIMES, ["2\0\0", *["3"] * 39], strict=True)), "line 2 has NUL bytes"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_quoted_name_may_still_span_lines(read):
    assert read(table(["t", '"flow\n(l/s)"'], zip(TIMES, VALUES[:, 0], strict=True)))[0].names == ["flow (l/s)"]


@pytest.mark.parametrize("name", ["ts", "clock", "created_at", "eventTime", "timestamp_ns", "unix_ms"])
@pytest.mark.parametrize("ticks", [1, 10**3, 10**6, 10**9])
def test_epoch_times_under_usual_names(read, name, ticks):
    rows = [(x, 1_700_000_000, int(time.timestamp()) * ticks) for time, x in zip(TIMES, VALUES[:, 0], strict=True)]
    sheet, batch = read(table(["x", "boot_time", name], rows))
    assert (sheet.names, [*map(as_date, batch.times)]) == (["x", "boot_time"], TIMES)
    assert Lead(None, "2025-01-06T01:09").share_of(batch.times, 0, sheet.clock, "Europe/Berlin") == 10


SPELLINGS = {
    "offsets": datetime.isoformat,
    "local": lambda time: time.strftime("%Y-%m-%d %H:%M:%S"),
    "zone names": lambda time: time.strftime("%Y-%m-%d %H:%M:%S %Z"),
    "JavaScript": lambda time: time.strftime("%a %b %d %Y %H:%M:%S GMT%z (Some Standard Time)"),
    "Java": lambda time: f"{time.isoformat()}[{time.tzinfo}]",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize(
    ("zone", "day"), [("Europe/Berlin", (10, 25)), ("Europe/London", (10, 25)), ("America/Denver", (11, 1))]
)
@pytest.mark.parametrize("minutes", [15, 60])
def test_the_repeated_hour_keeps_its_order(read, spelling, zone, day, minutes):
    start = datetime(2025, *day, 12, tzinfo=UTC)
    times = [(start + timedelta(minutes=minutes * k)).astimezone(ZoneInfo(zone)) for k in range(120)]
    texts = [*map(SPELLINGS[spelling], times)]
    _, wide = read(table("tv", zip(texts, range(120), strict=True)))
    _, long = read(table("tsv", [(text, name, k) for name in "ab" for k, text in enumerate(texts)]), **LONG)
    for batch in wide, long:
        assert (np.arange(120) == batch.values.T).all()
        assert [each.replace(tzinfo=None) for each in batch.times] == [each.replace(tzinfo=None) for each in times]


def test_an_hour_that_no_clock_repeats_is_out_of_order(read):
    times = [datetime(2025, 7, 1) + timedelta(minutes=15 * k) for k in [*range(12), *range(8, 30)]]
    with pytest.raises(InputError, match=r"line 14.*out of order"):
        read(table("tv", [(time, 1.5) for time in times]))


def test_train_until_without_an_offset_is_on_the_files_clock(read):
    times = [time.astimezone(timezone(timedelta(hours=-5))).isoformat() for time in TIMES]
    sheet, batch = read(table("tv", zip(times, VALUES[:, 0], strict=True)))
    untils = ["2025-01-05T19:09", "2025-01-06T00:09Z"]
    assert [Lead(None, until).share_of(batch.times, 0, sheet.clock, None) for until in untils] == [10, 10]


@given(st.lists(st.floats(0, 59.9), min_size=2, max_size=6), st.sampled_from(["wide", "long"]), st.booleans())
def test_readings_seconds_apart_share_a_row(tmp_path_factory, offsets, form, is_told):
    random, path = np.random.default_rng(0), tmp_path_factory.mktemp("slots") / "data"
    readings = sorted(
        (time + timedelta(seconds=offset + random.uniform(-1, 1)), stream, k)
        for k, time in enumerate(TIMES)
        for stream, offset in enumerate(offsets)
    )
    streams = range(len(offsets))
    if form == "long":
        path.write_text(table("tsv", readings))
    else:
        rows = [(time, *(k if each == stream else "" for each in streams)) for time, stream, k in readings]
        path.write_text(table(["t", *(f"s{k}" for k in streams)], rows))
    sheet = Sheet(str(path), Layout(**LONG if form == "long" else {}, every="1min" if is_told else None), 19)
    batch = joined(list(sheet.batches))
    assert (np.diff(batch.moments) == 60).all()
    assert (np.diff(batch.values[1:-1], axis=0) == 1).all()


def zstd_with_a_checksum(content):
    return zstd.compress(content, options={zstd.CompressionParameter.checksum_flag: 1})


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zstd_with_a_checksum])
@pytest.mark.parametrize("place", [0, 12, 40])
def test_a_damaged_part_of_an_appended_file_is_an_error(read, pack, place):
    lines = table("tab", [(time, *row) for time, row in zip(TIMES, VALUES, strict=True)]).encode().splitlines(True)
    parts = [bytearray(pack(b"".join(lines[start : start + 11]))) for start in range(0, 41, 11)]
    assert len(read(b"".join(parts))[1].times) == 40
    parts[2][place] ^= 0xFF
    with pytest.raises(InputError, match=r"damaged|truncated"):
        read(b"".join(parts))


def parquet(table):
    pq.write_table(table, file := io.BytesIO())
    return file.getvalue()


def test_parquet_with_an_offset_an_endless_date_and_periods(read):
    times = pa.array(TIMES, pa.timestamp("ns", "+05:30"))
    endless = pa.array([253_402_300_799] * 40, pa.timestamp("s", "Asia/Tokyo"))
    sheet, batch = read(parquet(pa.table({"t": times, "valid_to": endless, "x": VALUES[:, 0]})))
    assert (sheet.names, batch.times, batch.times[0].hour) == (["x"], TIMES, 5)
    frame = pd.DataFrame(VALUES, pd.period_range("2020-01", periods=40, freq="M"), ["a", "b"])
    sheet, batch = read(frame.to_parquet())
    assert (sheet.names, batch.times[13]) == (["a", "b"], datetime(2021, 2, 1))


def workbook(fill, **options):
    with xlsxwriter.Workbook(file := io.BytesIO(), options) as book:
        hidden, sheet = book.add_worksheet("old"), book.add_worksheet("data")
        hidden.write_column(0, 0, range(50))
        sheet.activate()
        hidden.hide()
        fill(book, sheet)
    return file.getvalue()


def test_text_in_a_workbook_is_read_as_typed_and_an_error_is_missing(read):
    def fill(book, sheet):
        sheet.write_row(0, 0, "tsv")
        for k in range(60):
            sheet.write_row(k + 1, 0, [k // 2, ["01001", "12E4"][k % 2], ["1.234", 1.234][k % 2]])
        sheet.write_formula(5, 2, "=1/0", None, "#DIV/0!")

    with zipfile.ZipFile(io.BytesIO(workbook(fill))) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"#DIV/0!", b"#SPILL!"))
    sheet, batch = read(file.getvalue(), decimal=",", **LONG)
    assert sheet.names == ["01001", "12E4"]
    np.testing.assert_array_equal(batch.values[1:3], [[1234, 1.234], [np.nan, 1.234]])
    assert "'C6'" in sheet.notes[-1]


@pytest.mark.parametrize("date_1904", [False, True])
def test_a_workbooks_times_of_day_and_elapsed_hours(read, date_1904):
    times = [datetime(2025, 1, 6) + timedelta(hours=k) for k in range(40)]

    def fill(book, sheet, with_dates):
        day, clock = book.add_format({"num_format": "yyyy-mm-dd"}), book.add_format({"num_format": "[h]:mm:ss"})
        sheet.write_row(0, 0, ["date", "time", "x"][not with_dates :])
        for k, time in enumerate(times):
            sheet.write(k + 1, 0, time.date(), day)
            sheet.write(k + 1, int(with_dates), (time.hour if with_dates else k) / 24, clock)
            sheet.write(k + 1, 1 + with_dates, k + 0.5)

    assert read(workbook(lambda *both: fill(*both, True), date_1904=date_1904))[1].times == times
    assert (np.diff(read(workbook(lambda *both: fill(*both, False), date_1904=date_1904))[1].moments) == 3600).all()


def open_document(rows_repeated, columns_repeated):
    cell = '<table:table-cell office:value-type="float" office:value="{}"/>'.format
    rows = "".join(f"<table:table-row>{cell(a)}{cell(b)}</table:table-row>" for a, b in VALUES)
    rows += f'<table:table-row table:number-rows-repeated="{rows_repeated}"><table:table-cell/></table:table-row>'
    far = f'<table:table-cell table:number-columns-repeated="{columns_repeated}"/>{cell(1)}' * bool(columns_repeated)
    sheet = f'<table:table table:name="a">{rows}<table:table-row>{far}</table:table-row></table:table>'
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f"<office:document-content>{sheet}</office:document-content>")
    return file.getvalue()


def test_a_far_cell_of_an_open_document_is_refused_and_empty_rows_are_not(read):
    np.testing.assert_array_equal(read(open_document(1_000_000, 0))[1].values, VALUES)
    with pytest.raises(InputError, match="spans over"):
        read(open_document(100_000, 1000))
