"""The aggregated files as each experiment's findings."""

import json
from typing import Any

from hcwatch.experiments.drawing import labels_in
from hcwatch.experiments.registry import KINDS
from hcwatch.render.findings import Findings, Frames, with_all_columns
from hcwatch.render.marks import marks_for
from hcwatch.study.config.figures import Figures
from hcwatch.study.config.plugins import Plugins
from hcwatch.study.summary.frames import rows_in
from hcwatch.study.summary.rows import ExperimentRow


def findings_in(frames: Frames) -> list[tuple[ExperimentRow, Findings[Any]]]:
    rows = rows_in(with_all_columns(frames, ExperimentRow), ExperimentRow)
    settings = [KINDS[row.kind].settings.model_validate(json.loads(row.config)) for row in rows]
    marks = marks_for([labels_in(each) for each in settings])
    figures = Figures.model_validate(json.loads(rows[0].figures or "{}"))
    plugins = Plugins.from_json(json.loads(rows[0].plugins)) if rows[0].plugins else Plugins()
    return [
        (row, Findings(frames, row.experiment, tuple(json.loads(row.seeds)), own, marks, plugins, figures))
        for row, own in zip(rows, settings, strict=True)
    ]
