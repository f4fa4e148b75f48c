"""hcwatch monitor."""

import gc
import sys
import time
import warnings
from argparse import ArgumentParser, Namespace

from hcwatch.cli.monitor_options import ALARM_STATUS, parse, request_of
from hcwatch.cli.monitor_output import Output, show_progress
from hcwatch.errors import InputError
from hcwatch.monitor.engine import Observer
from hcwatch.monitor.files.run import FileRun, alone_with
from hcwatch.monitor.files.start import by_training, from_a_state
from hcwatch.monitor.saved.archive import read_state

_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # lines have no cycles, and looking for them takes a third of the reading
_SECONDS_BETWEEN_SAVES = 10  # of a pipe, whose rows cannot be read again


def _watch(run: FileRun, output: Output, observe: Observer | None) -> None:
    saved_at = time.monotonic()
    while True:
        try:
            if (batch := run.next_batch()) is None:
                run.refuse_many_bad_rows()
        except (InputError, KeyboardInterrupt):
            run.save()  # so that the alarms so far are not reported again
            raise
        output.pass_on(run.sheet.notes)
        if batch is None:
            return
        alarms = run.watch(batch, observe)
        output.pass_on(run.sheet.notes)
        for alarm in alarms:
            output.alarm(alarm)
        if not run.sheet.is_file and (alarms or time.monotonic() > saved_at + _SECONDS_BETWEEN_SAVES):
            run.save()
            saved_at = time.monotonic()


def _run(arguments: Namespace, output: Output) -> None:
    request = request_of(arguments)
    output.pass_on([f"{arguments.incidents}: {note}" for note in request.incidents.notes] if request.incidents else [])
    saved = read_state(request.state) if request.state and request.state.exists() else None
    run = from_a_state(request, saved.state, saved.job, show_progress) if saved else by_training(request, show_progress)
    output.pass_on(run.sheet.notes)
    output.begin(run.state, run.job.arl_in_words, resumed=saved is not None)
    plot = None
    if arguments.plot:
        from hcwatch.render.monitor_plot import RunPlot

        plot = RunPlot(run.state)
    try:
        _watch(run, output, plot.add if plot else None)
    except (InputError, KeyboardInterrupt) as error:
        output.pass_on(run.sheet.notes)
        output.end(run.sheet.skips.count, run.sheet.n_waiting, error=str(error) or "interrupted")
        raise
    output.end(run.sheet.skips.count, run.sheet.n_waiting, run.score())
    if plot and output.rows_watched:
        plot.save(arguments.plot)
    if arguments.report:
        from hcwatch.render.monitor_report.page import write_report

        write_report(arguments.report, arguments.file, run.state, run.job, output.warnings)
    run.save()


def monitor(parser: ArgumentParser, words: list[str]) -> None:
    arguments = parse(parser, words)
    output = Output(arguments.json)
    warnings.showwarning = output.warn
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    with alone_with(arguments.state, output.warn):
        _run(arguments, output)
    if arguments.exit_code and output.n_alarms:
        sys.exit(ALARM_STATUS)
