"""The keys of an experiment on recordings, and the runs that it needs."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from hcwatch.errors import InputError
from hcwatch.experiments.recordings.entries import RecordingEntry, RecordingFacts
from hcwatch.experiments.recordings.scoring import ScoredArm, summary_rows
from hcwatch.simulation.incident_scores import quiet_rows_of
from hcwatch.sources.draws import uniforms
from hcwatch.sources.recordings import STEP_ROWS
from hcwatch.study.config.experiment import Simulated
from hcwatch.study.config.filter import Filters
from hcwatch.study.config.keys import Streams
from hcwatch.study.config.plugins import Plugins
from hcwatch.study.config.procedure import Arl, Procedures, procedures_named
from hcwatch.study.config.statistic import Statistics
from hcwatch.study.config.values import LIST, Grid, KeyProblem, number
from hcwatch.study.items import Need, RecordingRun
from hcwatch.study.planning.arms import Arm
from hcwatch.study.planning.cells import Cell, cells_of
from hcwatch.study.store.reader import Reader
from hcwatch.study.summary.rows import Row

_KEYS_OF_SIMULATED_ROWS = {
    *("n_streams", "training", "n_affected", "beta", "shift", "r", "ratio", "sigma", "change_time", "duration"),
    *("signs", "shift_spread", "stagger", "ramp", "family", "noise", "calibrate_on", "assumed_family", "assumed_ratio"),
    *("false_alarm_probability", "within", "trials", "horizon"),
}
_LONGEST_REST, _RESTS_IN_A_TARGET = 100, 20
_QUIET_BEFORE_A_STEP, _QUIET_AFTER_A_STEP = 300, 2 * STEP_ROWS  # rows without an incident, or an end of the recording


def steps_in(facts: RecordingFacts, count: int, seed: int) -> tuple[tuple[int, int], ...]:
    """A random quiet row and a random stream for each; none if there is no such row or stream."""
    incidents, rows = np.array(facts.incidents, int).reshape(-1, 2), np.arange(facts.n_watched)
    is_allowed = quiet_rows_of(incidents, facts.n_watched, before=_QUIET_AFTER_A_STEP, after=_QUIET_BEFORE_A_STEP)
    is_allowed &= (rows >= max(facts.scored[0], _QUIET_BEFORE_A_STEP)) & (rows < facts.scored[1] - _QUIET_AFTER_A_STEP)
    allowed = rows[is_allowed].tolist()
    if not (allowed and facts.steppable):
        return ()
    draws = uniforms(f"steps {seed} {facts.digest}", 2 * count).reshape(-1, 2)
    return tuple(
        sorted((allowed[int(u * len(allowed))], facts.steppable[int(v * len(facts.steppable))]) for u, v in draws)
    )


class Recordings(Simulated):
    needs_change = False
    takes_several_components = True

    recordings: Annotated[tuple[RecordingEntry, ...], LIST]
    n_streams: Grid[Streams] = ()
    procedures: Procedures = procedures_named("monitor", "hotelling", "mewma", "pca_residual")
    filter: Filters | None = ("standardise",)
    statistic: Statistics = ("glr",)
    target_arl: Grid[Arl] = (1000.0, 5000.0, 25_000.0)
    rest: Annotated[int, number(0, 10**8, whole=True)] | None = None
    steps: Annotated[int, number(0, 1000, whole=True)] = 0
    step_size: Annotated[float, number(-1000, 1000)] = 5.0

    @model_validator(mode="before")
    @classmethod
    def _nothing_is_simulated(cls, given: object) -> object:
        if isinstance(given, dict) and (idle := _KEYS_OF_SIMULATED_ROWS & given.keys()):
            raise KeyProblem(min(idle), "does not apply to recordings, whose rows come from their files.")
        return given

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        title, count = Counter(entry.title for entry in self.recordings).most_common(1)[0]
        if count > 1:
            raise KeyProblem("recordings", f"has {title} twice; give one of them another name.")
        if oracles := [entry.name for entry in self.procedures if entry.stage_class.is_oracle]:
            raise KeyProblem("procedures", f"has {oracles[0]}, which needs to know the change.")
        return self

    @cached_property
    def _entries(self) -> dict[str | None, RecordingEntry]:
        return {entry.title: entry for entry in self.recordings}

    @property
    def middle_target(self) -> float:
        """Its thresholds are the ones that are moved with hindsight."""
        return self.target_arl[len(self.target_arl) // 2]

    def rest_at(self, target: float) -> int:
        """By default so short that it hides few incidents, and hardly lowers the rate of false alarms."""
        return min(_LONGEST_REST, round(target / _RESTS_IN_A_TARGET)) if self.rest is None else self.rest

    def own_grids(self) -> dict[str, tuple]:
        return {"recording": tuple(self._entries)}

    def cells(self, grids: dict[str, tuple], plugins: Plugins) -> Iterator[Cell]:
        for number_, entry in enumerate(self.recordings):
            try:
                facts = entry.facts(plugins)
            except InputError as error:
                raise KeyProblem(f"recordings[{number_}]", f": {error}") from None
            own = {"recording": (entry.title,), "n_streams": (facts.n_streams,), "training": (facts.n_training,)}
            yield from cells_of(grids | own)

    def cautions(self, plugins: Plugins) -> list[str]:
        facts = {entry.title: entry.facts(plugins) for entry in self.recordings}
        notes = [note for own in facts.values() for note in own.notes]
        notes += [
            f"{title} has no known incident in its scored rows, so all its alarms count as false."
            for title, own in facts.items()
            if not len(own.scored_incidents)
        ]
        return notes + [
            f"{title} gets no steps: it has no stream that varies enough, or no {_QUIET_BEFORE_A_STEP} quiet rows."
            for title, own in facts.items()
            if self.steps and not steps_in(own, 1, 0)
        ]

    def _at_its_threshold(self, arm: Arm) -> RecordingRun:
        entry = self._entries[arm.cell.recording]
        steps = steps_in(entry.facts(arm.plugins), self.steps, arm.cell.seed) if self.steps else ()
        rest = 0 if arm.entry.stage_class.own_threshold else self.rest_at(arm.cell.target_arl or 0)
        run = RecordingRun(entry.spec(arm.plugins), arm.procedure, arm.calibrated, arm.given, rest)
        return replace(run, steps=steps, step_size=self.step_size) if steps else run

    def _at_every_level(self, arm: Arm) -> RecordingRun | None:
        """A whole chain acts on its alarms, so it has only the points of its targets."""
        if arm.entry.stage_class.own_threshold or arm.cell.target_arl != self.middle_target:
            return None
        return replace(self._at_its_threshold(arm), steps=(), step_size=0.0, at_every_level=True)

    def needs(self, arm: Arm) -> list[Need]:
        return [run for run in (self._at_its_threshold(arm), self._at_every_level(arm)) if run]

    def _scored(self, arm: Arm, reader: Reader) -> ScoredArm:
        entry, run, swept = self._entries[arm.cell.recording], self._at_its_threshold(arm), self._at_every_level(arm)
        return ScoredArm(
            arm=arm,
            set=entry.set,
            facts=entry.facts(arm.plugins),
            n_steps=len(run.steps),
            threshold=None if arm.entry.stage_class.own_threshold else float(reader.threshold_by_time(run)[-1, 0]),
            alarms=reader.recorded_alarms(run),
            at_every_level=reader.recorded_alarms(swept) if swept else None,
        )

    def summarise(self, name: str, arms: Sequence[Arm], reader: Reader) -> Iterator[Row]:
        return summary_rows([self._scored(arm, reader) for arm in arms])
