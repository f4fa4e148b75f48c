"""The aggregated files as each experiment's findings."""

import json
from typing import Any

from hcwatch.experiments.registry import KINDS
from hcwatch.render.findings import Findings, Frames, with_all_columns
from hcwatch.study.config.experiment import Simulated
from hcwatch.study.config.plugins import Plugins
from hcwatch.study.summary.frames import rows_in
from hcwatch.study.summary.rows import ExperimentRow


def findings_in(frames: Frames) -> list[tuple[ExperimentRow, Findings[Any]]]:
    rows = rows_in(with_all_columns(frames, ExperimentRow), ExperimentRow)
    settings = [KINDS[row.kind].settings.model_validate(json.loads(row.config)) for row in rows]
    labels = tuple(
        sorted({entry.label for each in settings if isinstance(each, Simulated) for entry in each.procedures})
    )
    plugins = Plugins.from_json(json.loads(rows[0].plugins)) if rows[0].plugins else Plugins()
    return [
        (row, Findings(frames, row.experiment, tuple(json.loads(row.seeds)), own, labels, plugins))
        for row, own in zip(rows, settings, strict=True)
    ]
