"""Run one planned job: python -m hcwatch.study.job RESULTS JOB."""

import itertools
import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from hcwatch.errors import InputError, plain_errors
from hcwatch.files import peak_megabytes
from hcwatch.streams.spec import StreamSpec
from hcwatch.study.compute import Trials, table_columns, threshold_columns
from hcwatch.study.items import Table, key_of, run_from_json, threshold_from_json
from hcwatch.study.store import Columns, Reader, job_path, spec_path, table_from, write_parquet

_SECONDS_BETWEEN_LINES = 10


class _Progress:
    def __init__(self, parts: list[dict[str, Any]]) -> None:
        self._batches = parts[-1]["batch"] + 1
        self._began = self._printed = time.monotonic()
        self.part = parts[0]

    def __call__(self, trial: int) -> None:
        now, part = time.monotonic(), self.part
        if now - self._printed >= _SECONDS_BETWEEN_LINES:
            self._printed = now
            trials = f"trial {trial - part['first'] + 1} of {part['last'] - part['first']}"
            print(f"{now - self._began:.0f} s: batch {part['batch'] + 1} of {self._batches}, {trials}", flush=True)


def _checked(item: Any, part: dict[str, Any]) -> Any:
    if key_of(item) != part["key"]:
        raise InputError("hcwatch's code changed after this run was planned. Run again.")
    return item


def _compute(spec: dict[str, Any], reader: Reader, notes: dict[str, str]) -> list[Columns]:
    results, progress = [], _Progress(spec["parts"])
    for _, batch in itertools.groupby(spec["parts"], key=lambda part: part["batch"]):
        parts = list(batch)
        progress.part = part = parts[0]
        if spec["rule"] == "pvalue_table":
            results.append(table_columns(_checked(Table(StreamSpec(**part["item"]["stream"])), part)))
        elif spec["rule"] == "calibrate":
            columns, notes[part["key"]] = threshold_columns(_checked(threshold_from_json(part["item"]), part), reader)
            results.append(columns)
        else:
            runs = [_checked(run_from_json(each["item"]), each) for each in parts]
            results += Trials(runs, reader).columns(range(part["first"], part["last"]), progress)
    return results


def run_job(results: Path, job: str) -> None:
    spec = json.loads(spec_path(results, job).read_text())
    print(f"{spec['rule']}: {len(spec['parts'])} parts, estimated {spec['seconds']:.0f} s", flush=True)
    notes: dict[str, str] = {}
    computed = _compute(spec, Reader(results, spec["sources"]), notes)
    part = np.repeat(np.arange(len(computed), dtype=np.int32), [len(next(iter(each.values()))) for each in computed])
    columns = {"part": part, "trial": np.zeros_like(part)}
    columns |= {name: np.concatenate([each[name] for each in computed]) for name in computed[0]}
    table = table_from(columns)
    used = {"seconds": time.process_time(), "megabytes": peak_megabytes()}
    write_parquet(results / job_path(spec["rule"], job), table, spec=spec, notes=notes, used=used)
    print(f"done: {used['seconds']:.1f} core-seconds, {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    with plain_errors():
        run_job(Path(sys.argv[1]), sys.argv[2])
