"""Exports whose entries name their own fields: JSON, a reply of Prometheus, and InfluxDB's annotated CSV.

Each is turned into lines whose cells are a mapping. Polars' readers refuse a whole file for one bad line, and do not
say which, so the lines are decoded one by one.
"""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from hcwatch.errors import InputError
from hcwatch.reading.delimited import TextLine, Unreadable, split
from hcwatch.reading.layout import Layout
from hcwatch.reading.names import joined_name

JSON, JSON_LINES, PROMETHEUS, INFLUX = "json", "json lines", "prometheus", "influx"
MAX_DOCUMENT_BYTES = 250 * 10**6
_RECORDS_A_CHUNK = 20_000
_PROMETHEUS = re.compile(
    rb'\{\s*("status":\s*"(success|error)",\s*"(data":\s*\{\s*"result|isPartial|errorType|warnings)|("data":\s*\{\s*)?"result(Type)?":\s*(\[|"matrix))'
)
_OF_INFLUX_ITSELF = ("", "result", "table", "_start", "_stop")


def document_format(head: bytes) -> str | None:
    """By the first bytes, if the whole is one piece of JSON."""
    head = head.removeprefix(b"\xef\xbb\xbf").lstrip()
    if _PROMETHEUS.match(head):
        return PROMETHEUS
    return JSON if re.match(rb'\[\s*\{\s*"|\{\s*\n\s*"', head) else None


def line_format(lines: list[TextLine]) -> str | None:
    if 2 * sum(line.cells.lstrip().startswith("{") for line in lines[:9]) > len(lines[:9]):
        return JSON_LINES
    return INFLUX if any(_is_influx_header(row.cells) for row in split(lines[:5], ",")) else None


def _flat(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, json.dumps(value) if isinstance(value, list) else value


def _record_in(text: str) -> dict[str, Any] | Unreadable:
    try:
        record = json.loads(text)
        return dict(_flat(record)) if isinstance(record, dict) else Unreadable(text, "is not a JSON object")
    except (ValueError, RecursionError):
        return Unreadable(text, "has NUL bytes" if "\0" in text else "is not valid JSON")


def json_lines(chunks: Iterable[list[TextLine]]) -> Iterator[list[TextLine]]:
    return ([TextLine(line.number, _record_in(line.cells)) for line in lines] for lines in chunks)


def is_whole_record(text: str) -> bool:
    return isinstance(_record_in(text), dict)


def _documents(pieces: Iterator[bytes]) -> Iterator[Any]:
    """Several may have been appended to one file."""
    content = bytearray()
    for piece in pieces:
        content += piece
        if len(content) > MAX_DOCUMENT_BYTES:
            raise InputError(f"its JSON has over {MAX_DOCUMENT_BYTES / 1e6:g} MB, the limit. Save it as JSON lines.")
    text, start, decoder = content.decode("utf-8-sig", "replace"), 0, json.JSONDecoder()
    while found := re.compile(r"\S").search(text, start):
        try:
            document, start = decoder.raw_decode(text, found.start())
        except (ValueError, RecursionError) as error:
            raise InputError(f"its JSON is truncated or damaged: {error}.") from None
        yield document


def _samples(reply: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if reply.get("status") == "error":
        raise InputError(f"this reply of Prometheus is an error: {reply.get('error')!r:.200}.")
    for series in reply.get("data", reply)["result"]:
        labels = series.get("metric", {})
        parts = [labels.get("__name__"), *(f"{key}={labels[key]}" for key in sorted(labels) if key != "__name__")]
        name = joined_name(parts) or "value"
        for time, value in series["values"] if "values" in series else [series["value"]]:
            own = {"time": time + 0, "series": name, "value": value}
            yield own | {key: label for key, label in labels.items() if key not in own}


def document_records(pieces: Iterator[bytes], kind: str) -> Iterator[list[TextLine]]:
    """The records are numbered in place of lines."""
    documents = list(_documents(pieces))
    try:
        if kind == PROMETHEUS:
            latest = {(each["time"], each["series"]): each for reply in documents for each in _samples(reply)}
            records = [latest[key] for key in sorted(latest)]
        else:
            listed = (each for one in documents for each in (one if isinstance(one, list) else [one]))
            records = [dict(_flat(each)) for each in listed]
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError):
        raise InputError("its JSON is neither a list of objects nor a reply to a range query of Prometheus.") from None
    for start in range(0, len(records), _RECORDS_A_CHUNK):
        yield [TextLine(*pair) for pair in enumerate(records[start : start + _RECORDS_A_CHUNK], start + 1)]


def _is_influx_header(cells: list[str]) -> bool:
    return {"result", "table", "_time"} <= set(cells)


def influx_records(chunks: Iterable[list[TextLine]]) -> Iterator[list[TextLine]]:
    """Each table has its own annotations and header, and may have other tags."""
    header: list[str] = []
    defaults: list[str] = []

    def record(cells: list[str]) -> dict[str, str] | Unreadable:
        if isinstance(cells, Unreadable):
            return cells
        if not header:
            return Unreadable(",".join(cells), "is above InfluxDB's header, and is no annotation")
        if len(cells) != len(header):
            return Unreadable(",".join(cells), f"has {len(cells)} fields, and its header has {len(header)}")
        fields = zip(header, cells, defaults or cells, strict=False)
        own = {name: cell or default for name, cell, default in fields if name not in _OF_INFLUX_ITSELF}
        if "_value" in own:
            tags = [cell for name, cell in own.items() if name not in ("_time", "_value", "_field")]
            own["_series"] = joined_name([*tags, own.get("_field")]) or "value"
        return own

    for lines in chunks:
        records = []
        for number, cells in split(lines, ","):
            if cells[0].startswith("#"):
                defaults = cells if cells[0] == "#default" else defaults
            elif _is_influx_header(cells):
                header, defaults = cells, defaults * (len(defaults) == len(cells))
            else:
                records.append(TextLine(number, record(cells)))
        yield records


def with_its_columns(layout: Layout, kind: str | None, header: list[str]) -> Layout:
    """These formats say which columns hold the time, the stream and the value, unless the user does."""
    if kind == PROMETHEUS:
        time, stream, value = "time", "series", "value"
    elif kind == INFLUX and "_value" in header:
        time, stream, value = "_time", "_series", "_value"
    else:
        return layout
    return replace(
        layout,
        time_column=layout.time_column or time,
        stream_column=layout.stream_column or stream,
        value_column=layout.value_column or value,
    )
