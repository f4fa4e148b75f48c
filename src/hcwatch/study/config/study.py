"""The top level of a config."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import PlainValidator, ValidationInfo, model_validator

from hcwatch.study.config.experiment import Experiment
from hcwatch.study.config.figures import Figures
from hcwatch.study.config.values import KeyProblem, Name, Section, Seeds, number, require_mapping, word_of_key

Kinds = Mapping[str, type[Experiment]]
_MAX_EXPERIMENTS = 200


def _folder(value: Any) -> str:
    text = str(value)
    if isinstance(value, list | dict) or not text.strip() or not text.isprintable():
        raise ValueError(f"is {value!r:.100}; it must be the path of a folder.")
    if found := re.search(r"""[{}$`"'\\*?\[\]]|<\w+>|^[-~]|^\s|\s$""", text):
        raise ValueError(f"is {text!r}; {found.group()!r} there is not safe in a workflow's paths.")
    return text


def _experiment(given: Any, info: ValidationInfo) -> Experiment:
    kinds: Kinds = info.context or {}
    require_mapping(given)
    if "kind" not in given:
        raise KeyProblem("kind", f"is missing; allowed: {', '.join(kinds)}.")
    kind = word_of_key("kind", given["kind"], list(kinds))
    return kinds[kind].model_validate(given | {"kind": kind})


class Config(Section):
    """Validated with the kinds of experiment as its context."""

    seed: Seeds = 1
    results_dir: Annotated[str, PlainValidator(_folder)] = "results"
    job_seconds: Annotated[float, number(0, 86_400, above=True)] | None = None
    figures: Figures = Figures.model_construct()
    experiments: dict[Name, Annotated[Any, PlainValidator(_experiment)]]

    @model_validator(mode="after")
    def _some_experiments(self) -> Self:
        if not 0 < len(self.experiments) <= _MAX_EXPERIMENTS:
            message = f"has {len(self.experiments)} entries; it must have 1 to {_MAX_EXPERIMENTS}."
            raise KeyProblem("experiments", message)
        return self
