"""What the entries of `noise`, `filter` and `statistic` share: a title, and numbers that may be lists."""

import itertools
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self, TypeVar

from pydantic import PlainValidator, model_validator

from hcwatch.errors import printable
from hcwatch.study.config.values import (
    MAX_GRID_VALUES,
    KeyProblem,
    Name,
    Section,
    one_of,
    scalar,
    spelt,
    sweep,
    values_of,
)

Text = Annotated[str, PlainValidator(lambda value: str(value) if isinstance(value, str) else str(scalar(value)))]
Parameters = dict[str, Annotated[Any, sweep(PlainValidator(scalar))]]


def as_a_call(name: str, arguments: Mapping[str, Any]) -> str:
    listed = ", ".join(f"{key}={spelt(value)}" for key, value in arguments.items())
    return printable(f"{name}({listed})" if arguments else name)


def stem_of(file: object) -> str:
    return str(file).rpartition("/")[2].removesuffix(".py")


class TitledEntry(Section):
    label: Name | None = None

    @property
    def numbers(self) -> dict[str, Any]:
        raise NotImplementedError

    @property
    def title(self) -> str:
        """What results call it, for example ar1(phi=0.5)."""
        raise NotImplementedError

    def with_numbers(self, numbers: dict[str, Any]) -> Self:
        return self.model_copy(update=numbers)

    def refuse_parameters(self, reserved: set[str]) -> None:
        if self.numbers.keys() & reserved:
            raise KeyProblem("parameters", f"cannot hold {', '.join(sorted(reserved))}.")


class FileEntry(TitledEntry):
    """A user's Python file, with keyword arguments."""

    file: Text
    parameters: Parameters | None = None

    @property
    def numbers(self) -> dict[str, Any]:
        return self.parameters or {}

    @property
    def title(self) -> str:
        return self.label or as_a_call(stem_of(self.file), self.numbers)

    def with_numbers(self, numbers: dict[str, Any]) -> Self:
        return self.model_copy(update={"parameters": numbers}) if numbers else self


class StageFile(FileEntry):
    """A file for a key that also takes the names of built-in stages."""

    built_in: ClassVar[tuple[str, ...]]
    reserved: ClassVar[set[str]]  # names that its parameters cannot have

    @classmethod
    def or_a_name(cls, given: Any) -> Self | str:
        """A bare Python file is short for a mapping, and a name may be given as one, as a family's is."""
        if isinstance(given, dict) and given.keys() == {"name"}:
            given = given["name"]
        if isinstance(given, dict) or str(given).endswith(".py"):
            return cls.model_validate(given if isinstance(given, dict) else {"file": given})
        return one_of(given, cls.built_in)

    @property
    def title(self) -> str:
        """Never a built-in's name."""
        title = super().title
        return f"{title}.py" if title in self.built_in else title

    @model_validator(mode="after")
    def _no_reserved_names(self) -> Self:
        self.refuse_parameters(self.reserved)
        if self.label in self.built_in:
            raise KeyProblem("label", f"is {self.label}, which is a built-in one's name; choose another.")
        return self


def title_of_entry(entry: str | TitledEntry) -> str:
    """What results call it."""
    return entry if isinstance(entry, str) else entry.title


E = TypeVar("E", bound=TitledEntry)


def one_for_each_value(entries: tuple[E, ...]) -> tuple[E, ...]:
    """A list for a number stands for an entry with each of its values. The config's order is kept."""
    by_title: dict[str, E] = {}
    for entry in entries:
        swept = [key for key, given in entry.numbers.items() if len(values_of(given)) > 1]
        for values in itertools.product(*map(values_of, entry.numbers.values())):
            one = entry.with_numbers(dict(zip(entry.numbers, values, strict=True)))
            if entry.label and swept:
                label = as_a_call(entry.label[:40], {key: one.numbers[key] for key in swept})
                one = one.model_copy(update={"label": label[:80]})
            if by_title.setdefault(one.title, one).model_dump() != one.model_dump():
                raise ValueError(f"has two entries called {one.title}; give one of them another label.")
            if len(by_title) > MAX_GRID_VALUES:
                raise ValueError(f"has over {MAX_GRID_VALUES:,} values, the limit.")
    return tuple(by_title.values())


def names_then_files(entries: tuple[str | E, ...]) -> tuple[str | E, ...]:
    """Each built-in once, and then an entry for each value of the files' parameters. Both keep the config's order."""
    names = dict.fromkeys(entry for entry in entries if isinstance(entry, str))
    return *names, *one_for_each_value(tuple(entry for entry in entries if not isinstance(entry, str)))
