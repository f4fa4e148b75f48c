"""The keys of one entry in an experiment's `family`."""

from functools import cache
from typing import Annotated, Any, Self

from pydantic import AfterValidator, PlainValidator, create_model, model_validator

from hcwatch.files import digest
from hcwatch.sources.families.base import Limits
from hcwatch.sources.families.custom import RESERVED_PARAMETERS
from hcwatch.sources.families.registry import FAMILIES
from hcwatch.sources.families.spec import EACH, SPREAD, PartSpec
from hcwatch.study.config.entries import FileEntry, TitledEntry, as_a_call, one_for_each_value
from hcwatch.study.config.values import (
    LIST,
    MAX_GRID_VALUES,
    KeyProblem,
    number,
    of_key,
    one_of,
    require_mapping,
    spelt,
    word_of_key,
)

MOST_PARTS, MOST_LISTED_STREAMS = 20, 100_000


class ByStream(dict):
    """{from: A, to: B}, or {each: [...]}."""

    def __str__(self) -> str:
        if "each" in self:
            return f"{min(self['each']):.4g} to {max(self['each']):.4g} as listed #{digest(self['each'])[:4]}"
        return f"{spelt(self['from'])} to {spelt(self['to'])}"

    @property
    def in_a_spec(self) -> Any:
        if "each" in self:
            return EACH, *self["each"]
        return (SPREAD, self["from"], self["to"]) if self["from"] != self["to"] else self["from"]


def _parameter(limits: Limits) -> Any:
    """Annotates a number, one for each stream, or a list of such to sweep."""
    in_range = number(limits.low, limits.high).func

    def one(given: Any) -> float | ByStream:
        if not isinstance(given, dict):
            return in_range(given)
        if given.keys() == {"from", "to"}:
            return ByStream({key: of_key(key, given[key], in_range) for key in ("from", "to")})
        if given.keys() != {"each"} or not isinstance(given["each"], list | tuple):
            raise ValueError(f"is {given!r:.80}; it must be a number, {{from: A, to: B}} or {{each: [A, B, ...]}}.")
        if not 0 < len(given["each"]) <= MOST_LISTED_STREAMS:
            raise KeyProblem("each", f"has {len(given['each']):,} values; it takes 1 to {MOST_LISTED_STREAMS:,}.")
        return ByStream(each=[of_key(f"each[{index}]", value, in_range) for index, value in enumerate(given["each"])])

    def parse(given: Any) -> Any:
        if not isinstance(given, list | tuple):
            return one(given)
        if not 0 < len(given) <= MAX_GRID_VALUES:
            limit = f"a list is swept, and takes 1 to {MAX_GRID_VALUES:,}"
            raise ValueError(f"has {len(given):,} values; {limit}. For one in each stream, write {{each: [...]}}.")
        return tuple(map(one, given))

    return PlainValidator(parse)


class BuiltInFamily(TitledEntry):
    """Its numbers are further fields."""

    name: str

    @property
    def numbers(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in FAMILIES[self.name].parameters}

    @property
    def title(self) -> str:
        defaults = {key: limits.default for key, limits in FAMILIES[self.name].parameters.items()}
        return self.label or as_a_call(self.name, {k: each for k, each in self.numbers.items() if each != defaults[k]})

    def part(self, share: float) -> PartSpec:
        numbers = {key: each.in_a_spec if isinstance(each, ByStream) else each for key, each in self.numbers.items()}
        return PartSpec(self.name, tuple(sorted(numbers.items())), share)


class FamilyFile(FileEntry):
    @property
    def title(self) -> str:
        """Never a built-in's name."""
        title = super().title
        return f"{title}.py" if title in FAMILIES and not self.label else title

    @model_validator(mode="after")
    def _no_reserved_names(self) -> Self:
        self.refuse_parameters(RESERVED_PARAMETERS)
        return self


@cache
def _keys_of(name: str) -> type[BuiltInFamily]:
    fields: dict[str, Any] = {
        key: (Annotated[Any, _parameter(limits)], ... if limits.default is None else limits.default)
        for key, limits in FAMILIES[name].parameters.items()
    }
    return create_model(name, __base__=BuiltInFamily, **fields)


def _single(given: Any) -> BuiltInFamily | FamilyFile:
    """A bare name or Python file is short for a mapping."""
    if isinstance(given, str):
        given = {"file": given} if given.endswith(".py") else {"name": one_of(given, list(FAMILIES))}
    require_mapping(given)
    if "file" in given:
        return FamilyFile.model_validate(given)
    if "name" not in given:
        raise KeyProblem("name", f"is missing; allowed: {', '.join(FAMILIES)}. Or give a file, or a mix.")
    name = word_of_key("name", given["name"], list(FAMILIES))
    return _keys_of(name).model_validate(given | {"name": name})


def _in_a_mix(given: Any) -> BuiltInFamily | FamilyFile:
    if isinstance(given, dict) and "mix" in given:
        raise ValueError("is a mix within a mix; list all the families side by side.")
    if isinstance(given, dict) and "share" in given:
        raise KeyProblem(
            "share", "is not a known key here. Put `shares: [...]` beside `mix`, with one for each family."
        )
    entry = _single(given)
    for key, value in entry.numbers.items():
        if isinstance(value, tuple):
            raise KeyProblem(key, "is a list, which a mix does not sweep. List several mixes instead.")
    return entry


class MixEntry(TitledEntry):
    mix: Annotated[tuple[Annotated[Any, PlainValidator(_in_a_mix)], ...], LIST]
    shares: Annotated[tuple[Annotated[float, number(0, 10**9, above=True)], ...], LIST] | None = None

    @property
    def numbers(self) -> dict[str, Any]:
        return {}

    @property
    def title(self) -> str:
        shares = [f"{spelt(share)} " for share in self.shares] if self.shares else [""] * len(self.mix)
        return self.label or " + ".join(share + entry.title for share, entry in zip(shares, self.mix, strict=True))

    @model_validator(mode="after")
    def _a_share_for_each(self) -> Self:
        if len(self.mix) > MOST_PARTS:
            raise KeyProblem("mix", f"has {len(self.mix):,} families; the limit is {MOST_PARTS}.")
        if self.shares and len(self.shares) != len(self.mix):
            raise KeyProblem("shares", f"has {len(self.shares)} values, and mix has {len(self.mix)} families.")
        return self


FamilyEntry = BuiltInFamily | FamilyFile | MixEntry


def members_of(entry: FamilyEntry) -> list[tuple[BuiltInFamily | FamilyFile, float]]:
    """Each family, with its share."""
    if isinstance(entry, MixEntry):
        return list(zip(entry.mix, entry.shares or [1.0] * len(entry.mix), strict=True))
    return [(entry, 1.0)]


def is_normal(entry: FamilyEntry) -> bool:
    return all(isinstance(member, BuiltInFamily) and member.name == "normal" for member, _ in members_of(entry))


def _entry(given: Any) -> FamilyEntry:
    return MixEntry.model_validate(given) if isinstance(given, dict) and "mix" in given else _single(given)


Families = Annotated[tuple[Annotated[Any, PlainValidator(_entry)], ...], LIST, AfterValidator(one_for_each_value)]
