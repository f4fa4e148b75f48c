"""The command line. Each command imports what it needs when it runs, to start quickly."""

import argparse
import io
import signal
import sys
from importlib import import_module
from importlib.metadata import version

from hcwatch.errors import plain_errors

_COMMANDS = {
    "init": ("init", "write a starter config into a folder"),
    "plan": ("study", "show the jobs still to do, with estimated time and memory"),
    "run": ("run", "run the workflow here; takes Snakemake's arguments"),
    "prune": ("study", "list, or remove, stored results that the config does not use"),
    "monitor": ("monitor", "watch the streams of a file or a pipe for a change"),
    "example": ("example", "print a CSV file of simulated sensors, for trying the monitor"),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="hcwatch", description="Detect a change in a few of many data streams.")
    parser.add_argument("--version", action="version", version=f"hcwatch {version('hcwatch')}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (_, purpose) in _COMMANDS.items():
        commands.add_parser(name, help=purpose, add_help=False)
    command = parser.parse_args(sys.argv[1:2]).command
    module, purpose = _COMMANDS[command]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names that the locale cannot spell
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # end quietly under `| head`
    with plain_errors():
        own_parser = argparse.ArgumentParser(
            prog=f"hcwatch {command}", description=f"{purpose[0].upper()}{purpose[1:]}."
        )
        getattr(import_module(f"hcwatch.cli.{module}"), command)(own_parser, sys.argv[2:])
