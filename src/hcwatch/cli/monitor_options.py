"""The arguments of hcwatch monitor."""

import itertools
import os
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

from hcwatch.errors import InputError
from hcwatch.files import can_write_in
from hcwatch.monitor.files.job import Request, names_in
from hcwatch.monitor.options import (
    LONGEST_WINDOW,
    OFFERED,
    SETTLE,
    SHORTEST_WINDOW,
    SIDES,
    STATISTICS,
    Options,
    parse_min_change,
)
from hcwatch.monitor.rows.holidays import holidays_from
from hcwatch.monitor.rows.kinds import KINDS
from hcwatch.reading.batches import Lead
from hcwatch.reading.delimited import delimiter
from hcwatch.reading.incidents import name_of_recording, read_incidents
from hcwatch.reading.layout import Layout
from hcwatch.reading.lengths import parse_every, parse_wait
from hcwatch.reading.zones import zone_name

ALARM_STATUS = 3
_PASSED_ON = ("arl", "procedure", "direction", "statistic", "shift", "window", "settle", "period", "seed", "min_change")
_SUFFIXES = {"plot": (".png", ".pdf", ".svg"), "report": (".html", ".htm")}


def _default(name: str) -> str:
    """Not argparse's default, since only an option that is given can contradict a state."""
    return f" (default: {getattr(Options, name)})"


def _add_arguments(parser: ArgumentParser) -> None:
    formats = "CSV, TSV or space-separated text or JSON, compressed or not, Parquet or Excel"
    parser.add_argument("file", metavar="FILE", help=f"{formats}; - is standard input")
    group = parser.add_argument_group("baseline")
    add = group.add_mutually_exclusive_group().add_argument
    add("--train", type=int, metavar="ROWS", help="learn from the first rows")
    add("--train-until", metavar="TIME", help="learn from the rows up to and including this time")
    add("--baseline", metavar="FILE", help="learn from another file, matching columns by name")
    group.add_argument(
        "--state", type=Path, metavar="FILE", help="go on from this file, or train and write it if it is absent"
    )

    add = parser.add_argument_group("detection").add_argument
    window = f"a fifth of the training rows, {SHORTEST_WINDOW} to {LONGEST_WINDOW}"
    settle = f"{SETTLE}, or until it is back to normal"
    add("--arl", help="mean rows between false alarms, or a time such as 30d" + _default("arl"))
    add("--direction", type=str.lower, choices=SIDES, help="of the changes to report" + _default("direction"))
    add("--procedure", metavar="NAME", help=f"{', '.join(OFFERED)}, or your own FILE.py" + _default("procedure"))
    add("--parameter", action="append", default=[], metavar="NAME=VALUE", help="for your own procedure")
    add("--kind", action="append", default=[], metavar="[COLUMNS=]KIND", help=f"{', '.join(KINDS)} (default: mean)")
    add("--share", action="append", default=[], metavar="PART/WHOLE", help="watch a count as a share of another")
    add("--period", metavar="LENGTH", help="of a cycle: rows, a time such as 1d, or none (default: found in training)")
    add("--statistic", type=str.lower, choices=STATISTICS, help="of each stream" + _default("statistic"))
    add("--shift", type=float, help="standard deviations that CUSUM is tuned to" + _default("shift"))
    add("--window", type=int, help=f"rows that GLR looks back (default: {window})")
    add("--settle", type=int, metavar="ROWS", help=f"before a stream is reported again (default: {settle})")
    add("--min-change", metavar="SIZE", help="the least to report: training standard deviations, or a percentage")
    add("--incidents", metavar="FILE", help="known incidents: left out of training, and used to score the run")
    add("--seed", type=int, help="of the calibration" + _default("seed"))

    add = parser.add_argument_group("time").add_argument
    add("--timezone", metavar="NAME", help="of the clock that cycles follow (default: the one that the stamps show)")
    add("--every", metavar="LENGTH", help="gather readings into rows so far apart, or none (default: found out)")
    add("--wait", metavar="ROWS|LENGTH", help="leave the newest rows, which may still change, for the next run")
    add("--holidays", metavar="CODE|FILE", help="days to leave out: a country such as US or DE-BY, or a file of dates")

    add = parser.add_argument_group("input", "The format is found out from the file unless it is given.").add_argument
    add("--time-column", metavar="NAME", help="default: the first column of dates")
    add("--stream-column", metavar="A,B", help="in a long file, the column or columns that name the stream")
    add("--value-column", metavar="NAME", help="in a long file, the column of values")
    add("--columns", type=names_in, nargs="+", action="extend", default=[], metavar="A,B", help="watch only these")
    add("--exclude", type=names_in, nargs="+", action="extend", default=[], metavar="A,B", help="leave these out")
    add("--header", action=BooleanOptionalAction, help="whether a row of names comes first")
    add("--delimiter", type=delimiter, help="one character, tab or space")
    add("--decimal", choices=[".", ","], metavar="MARK", help=". or ,")
    add("--encoding", help="such as cp1251")
    add("--date-order", choices=["dmy", "mdy"], help="for dates such as 01/02/2024")
    add("--serial-dates", action=BooleanOptionalAction, help="whether the time column counts days as Excel does")
    add("--sheet", metavar="NAME", help="of a workbook, or its number from 1 (default: the first with a table)")
    add("--baseline-sheet", metavar="NAME", help="default: as --sheet")
    add("--strict", action="store_true", help="stop at a bad row, which with --state or on a pipe is otherwise skipped")

    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON document")
    add("--report", type=Path, metavar="FILE.html", help="write a page to share")
    add("--plot", type=Path, metavar="FILE", help=f"draw the run ({', '.join(_SUFFIXES['plot'])})")
    add("--exit-code", action="store_true", help=f"exit with status {ALARM_STATUS} if there was an alarm")


def _with_released_abbreviations(words: list[str]) -> list[str]:
    """Prefixes that named one option before others came to share them."""
    shortest = {"--baseline": "--b", "--exclude": "--ex", "--shift": "--sh", "--statistic": "--sta"}
    shortest |= {"--stream-column": "--str", "--time-column": "--ti", "--window": "--w"}
    meant = {name[:length]: name for name, prefix in shortest.items() for length in range(len(prefix), len(name))}
    parts = (word.partition("=") for word in words)
    return [meant.get(name, name) + equals + value for name, equals, value in parts]


def _check_outputs(arguments: Namespace) -> None:
    for option, suffixes in _SUFFIXES.items():
        path = getattr(arguments, option)
        if path and (path.suffix.lower() not in suffixes or not path.parent.is_dir() or path.is_dir()):
            raise InputError(
                f"--{option} is {path}; it must be in an existing folder and end in {', '.join(suffixes)}."
            )
        if path and not can_write_in(path.parent):
            raise InputError(f"cannot write in {path.parent}, the folder of --{option}.")
    if arguments.state and arguments.state.is_dir():
        raise InputError(f"--state is {arguments.state}, which is a folder; it must name a file.")
    taken = [os.path.realpath(name) for name in (arguments.file, arguments.baseline, arguments.incidents) if name]
    for option in ("state", *_SUFFIXES):
        if path := getattr(arguments, option):
            if (real := os.path.realpath(path)) in taken:
                raise InputError(f"--{option} is {path}, which this run uses for something else.")
            taken.append(real)


def parse(parser: ArgumentParser, words: list[str]) -> Namespace:
    _add_arguments(parser)
    arguments = parser.parse_args(_with_released_abbreviations(words))
    if all(each is None for each in (arguments.train, arguments.train_until, arguments.baseline, arguments.state)):
        parser.error("one of the arguments --train --train-until --baseline is required")
    if arguments.train is not None and arguments.train < 1:
        raise InputError(f"--train is {arguments.train}; it must be a positive number of rows.")
    if arguments.file == "-" and (arguments.plot or arguments.baseline == "-"):
        raise InputError("standard input is read once and not kept, so it goes with neither --plot nor --baseline -")
    _check_outputs(arguments)
    if arguments.state and arguments.state.is_symlink():
        arguments.state = Path(os.path.realpath(arguments.state))  # or saving would replace the link
    return arguments


def _parameters(pairs: list[str]) -> dict[str, Any]:
    """Values are read as in a config."""
    from hcwatch.study.config.values import scalar  # pydantic is slow to import

    parameters = {}
    for name, equals, text in (pair.partition("=") for pair in pairs):
        if not (equals and name.isidentifier()):
            raise InputError(f"--parameter is {name + equals + text!r}; it must be NAME=VALUE.")
        parameters[name] = scalar(text)
    return parameters


def _read_only_as_wholes(layout: dict[str, Any], shares: list[str]) -> list[str]:
    """The wholes of shares that --columns or --exclude leave out. The layout is changed to read them."""
    excluded = [name for name in layout["exclude"] if any(share.endswith(f"/{name}") for share in shares)]
    wholes = [share[len(name) + 1 :] for name in layout["columns"] for share in shares if share.startswith(f"{name}/")]
    unlisted = [name for name in dict.fromkeys(wholes) if name not in layout["columns"]]
    layout["exclude"] = tuple(name for name in layout["exclude"] if name not in excluded)
    layout["columns"] += tuple(unlisted)
    return excluded + unlisted


def request_of(arguments: Namespace) -> Request:
    layout: dict[str, Any] = {field.name: getattr(arguments, field.name) for field in fields(Layout)}
    for key in ("columns", "exclude"):
        layout[key] = tuple(itertools.chain(*layout[key]))
    layout["timezone"], unwatched = zone_name(arguments.timezone), _read_only_as_wholes(layout, arguments.share)
    parse_every(arguments.every), parse_wait(arguments.wait)  # refused before any file is named
    parse_min_change(arguments.min_change)
    options = {key: value for key in _PASSED_ON if (value := getattr(arguments, key)) is not None}
    if arguments.parameter:
        options["parameters"] = _parameters(arguments.parameter)
    name = name_of_recording(arguments.file)
    has_lead = arguments.train is not None or arguments.train_until is not None
    return Request(
        file=arguments.file,
        layout=Layout(**layout),
        lead=Lead(arguments.train, arguments.train_until) if has_lead else None,
        baseline=arguments.baseline,
        baseline_sheet=arguments.baseline_sheet,
        options=options,
        kinds=arguments.kind,
        state=arguments.state,
        wants_trace=arguments.report is not None,
        shares=arguments.share,
        unwatched=unwatched,
        holidays=holidays_from(arguments.holidays, arguments.date_order),
        strict=arguments.strict,
        incidents=None
        if arguments.incidents is None
        else read_incidents(arguments.incidents, [name], arguments.date_order),
    )
