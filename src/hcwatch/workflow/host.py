"""The Snakemake workflow that holds our rules: our own, or another that takes them by `module` or `include`."""

import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from snakemake.settings.types import DeploymentMethod

from hcwatch.errors import InputError
from hcwatch.files import PACKAGE, digest
from hcwatch.workflow import patches

_OWN_KEYS = ("seed", "results_dir", "job_seconds", "figures", "experiments")


class GivenConfig(NamedTuple):
    files: list[Path]
    values: Mapping[str, Any]  # these override the files


class Host:
    """Make it while our Snakefile is being parsed."""

    def __init__(self, workflow: Any) -> None:
        self.workflow = workflow
        self._placement, self._config = patches.placement(workflow), workflow.config
        self.is_our_own, self.place = not self._placement.includers, self._placement.id
        patches.hide_a_stray_warning()
        patches.quote_for_the_shell()

    def given_config(self) -> GivenConfig:
        if self.is_our_own:
            settings = self.workflow.config_settings
            return GivenConfig(list(settings.configfiles), settings.config)
        values = self._config
        if isinstance(values, Mapping) and "hcwatch" in values:
            values = values["hcwatch"]
        elif not self._placement.is_module:  # the includer's own keys are in there too
            values = {key: values[key] for key in _OWN_KEYS if key in values}
        if not isinstance(values, Mapping):
            raise InputError(f"the config given to hcwatch is {values!r:.80}; it must be a mapping of keys to values.")
        return GivenConfig([], values)

    def located(self, path: Path) -> Path:
        """Where a path that a rule declares really lies, given a module's `prefix` or `replace_prefix`."""
        return Path(self._placement.with_prefix(str(path)))

    def name_the_target(self) -> str:
        """The name of the rule that asks for everything. It is the default target of an includer that has none."""
        if self.is_our_own or self._placement.is_module:
            return "all"
        name = "hcwatch_all" if patches.has_rule_all(self.workflow, self._placement.includers) else "all"
        patches.offer_a_default_target(self.workflow, name)
        return name

    @property
    def will_run_jobs(self) -> bool:
        """False for a dry run, a report, a drawing of the graph and the like."""
        return self.workflow.executor_plugin is not None and not self.workflow.dryrun

    @property
    def _uses_conda(self) -> bool:
        return DeploymentMethod.CONDA in self.workflow.deployment_settings.deployment_method

    @staticmethod
    def _linked_package() -> Path:
        return (patches.OWN_FOLDER / digest(str(PACKAGE)) / "hcwatch").absolute()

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
            patches.keep_scheduling_cheap(self.workflow)
        if self.is_our_own and self.workflow.non_local_exec:
            patches.spare_nodes_the_home_folder(self.workflow)
        if self.workflow.non_local_exec:
            patches.freeze_config_files(self.workflow)
