"""What each stage of an arm's chain is told."""

from dataclasses import replace
from functools import cached_property

from hcwatch.chain.filters.base import FilterSpec
from hcwatch.chain.filters.registry import CUSTOM_FILTER, FILTERS
from hcwatch.chain.procedures.registry import CUSTOM, ProcedureSpec
from hcwatch.chain.scoring import ScoringSpec
from hcwatch.chain.statistics.base import Statistic
from hcwatch.chain.statistics.registry import STATISTICS
from hcwatch.chain.statistics.spec import MIN_ASSUMED_SHIFT, StreamSpec, UserStatistic
from hcwatch.sources.change import ChangeSize
from hcwatch.sources.families.spec import FamilySpec
from hcwatch.sources.noise.registry import model_of
from hcwatch.sources.scenario import Scenario
from hcwatch.study.config.entries import title_of_entry
from hcwatch.study.config.statistic import StatisticFile, name_of_statistic
from hcwatch.study.config.values import spelt
from hcwatch.study.jobs.behaviour import Use
from hcwatch.study.planning.families import key_of
from hcwatch.study.planning.source import ArmSource

_STREAMS_TRIED = 16  # of a statistic whose table serves any number
_WEAK_STREAMS = 0.1  # the oracle's window suits all but this share of a family's streams


class ArmStages(ArmSource):
    @property
    def misses_falls(self) -> bool:
        """Whether streams may fall, and the procedure looks for rises alone."""
        may_fall = self.cell.signs == "mixed" or (bool(self.family) and self.cell.change_size.is_a_fall)
        return may_fall and not self.procedure.sees_falls

    @property
    def _family_read(self) -> FamilySpec | None:
        """The one whose own likelihood the stages use."""
        return None if self.is_taken_as_normal else self.family

    def _assumed_shift(self, statistic: str) -> float:
        key, change = self.assumption
        if self.family:
            shift = self.equivalent_shift(statistic)
            return max(shift, MIN_ASSUMED_SHIFT) if self.is_taken_as_normal else shift
        if change.ratio:
            raise self.refusal(key, f"has {spelt(change.ratio)}, but normal streams take a shift; set family.")
        if change.shift is None:
            raise self.refusal("shift", f"is missing; {statistic} needs shift, r or assumed_shift.")
        if change.shift < MIN_ASSUMED_SHIFT:
            least = f"{statistic} assumes at least {MIN_ASSUMED_SHIFT}"
            raise self.refusal(key, f"gives a shift of {change.shift:.3g}, and {least}; set assumed_shift.")
        return change.shift

    @property
    def _statistic_name(self) -> str:
        name = name_of_statistic(self.variant.statistic)
        return (STATISTICS[name].in_a_family or name) if self._family_read else name

    @property
    def statistic_class(self) -> type[Statistic]:
        return STATISTICS[self._statistic_name]

    @property
    def pvalue_sources(self) -> list[str]:
        """The default first. A user's family has no exact law."""
        family, sources = self._family_read, list(self.statistic_class.table_revisions)
        return ["monte_carlo" if each == "exact" else each for each in sources] if family and family.users else sources

    def _source(self, asked_for: str | None) -> str:
        """A law that a family has exactly is never simulated."""
        sources = self.pvalue_sources
        if asked_for is None or (asked_for == "monte_carlo" and asked_for not in sources):
            return sources[0]
        if asked_for not in sources:
            whose = f"{title_of_entry(self.variant.statistic)} on {self.cell.family if self._family_read else 'normal'}"
            raise self.refusal("pvalues", f"is {asked_for}; {whose} streams takes {' or '.join(sources)}.")
        return asked_for

    def _with_users_statistic(self, stream: StreamSpec, entry: StatisticFile) -> StreamSpec:
        """One whose streams are not alike and apart needs a table for this N and this noise."""
        parameters, n_streams = self._told(entry.file, "statistic", entry.numbers), self.cell.n_streams
        found = self.plugins.probe(entry.file, parameters, n_streams, stream.family)
        use = Use(entry.file, "statistic", parameters, _STREAMS_TRIED if found.is_per_stream else n_streams)
        code = entry.file, self.plugins.digest_of(use), tuple(sorted(parameters.items()))
        stream = replace(stream, user=UserStatistic(*code, found.memory, found.forgets, found.sees_falls))
        return stream if found.is_per_stream else replace(stream, noise=self.table_noise, n_streams=n_streams)

    def stream(self, source: str | None = None) -> StreamSpec:
        """The statistic, with P-values from the source, or else the experiment's, or else its default."""
        entry, takes, family = self.variant.statistic, self.statistic_class.parameters, self._family_read
        source = self._source(source or self.experiment.pvalues)
        is_simulated, model = source == "monte_carlo", model_of(self.table_noise)
        noise = self.table_noise if is_simulated and not model.has_normal_streams else None
        streams_differ = (noise and not model.is_exchangeable) or (family and not family.has_like_streams)
        stream = StreamSpec(
            statistic=self._statistic_name,
            pvalues=source,
            shift=self._assumed_shift(title_of_entry(entry).upper()) if "shift" in takes else None,
            window=self.setting("window") if "window" in takes else None,
            two_sided="two_sided" in takes and self.experiment.two_sided,
            paths=self.experiment.table_paths if is_simulated else None,
            seed=self.cell.seed if is_simulated else None,
            table_windows=self.setting("table_windows") if is_simulated and "table_windows" in takes else None,
            noise=noise,
            n_streams=self.cell.n_streams if streams_differ else None,
            family=family,
            change=self.assumption[1] if family and "shift" in takes else None,
        )
        return stream if isinstance(entry, str) else self._with_users_statistic(stream, entry)

    def _filter(self, is_for_a_fall: bool) -> FilterSpec:
        entry, rows = self.filter_entry, self.cell.training
        if not rows and self.cell.calibrate_on == "known":
            raise self.refusal("training", "is missing; calibrate_on: known is for filters that are trained.")
        if not isinstance(entry, str):
            own = self._told(entry.file, "filter", entry.numbers)
            use = Use(entry.file, "filter", own, self.cell.n_streams, rows or 0)
            own = own | {"file": entry.file, "digest": self.plugins.digest_of(use)}
            return FilterSpec(CUSTOM_FILTER, tuple(sorted(own.items())), is_for_a_fall)
        if (rows or 0) < (least := FILTERS[entry].least_training):
            given = f"has {rows}" if rows else "is missing"
            raise self.refusal("training", f"{given}; the filter {entry} needs at least {least} training rows.")
        return FilterSpec(entry, FILTERS[entry].parameters_for(rows or 0, self.cell.arl), is_for_a_fall)

    def with_its_scoring(self, spec: ProcedureSpec) -> ProcedureSpec:
        """Or with its filter. In a family, a built-in procedure that reads no P-values gets likelihood ratios if it
        assumes a change, and otherwise normal scores."""
        change = self.assumption[1] if self.family and spec.cusum_shift else None
        if self.is_filtered:
            return replace(spec, filter=self._filter(bool(change and change.is_a_fall)))
        if self.family is None:
            return spec
        if self.is_taken_as_normal:
            return replace(spec, scoring=ScoringSpec(self.family, "standardised", change))
        if spec.stage_class.reads_pvalues:
            return spec
        score = ScoringSpec(self.family, "likelihood_ratio" if change else "normal_score", change, spec.cusum_shift)
        return replace(spec, scoring=score)

    def _users_procedure(self, file: str) -> ProcedureSpec:
        has_pvalues = self.plugins.traits(file).is_keyed_by_pvalues or self.experiment.needs_pvalues
        own = self._told(file, "procedure", self.variant.own_parameters)
        stream = self.stream() if has_pvalues else None
        use = Use(file, "procedure", own, self.cell.n_streams, (self.cell.training or 0) * self.learns)
        return ProcedureSpec.of(CUSTOM, stream, file=file, digest=self.plugins.digest_of(use), **own)

    def _oracle(self) -> ProcedureSpec:
        name, change, scoring = self.entry.name, self.cell.change_size, None
        if self._with_its_change.is_null or not (self.family or change.shift):
            raise self.refusal("procedures", f"has {name}, which needs a shift other than 0 and n_affected or beta.")
        shift = self._with_its_change.shift
        if self.family and self.cell_family:
            with self.refusing():
                self.cell_family.require_true_likelihoods(name)
                shift = self.cell_family.equivalent_shift(change, key_of(change), name, _WEAK_STREAMS)
            scoring = ScoringSpec(self.family, "likelihood_ratio", change, shift)
        spec = ProcedureSpec.of(name, shift=shift, n_affected=float(self._with_its_change.mean_affected))
        return self.with_its_scoring(spec) if self.is_filtered else replace(spec, scoring=scoring)

    def _require_to_learn(self) -> None:
        name, stage, rows = self.entry.name, self.entry.stage_class, self.cell.training
        if (rows or 0) < stage.least_training:
            given = f"has {rows}" if rows else "is missing"
            raise self.refusal("training", f"{given}; {name} needs at least {stage.least_training} training rows.")
        if rows and self.cell.n_streams > stage.most_learnt_streams:
            limit = f"it can learn at most {stage.most_learnt_streams:,}"
            raise self.refusal("procedures", f"has {name} with {self.cell.n_streams:,} streams; {limit}.")

    def _whole_chain(self) -> ProcedureSpec:
        """It is asked for the cell's target."""
        if (arl := self.cell.arl) < 2:
            raise self.refusal("target_arl", f"must be at least 2 for {self.entry.name}.")
        return ProcedureSpec.of(self.entry.name, arl=float(arl))

    @cached_property
    def procedure(self) -> ProcedureSpec:
        entry, stage = self.entry, self.entry.stage_class
        if stage.learns:
            self._require_to_learn()
        if stage.own_threshold:
            return self._whole_chain()
        if entry.file is not None:
            return self.with_its_scoring(self._users_procedure(entry.file))
        if stage.is_oracle:
            return self._oracle()
        defaults = stage.defaults_at(self.cell.n_streams)
        if self.is_filtered and "direction" in defaults:  # who must learn the baseline knows nothing of the change
            defaults = defaults | {"direction": "both"}
        parameters = {key: self.setting(key, defaults) for key in defaults if key != "shift"}
        if "shift" in defaults:
            parameters["shift"] = self._assumed_shift(entry.name)
        spec = ProcedureSpec.of(entry.name, self.stream() if stage.reads_pvalues else None, **parameters)
        if objection := stage.objection(self.cell.n_streams, **dict(spec.parameters)):
            raise self.refusal("procedures", f"has {entry.name} with n_streams {self.cell.n_streams}: {objection}.")
        return self.with_its_scoring(spec)

    @cached_property
    def changed(self) -> Scenario:
        """The cell's streams, with its change. A user's code may depend on their order, and gets a random one."""
        scenario = self._with_its_change
        is_shuffled = self.procedure.runs_users_code and scenario.is_exchangeable and not scenario.is_null
        return replace(scenario, is_shuffled=True) if is_shuffled else scenario

    @property
    def learns(self) -> bool:
        """Whether the procedure takes the training rows."""
        return self.entry.stage_class.learns or self.plugins.traits(self.entry.file).learns

    @property
    def stream_read(self) -> StreamSpec | None:
        """The statistic whose P-values the procedure really reads."""
        return self.procedure.stream if self.plugins.traits(self.entry.file).reads_pvalues else None

    @property
    def assumed(self) -> ChangeSize:
        """The change that the procedure, or the statistic that it reads, is tuned to."""
        return replace(self.procedure, stream=self.stream_read).assumed
