"""The Snakemake workflow that holds our rules: our own, or another that takes them by `module` or `include`."""

import re
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from snakemake.settings.types import DeploymentMethod

from hcwatch.errors import InputError
from hcwatch.files import PACKAGE, atomic, digest
from hcwatch.workflow import scheduling

_OWN_KEYS = ("seed", "results_dir", "job_seconds", "figures", "experiments")


class GivenConfig(NamedTuple):
    files: list[Path]
    values: Mapping[str, Any]  # these override the files


class Host:
    """Made while our Snakefile is being parsed, since Snakemake's stacks say only then how it was reached."""

    def __init__(self, workflow: Any) -> None:
        self.workflow = workflow
        self._includers = workflow.included_stack[:-1]
        self._paths = workflow.modifier.path_modifier
        self._is_module = not workflow.modifier.is_main_snakefile()
        self._config = workflow.config
        self.is_our_own = not self._includers
        # Tells apart two modules that are made from our Snakefile.
        self.place = digest([modifier.namespace for modifier in workflow.modifier_stack])

    def given_config(self) -> GivenConfig:
        if self.is_our_own:
            settings = self.workflow.config_settings
            return GivenConfig(list(settings.configfiles), settings.config)
        values = self._config
        if isinstance(values, Mapping) and "hcwatch" in values:
            values = values["hcwatch"]
        elif not self._is_module:  # the includer's own keys are in there too
            values = {key: values[key] for key in _OWN_KEYS if key in values}
        if not isinstance(values, Mapping):
            raise InputError(f"the config given to hcwatch is {values!r:.80}; it must be a mapping of keys to values.")
        return GivenConfig([], values)

    def located(self, path: Path) -> Path:
        """Where a path that a rule declares really lies, given a module's `prefix` or `replace_prefix`."""
        return Path(self._paths.replace_prefix(str(path)))

    def name_the_target(self) -> str:
        """The name of the rule that asks for everything. It is the default target of an includer that has none."""
        if self.is_our_own or self._is_module:
            return "all"
        name = "hcwatch_all" if self._includer_has_rule_all() else "all"
        check_when_parsed = self.workflow.check

        def set_default_and_check() -> None:
            self.workflow.default_target = self.workflow.default_target or name
            check_when_parsed()

        self.workflow.check = set_default_and_check
        return name

    def _includer_has_rule_all(self) -> bool:
        """Its rule may still be to come, below the `include`."""
        for snakefile in self._includers:
            with self.workflow.sourcecache.open(snakefile) as source:
                if re.search(r"^\s*rule\s+all\s*:", source.read(), re.MULTILINE):
                    return True
        return self.workflow.is_rule("all")

    @property
    def will_run_jobs(self) -> bool:
        """False for a dry run, a report, a drawing of the graph and the like."""
        return self.workflow.executor_plugin is not None and not self.workflow.dryrun

    @property
    def _uses_conda(self) -> bool:
        return DeploymentMethod.CONDA in self.workflow.deployment_settings.deployment_method

    @staticmethod
    def _linked_package() -> Path:
        return Path(".snakemake", "hcwatch", digest(str(PACKAGE)), "hcwatch").absolute()

    def python(self) -> str:
        """The shell's words for a job's interpreter. A conda environment has the libraries, and a link to hcwatch."""
        if self._uses_conda:
            return f"PYTHONPATH={shlex.quote(str(self._linked_package().parent))} python"
        return shlex.quote(sys.executable)

    def prepare_for_jobs(self) -> None:
        if self._uses_conda and not self._linked_package().is_symlink():
            self._linked_package().parent.mkdir(parents=True, exist_ok=True)
            self._linked_package().symlink_to(PACKAGE)
        if self.is_our_own:
            scheduling.keep_scheduling_cheap(self.workflow)
        if self.is_our_own and self.workflow.non_local_exec:
            scheduling.spare_nodes_the_home_folder(self.workflow)
        if scheduling.uses_arrays(self.workflow):
            scheduling.submit_arrays_as_they_come()
        if self.workflow.non_local_exec:
            # Snakemake hands these to each cluster job, which fails if one is missing or half edited when it starts.
            settings = self.workflow.config_settings
            settings.configfiles = [_frozen(path) for path in settings.configfiles]


def _frozen(path: Path) -> Path:
    content = path.read_bytes()
    copy = Path(".snakemake", "hcwatch", f"config-{digest(content.hex())}{path.suffix}").absolute()
    with atomic(copy) as partial:
        partial.write_bytes(content)
    return copy
