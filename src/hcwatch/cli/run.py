"""hcwatch run: Snakemake on our workflow, with a bar and a summary in place of its log."""

import io
import os
import signal
import sys
from argparse import ArgumentParser, Namespace
from contextlib import redirect_stderr
from itertools import pairwise
from pathlib import Path

import platformdirs
from snakemake import cli as snakemake_cli
from snakemake.exceptions import print_exception
from snakemake.settings.enums import Quietness
from snakemake.utils import available_cpu_count

from hcwatch.cli.progress.display import Display
from hcwatch.cli.progress.plugin import register_logger
from hcwatch.errors import InputError
from hcwatch.files import cache_folder, can_write_in, workflow_folder
from hcwatch.study.config.reading import names_a_config, read_config_file

_FULL_LOG = "--full-log"


def _split(words: list[str]) -> tuple[list[str], list[str]]:
    """The options, and `--` with the targets after it."""
    end = words.index("--") if "--" in words else len(words)
    return words[:end], words[end:]


def _prepare_local_run(arguments: Namespace) -> None:
    if arguments.cores is None and arguments.jobs is None:
        arguments.cores = available_cpu_count()
    if not can_write_in(Path(platformdirs.user_cache_dir("snakemake"))):
        # Snakemake cannot start without a cache folder, and matplotlib would make a temporary one for each process.
        os.environ["HCWATCH_CACHE"] = os.environ["XDG_CACHE_HOME"] = str(cache_folder())
        os.environ.setdefault("MPLCONFIGDIR", str(cache_folder() / "matplotlib"))


def _parse(words: list[str]) -> tuple[ArgumentParser, Namespace]:
    """Snakemake's reading of the words. A mistake gets its one line, without the hundred lines of usage."""
    said = io.StringIO()
    try:
        with redirect_stderr(said):
            # Snakemake finds `--workflow-profile slurm` beside the Snakefile.
            parser, arguments = snakemake_cli.parse_args(["--snakefile", str(workflow_folder() / "Snakefile"), *words])
            snakemake_cli.parse_config(arguments.config)
            return parser, arguments
    except ValueError as error:
        raise InputError(f"an option's value cannot be read: {error}") from None
    finally:
        before_usage, _, usage = said.getvalue().partition("usage: ")
        _, marker, mistake = usage.partition(": error: ")
        sys.stderr.write(f"{before_usage}hcwatch run{marker}{mistake}" if marker else said.getvalue())


def _parse_with_configs(words: list[str]) -> tuple[ArgumentParser, Namespace]:
    """A config file may stand anywhere. Directly after an option, Snakemake says whether it is that option's value."""
    configs: list[str] = []
    others: list[str] = []
    for before, word in pairwise(["", *words]):
        (configs if names_a_config(word) and not before.startswith("-") else others).append(word)
    parser, arguments = _parse(others)
    configs += filter(names_a_config, arguments.targets)
    arguments.targets = [target for target in arguments.targets if target not in configs]
    arguments.configfile = [*(arguments.configfile or []), *map(Path, sorted(configs, key=words.index))]
    for path in arguments.configfile:
        read_config_file(Path(path))  # Snakemake's own complaint is a traceback, or lacks the line
    return parser, arguments


def _run_snakemake(words: list[str], full_log: bool) -> bool:
    parser, arguments = _parse_with_configs(words)
    if arguments.executor in (None, "local", "dryrun", "touch"):
        _prepare_local_run(arguments)
    asks_for_quiet = arguments.quiet is not None and set(arguments.quiet) != {Quietness.REASON}  # our profiles' setting
    if arguments.dryrun or arguments.touch or asks_for_quiet:
        return snakemake_cli.args_to_api(arguments, parser)
    full_log = full_log or any([arguments.verbose, arguments.printshellcmds, arguments.debug_dag, arguments.logger])
    display = Display(replaces_log=not full_log)
    arguments.logger, arguments.quiet = [*arguments.logger, register_logger(display)], None
    if not full_log:
        os.environ["HCWATCH_ERROR_LINES"] = "0"  # the display gives the cause
    try:
        succeeded = snakemake_cli.args_to_api(arguments, parser)
    finally:
        display.stop()
    display.summarise(succeeded)
    return succeeded


def run(parser: ArgumentParser, words: list[str]) -> None:
    options, targets = _split(words)
    if {"-h", "--help"} & set(options):
        parser.usage = f"{parser.prog} [CONFIG.yaml] [{_FULL_LOG}] [Snakemake's options] [-- TARGET ...]"
        parser.add_argument(_FULL_LOG, action="store_true", help="show Snakemake's own log in place of the bar")
        parser.epilog = (
            "Common options: --config KEY=VALUE, --cores N (default: all), --dry-run, "
            "--forcerun RULE, --workflow-profile slurm. `snakemake --help` lists them all."
        )
        parser.parse_args(["--help"])
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # a closed pipe must not end the scheduler and orphan its jobs
    try:
        succeeded = _run_snakemake([word for word in options if word != _FULL_LOG] + targets, _FULL_LOG in options)
    except InputError:
        raise
    except Exception as error:  # as Snakemake's own main does
        print_exception(error)
        succeeded = False
    sys.exit(0 if succeeded else 1)
