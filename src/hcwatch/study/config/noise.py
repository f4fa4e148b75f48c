"""The keys of one entry in an experiment's `noise`."""

from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any

from pydantic import AfterValidator, PlainValidator, create_model

from hcwatch.sources.noise.base import NoiseSpec
from hcwatch.sources.noise.registry import NOISES
from hcwatch.study.config.entries import FileEntry, Text, TitledEntry, as_a_call, one_for_each_value
from hcwatch.study.config.layout import LayoutSection
from hcwatch.study.config.values import (
    LIST,
    KeyProblem,
    Steps,
    number,
    one_of,
    require_mapping,
    sweep,
    word_of_key,
)

_RESERVED_PARAMETERS = {"file", "digest", "rng", "n_streams"}


class NoiseEntry(TitledEntry):
    """A built-in model, whose numbers are further fields."""

    model: str

    @property
    def numbers(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in NOISES[self.model].parameters}

    @property
    def title(self) -> str:
        return self.label or as_a_call(self.model, self.numbers)

    def spec(self, file_digests: Mapping[str, str]) -> NoiseSpec | None:
        return None if self.model == "normal" else NoiseSpec(self.model, tuple(sorted(self.numbers.items())))


class ReplayEntry(LayoutSection, NoiseEntry):
    file: Text
    block: Steps | None = None

    @property
    def source(self) -> str:
        """The file as it is read, which is what has a digest."""
        return repr((self.file, self.layout))

    @property
    def title(self) -> str:
        return self.label or as_a_call(self.model, {"file": self.file} | ({"block": self.block} if self.block else {}))

    def spec(self, file_digests: Mapping[str, str]) -> NoiseSpec:
        parameters = {
            "block": self.block,
            "digest": file_digests[self.source],
            "file": self.file,
            "layout": self.layout,
        }
        return NoiseSpec(self.model, tuple(parameters.items()))


class CustomEntry(FileEntry, NoiseEntry):
    def spec(self, file_digests: Mapping[str, str]) -> NoiseSpec:
        parameters = self.numbers | {"file": self.file, "digest": file_digests[self.file]}
        return NoiseSpec(self.model, tuple(sorted(parameters.items())))


@cache
def _keys_of(model: str) -> type[NoiseEntry]:
    fields: dict[str, Any] = {
        key: (Annotated[Any, sweep(number(low, high, is_whole, above=not low_is_allowed, below=True))], default)
        for key, (default, low, high, low_is_allowed, is_whole) in NOISES[model].parameters.items()
    }
    with_files: dict[str, type[NoiseEntry]] = {"replay": ReplayEntry, "custom": CustomEntry}
    return with_files.get(model) or create_model(model, __base__=NoiseEntry, **fields)


def _entry(given: Any) -> NoiseEntry:
    """A bare name or Python file is short for a mapping."""
    if isinstance(given, str):
        given = {"file": given} if given.endswith(".py") else {"model": one_of(given, list(NOISES))}
    require_mapping(given)
    if "model" not in given and not str(given.get("file")).endswith(".py"):
        raise KeyProblem("model", "is missing. A file of data needs `model: replay`, and one of code ends in .py.")
    model = word_of_key("model", given.get("model", "custom"), list(NOISES))
    entry = _keys_of(model).model_validate(given | {"model": model})
    entry.refuse_parameters(_RESERVED_PARAMETERS)
    return entry


Noises = Annotated[tuple[Annotated[Any, PlainValidator(_entry)], ...], LIST, AfterValidator(one_for_each_value)]


def noises_named(*models: str) -> tuple[NoiseEntry, ...]:
    """Built-in models with their default numbers."""
    return tuple(map(_entry, models))
