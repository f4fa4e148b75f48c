"""The keys of one entry in an experiment's `noise`."""

import itertools
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any

from pydantic import AfterValidator, PlainValidator, create_model

from hcwatch.errors import printable
from hcwatch.reading import delimited
from hcwatch.streams.noise.registry import NOISES
from hcwatch.streams.spec import NoiseSpec
from hcwatch.study.config.values import (
    LIST,
    MAX_GRID_VALUES,
    KeyProblem,
    Name,
    Section,
    Steps,
    choice,
    number,
    one_of,
    require_mapping,
    scalar,
    spelt,
    sweep,
    values_of,
    word_of_key,
)

_RESERVED_PARAMETERS = {"file", "digest", "rng", "n_streams"}
Text = Annotated[str, PlainValidator(lambda value: str(value) if isinstance(value, str) else str(scalar(value)))]


class NoiseEntry(Section):
    """A built-in model, whose numbers are further fields."""

    model: str
    label: Name | None = None

    @property
    def numbers(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in NOISES[self.model].parameters}

    @property
    def title(self) -> str:
        """What results call it, for example ar1(phi=0.5)."""
        return self.label or _call(self.model, self.numbers)

    def spec(self, file_digests: Mapping[str, str]) -> NoiseSpec | None:
        return None if self.model == "normal" else NoiseSpec(self.model, tuple(sorted(self.numbers.items())))


def _call(name: str, arguments: Mapping[str, Any]) -> str:
    listed = ", ".join(f"{key}={spelt(value)}" for key, value in arguments.items())
    return printable(f"{name}({listed})" if arguments else name)


def _decimal(value: Any) -> str:
    if value not in (".", ","):
        raise ValueError(f"is {value!r:.80}; it must be '.' or ','.")
    return value


class ReplayEntry(NoiseEntry):
    file: Text
    block: Steps | None = None
    # How to read the file, as the monitor's options of these names say.
    time_column: Text | None = None
    stream_column: Text | None = None
    value_column: Text | None = None
    columns: Annotated[tuple[Text, ...], LIST] | None = None
    exclude: Annotated[tuple[Text, ...], LIST] | None = None
    header: bool | None = None
    delimiter: Annotated[str, PlainValidator(lambda value: delimited.delimiter(str(value)))] | None = None
    decimal: Annotated[str, PlainValidator(_decimal)] | None = None
    encoding: Text | None = None
    date_order: Annotated[str, choice("dmy", "mdy")] | None = None
    sheet: Annotated[str, PlainValidator(str)] | None = None
    serial_dates: bool | None = None

    @property
    def layout(self) -> tuple[tuple[str, Any], ...]:
        given = self.model_fields_set - {"model", "label", "file", "block"}
        return tuple((key, getattr(self, key)) for key in sorted(given))

    @property
    def source(self) -> str:
        """The file as it is read, which is what has a digest."""
        return repr((self.file, self.layout))

    @property
    def title(self) -> str:
        return self.label or _call(self.model, {"file": self.file} | ({"block": self.block} if self.block else {}))

    def spec(self, file_digests: Mapping[str, str]) -> NoiseSpec:
        parameters = {
            "block": self.block,
            "digest": file_digests[self.source],
            "file": self.file,
            "layout": self.layout,
        }
        return NoiseSpec(self.model, tuple(parameters.items()))


class CustomEntry(NoiseEntry):
    file: Text
    parameters: dict[str, Annotated[Any, sweep(PlainValidator(scalar))]] | None = None

    @property
    def numbers(self) -> dict[str, Any]:
        return self.parameters or {}

    @property
    def title(self) -> str:
        return self.label or _call(self.file.rpartition("/")[2].removesuffix(".py"), self.numbers)

    def spec(self, file_digests: Mapping[str, str]) -> NoiseSpec:
        parameters = self.numbers | {"file": self.file, "digest": file_digests[self.file]}
        return NoiseSpec(self.model, tuple(sorted(parameters.items())))


@cache
def _keys_of(model: str) -> type[NoiseEntry]:
    fields: dict[str, Any] = {
        key: (Annotated[Any, sweep(number(low, high, above=not low_is_allowed, below=True))], default)
        for key, (default, low, high, low_is_allowed) in NOISES[model].parameters.items()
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
    if entry.numbers.keys() & _RESERVED_PARAMETERS:
        raise KeyProblem("parameters", f"cannot hold {', '.join(sorted(_RESERVED_PARAMETERS))}.")
    return entry


def _with_numbers(entry: NoiseEntry, numbers: dict[str, Any]) -> NoiseEntry:
    changes: dict[str, Any] = {"parameters": numbers} if isinstance(entry, CustomEntry) and numbers else dict(numbers)
    swept = {key: value for key, value in numbers.items() if len(values_of(entry.numbers[key])) > 1}
    if entry.label and swept:
        changes["label"] = _call(entry.label[:40], swept)[:80]
    return entry.model_copy(update=changes)


def _one_for_each_value(entries: tuple[NoiseEntry, ...]) -> tuple[NoiseEntry, ...]:
    """A list for a model's number stands for an entry with each of its values. The config's order is kept."""
    by_title: dict[str, NoiseEntry] = {}
    for entry in entries:
        for values in itertools.product(*map(values_of, entry.numbers.values())):
            one = _with_numbers(entry, dict(zip(entry.numbers, values, strict=True)))
            if by_title.setdefault(one.title, one).model_dump() != one.model_dump():
                raise ValueError(f"has two entries called {one.title}; give one of them another label.")
            if len(by_title) > MAX_GRID_VALUES:
                raise ValueError(f"has over {MAX_GRID_VALUES:,} values, the limit.")
    return tuple(by_title.values())


Noises = Annotated[tuple[Annotated[Any, PlainValidator(_entry)], ...], LIST, AfterValidator(_one_for_each_value)]


def noises_named(*models: str) -> tuple[NoiseEntry, ...]:
    """Built-in models with their default numbers."""
    return tuple(map(_entry, models))
