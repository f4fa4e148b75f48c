"""The arguments of hcwatch monitor."""

import itertools
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

from hcwatch.errors import InputError
from hcwatch.monitor.kinds import KINDS
from hcwatch.monitor.options import LONGEST_WINDOW, OFFERED, SETTLE, SHORTEST_WINDOW, STATISTICS, Options
from hcwatch.reading.delimited import delimiter
from hcwatch.reading.grid import Layout, plain_name

_DEFAULT = " (default: %(default)s)"
_PLOT_FORMATS = (".png", ".pdf", ".svg")


def _names(text: str) -> list[str]:
    return [plain_name(name) for name in text.split(",") if name.strip()]


def _add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="CSV, TSV, space-separated text or Parquet; - is standard input")
    add = parser.add_argument_group("baseline").add_mutually_exclusive_group(required=True).add_argument
    add("--train", type=int, metavar="ROWS", help="learn from the first rows")
    add("--train-until", metavar="TIME", help="learn from the rows up to and including this time")
    add("--baseline", metavar="FILE", help="learn from another file, matching columns by name")

    add = parser.add_argument_group("detection").add_argument
    window = f"a fifth of the training rows, {SHORTEST_WINDOW} to {LONGEST_WINDOW}"
    settle = f"{SETTLE}, or until it is back to normal"
    add("--arl", type=float, default=Options.arl, help="mean rows between false alarms" + _DEFAULT)
    add("--procedure", type=str.lower, default=Options.procedure, metavar="NAME", help=", ".join(OFFERED) + _DEFAULT)
    add("--kind", action="append", default=[], metavar="[COLUMNS=]KIND", help=f"{', '.join(KINDS)} (default: mean)")
    add("--period", metavar="LENGTH", help="of a cycle: rows, a time such as 1d, or none (default: found in training)")
    add("--statistic", type=str.lower, default=Options.statistic, choices=STATISTICS, help="of each stream" + _DEFAULT)
    add("--shift", type=float, default=Options.shift, help="standard deviations that CUSUM is tuned to" + _DEFAULT)
    add("--window", type=int, help=f"rows that GLR looks back (default: {window})")
    add("--settle", type=int, metavar="ROWS", help=f"before a stream is reported again (default: {settle})")
    add("--seed", type=int, default=Options.seed, help="of the calibration" + _DEFAULT)

    add = parser.add_argument_group("input", "The format is found out from the file unless it is given.").add_argument
    add("--time-column", metavar="NAME", help="default: the first column of dates")
    add("--stream-column", metavar="NAME", help="in a long file, the column that names the stream")
    add("--value-column", metavar="NAME", help="in a long file, the column of values")
    add("--columns", type=_names, nargs="+", action="extend", default=[], metavar="A,B", help="watch only these")
    add("--exclude", type=_names, nargs="+", action="extend", default=[], metavar="A,B", help="leave these out")
    add("--header", action=BooleanOptionalAction, help="whether a row of names comes first")
    add("--delimiter", type=delimiter, help="one character, tab or space")
    add("--decimal", choices=[".", ","], metavar="MARK", help=". or ,")
    add("--encoding", help="such as cp1251")
    add("--date-order", choices=["dmy", "mdy"], help="for dates such as 01/02/2024")

    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON document")
    add("--plot", type=Path, metavar="FILE", help=f"draw the run ({', '.join(_PLOT_FORMATS)})")


def parse(parser: ArgumentParser, words: list[str]) -> Namespace:
    _add_arguments(parser)
    arguments = parser.parse_args(words)
    if arguments.train is not None and arguments.train < 1:
        raise InputError(f"--train is {arguments.train}; it must be a positive number of rows.")
    if arguments.file == "-" and (arguments.plot or arguments.baseline == "-"):
        raise InputError("standard input is read once and not kept, so it goes with neither --plot nor --baseline -")
    if (plot := arguments.plot) and (plot.suffix.lower() not in _PLOT_FORMATS or not plot.parent.is_dir()):
        raise InputError(f"--plot is {plot}; it must be in an existing folder and end in {', '.join(_PLOT_FORMATS)}.")
    return arguments


def layout_of(arguments: Namespace) -> Layout:
    given: dict[str, Any] = {field.name: getattr(arguments, field.name) for field in fields(Layout)}
    for key in ("columns", "exclude"):
        given[key] = tuple(itertools.chain(*given[key]))
    return Layout(**given)


def kinds_of(arguments: Namespace, names: list[str]) -> dict[str, str]:
    """A kind for named columns overrides one for all, in whichever order they come."""
    kinds: dict[str, str] = {}
    for columns, _, kind in sorted((each.rpartition("=") for each in arguments.kind), key=lambda parts: bool(parts[0])):
        kinds |= dict.fromkeys([columns] if columns in names else _names(columns) or names, kind.strip().lower())
    return kinds
