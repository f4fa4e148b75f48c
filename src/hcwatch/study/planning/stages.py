"""One procedure in one cell of an experiment's grid, and what each stage of its chain is told."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from hcwatch.chain.procedures.registry import CUSTOM, ProcedureSpec
from hcwatch.chain.statistics.base import Statistic
from hcwatch.chain.statistics.registry import STATISTICS
from hcwatch.chain.statistics.spec import DEFAULT_TABLE_WINDOWS, MIN_ASSUMED_SHIFT, StreamSpec, UserStatistic
from hcwatch.errors import InputError
from hcwatch.simulation.splitting.effort import REPEATS
from hcwatch.sources.noise.base import NoiseSpec
from hcwatch.sources.noise.registry import model_of
from hcwatch.sources.scenario import Scenario
from hcwatch.study.config.entries import stem_of
from hcwatch.study.config.keys import SimulatedKeys
from hcwatch.study.config.noise import CustomEntry, NoiseEntry
from hcwatch.study.config.plugins import Plugins
from hcwatch.study.config.procedure import ProcedureEntry
from hcwatch.study.config.statistic import StatisticFile, name_of_statistic, title_of_statistic
from hcwatch.study.config.sweeps import Variant
from hcwatch.study.config.values import values_of
from hcwatch.study.planning.cells import Cell

_DEFAULTS = {
    "null_trials": 500,
    "null_horizon": 5000,
    "window": 200,
    "table_windows": DEFAULT_TABLE_WINDOWS,
    "splitting_repeats": REPEATS,
    "validation_repeats": REPEATS // 2,
}


@dataclass(frozen=True)
class ArmStages:
    name: str  # the experiment's
    experiment: SimulatedKeys
    variant: Variant
    cell: Cell
    noise_entry: NoiseEntry | None
    plugins: Plugins = field(compare=False)

    @property
    def entry(self) -> ProcedureEntry:
        return self.variant.entry

    def setting(self, key: str, defaults: Mapping[str, Any] = _DEFAULTS) -> Any:
        """The variant's own value, or else the procedure's, or else the experiment's, or else the default."""
        values = self.variant.settings.get(key), getattr(self.entry, key), getattr(self.experiment, key)
        return next((values_of(value)[0] for value in values if value is not None), defaults.get(key))

    @property
    def calibration_noise(self) -> NoiseSpec | None:
        """The noise that sets thresholds and Monte Carlo tables."""
        return self.noise if self.cell.calibrate_on == "noise" else None

    @property
    def is_calibrated_on_its_noise(self) -> bool:
        return self.calibration_noise == self.noise

    @property
    def is_ideal(self) -> bool:
        """Whether the noise is normal, and the change one equal, abrupt rise."""
        return self.noise is None and self.cell.shape is None

    @property
    def misses_falls(self) -> bool:
        """Whether streams may fall, and the procedure looks for rises alone."""
        return self.cell.signs == "mixed" and not self.procedure.sees_falls

    def refusal(self, key: str, message: str) -> InputError:
        """An error about one of the experiment's keys."""
        return InputError(f"experiments.{self.name}.{key} {message}")

    def _assumed_shift(self, statistic: str) -> float:
        shift = self.setting("assumed_shift") or self.cell.shift
        if shift is None:
            raise self.refusal("shift", f"is missing; {statistic} needs shift, r or assumed_shift.")
        if shift < MIN_ASSUMED_SHIFT:
            raise self.refusal(
                "shift" if self.cell.r is None else "r",
                f"gives a shift of {shift:.3g}, and {statistic} assumes at least {MIN_ASSUMED_SHIFT}; "
                "set assumed_shift.",
            )
        return shift

    def _told(self, file: str, role: str, given: Mapping[str, Any]) -> dict[str, Any]:
        """The keyword arguments of a user's code: those given, and what a built-in would be told, if it names that."""
        told = {}
        for key, is_needed in self.plugins.asked_for(file, role).items():
            value = self.setting(key, _DEFAULTS if is_needed else {})
            if key == "assumed_shift" and value is None:
                value = self.cell.shift
            if value is not None:
                told[key] = value
            elif is_needed and key not in given:
                raise self.refusal("shift", f"is missing; {stem_of(file)} needs shift, r or assumed_shift.")
        return told | dict(given)

    @cached_property
    def noise(self) -> NoiseSpec | None:
        entry = self.noise_entry
        if isinstance(entry, CustomEntry):
            entry = entry.with_numbers(self._told(entry.file, "noise", entry.numbers))
        return entry.spec(self.plugins.digests) if entry else None

    @property
    def statistic_class(self) -> type[Statistic]:
        return STATISTICS[name_of_statistic(self.variant.statistic)]

    def _with_users_statistic(self, stream: StreamSpec, entry: StatisticFile) -> StreamSpec:
        """One whose streams are not alike and apart needs a table for this N and this noise."""
        parameters, n_streams = self._told(entry.file, "statistic", entry.numbers), self.cell.n_streams
        found = self.plugins.probe(entry.file, parameters, n_streams)
        code = entry.file, self.plugins.digests[entry.file], tuple(sorted(parameters.items()))
        stream = replace(stream, user=UserStatistic(*code, found.memory, found.forgets, found.sees_falls))
        return stream if found.is_per_stream else replace(stream, noise=self.calibration_noise, n_streams=n_streams)

    def stream(self, source: str | None = None) -> StreamSpec:
        """The statistic, with P-values from the source, or else the experiment's, or else its default."""
        entry, takes = self.variant.statistic, self.statistic_class.parameters
        source = source or self.experiment.pvalues or self.statistic_class.default_pvalues()
        is_simulated, model = source == "monte_carlo", model_of(self.calibration_noise)
        noise = self.calibration_noise if is_simulated and not model.has_normal_streams else None
        stream = StreamSpec(
            statistic=name_of_statistic(entry),
            pvalues=source,
            shift=self._assumed_shift(title_of_statistic(entry).upper()) if "shift" in takes else None,
            window=self.setting("window") if "window" in takes else None,
            two_sided="two_sided" in takes and self.experiment.two_sided,
            paths=self.experiment.table_paths if is_simulated else None,
            seed=self.cell.seed if is_simulated else None,
            table_windows=self.setting("table_windows") if is_simulated and "table_windows" in takes else None,
            noise=noise,
            n_streams=self.cell.n_streams if noise and not model.is_exchangeable else None,
        )
        return stream if isinstance(entry, str) else self._with_users_statistic(stream, entry)

    def _users_procedure(self, file: str) -> ProcedureSpec:
        has_pvalues = self.plugins.traits(file).is_keyed_by_pvalues or self.experiment.needs_pvalues
        own = self._told(file, "procedure", self.variant.own_parameters)
        stream = self.stream() if has_pvalues else None
        return ProcedureSpec.of(CUSTOM, stream, file=file, digest=self.plugins.digests[file], **own)

    @cached_property
    def procedure(self) -> ProcedureSpec:
        entry, stage = self.entry, self.entry.stage_class
        if entry.file is not None:
            return self._users_procedure(entry.file)
        defaults = stage.defaults_at(self.cell.n_streams)
        parameters = {key: self.setting(key, defaults) for key in defaults if key != "shift"}
        if "shift" in defaults:
            parameters["shift"] = self._assumed_shift(entry.name)
        if stage.is_oracle:
            if not self.changed.shift or self.changed.is_null:
                message = f"has {entry.name}, which needs a shift other than 0 and n_affected or beta."
                raise self.refusal("procedures", message)
            parameters = {"shift": self.changed.shift, "n_affected": float(self.changed.mean_affected)}
        spec = ProcedureSpec.of(entry.name, self.stream() if stage.reads_pvalues else None, **parameters)
        if objection := stage.objection(self.cell.n_streams, **dict(spec.parameters)):
            raise self.refusal("procedures", f"has {entry.name} with n_streams {self.cell.n_streams}: {objection}.")
        return spec

    @property
    def stream_read(self) -> StreamSpec | None:
        """The statistic whose P-values the procedure really reads."""
        return self.procedure.stream if self.plugins.traits(self.entry.file).reads_pvalues else None

    @property
    def assumed_shift(self) -> float | None:
        """What the procedure, or the statistic that it reads, is tuned to."""
        return replace(self.procedure, stream=self.stream_read).assumed_shift

    @cached_property
    def changed(self) -> Scenario:
        """The cell's streams, with its change."""
        cell = self.cell
        return Scenario(
            seed=cell.seed,
            purpose="change",
            n_streams=cell.n_streams,
            n_affected=cell.n_affected,
            beta=cell.beta,
            shift=cell.shift or 0.0,
            sigma=cell.sigma,
            change_time=cell.change_time,
            noise=self.noise,
            shape=cell.shape,
        )
