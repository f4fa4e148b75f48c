"""The key `figures`: how figures are drawn. It changes no number."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self, TypeVar

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from hcwatch.study.config.entries import Text
from hcwatch.study.config.values import LIST, KeyProblem, Name, Section, as_word, choice, number, to_number

_Value = TypeVar("_Value")
_INCHES = {"": 1, "in": 1, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72.27}  # TeX's point
_NAMED_WIDTHS = {"column": 3.4, "page": 7.0}
_SHORTEST, _LONGEST, _LONGEST_LABEL = 1, 40, 200


def _inches(value: Any) -> float:
    text = str(value).strip().lower()
    digits = re.sub(r"(in|cm|mm|pt)$", "", text)
    inches = _NAMED_WIDTHS.get(text) or to_number(digits) * _INCHES[text.removeprefix(digits)]
    if not _SHORTEST <= inches <= _LONGEST:
        forms = "such as 3.3, 8.5cm, 240pt, column or page"
        raise ValueError(f"is {value!r:.80}; it must be a length from {_SHORTEST} to {_LONGEST} inches, {forms}.")
    return inches


def _limits(value: Any) -> list[float | None]:
    if isinstance(value, list | tuple) and len(value) == 2:
        low, high = limits = [None if each in (None, "null", "auto") else to_number(each) for each in value]
        if all(math.isfinite(each) for each in limits if each is not None) and (None in limits or low < high):  # type: ignore[operator]
            return limits
    raise ValueError(f"is {value!r:.80}; it must be [lowest, highest], where null leaves that end as it is.")


def _label(value: Any) -> str | dict[str, str]:
    is_tex = isinstance(value, dict) and value.keys() == {"tex"}
    text = value["tex"] if is_tex else value
    if not isinstance(text, str | int | float) or not str(text).isprintable() or len(str(text)) > _LONGEST_LABEL:
        raise ValueError(f"is {value!r:.80}; it must be up to {_LONGEST_LABEL} printable characters, or {{tex: ...}}.")
    return {"tex": str(text)} if is_tex else str(text)


Length = Annotated[float, BeforeValidator(_inches)]
Limits = Annotated[Any, PlainValidator(_limits)]
Scale = Annotated[str, choice("linear", "log")]


class Style(Section):
    """A mapping's keys are labels of procedures. `render.style_checks` tests what only matplotlib can."""

    procedures: Annotated[tuple[Name, ...], LIST] | None = None
    labels: dict[Name, Annotated[Any, PlainValidator(_label)]] = Field(default={})
    colors: dict[Name, Text] = Field(default={})
    markers: dict[Name, Text] = Field(default={})
    linestyles: dict[Name, Text] = Field(default={})
    width: Length | None = None
    height: Length | None = None
    font: Name | None = None
    font_size: Annotated[float, number(4, 40)] | None = None
    xscale: Scale | None = None
    yscale: Scale | None = None
    xlim: Limits = None
    ylim: Limits = None
    black_and_white: bool = False
    formats: Annotated[tuple[Annotated[str, choice("png", "pdf", "svg")], ...], LIST] = ()
    dpi: Annotated[int, number(30, 1200, whole=True)] = 170

    @model_validator(mode="wrap")
    @classmethod
    def _either_spelling(cls, given: Any, validate: Any) -> Any:
        if isinstance(given, dict) and "colours" in given and "colors" not in given:
            given = {"colors" if key == "colours" else key: value for key, value in given.items()}
        return validate(given)

    @model_validator(mode="after")
    def _logs_are_of_positive_numbers(self) -> Self:
        for which in "xy":
            limits = [limit for limit in getattr(self, f"{which}lim") or () if limit is not None]
            if getattr(self, f"{which}scale") == "log" and min(limits, default=1) <= 0:
                raise KeyProblem(f"{which}lim", f"has {min(limits):g}, which a log scale cannot show.")
        return self

    def then(self, *later: "Style") -> "Style":
        """With what the later ones give in place of its own. Mappings are merged."""
        merged = {key: getattr(self, key) for key in Style.model_fields}
        for style in later:
            for key in style.model_fields_set & merged.keys():
                value = getattr(style, key)
                merged[key] = merged[key] | value if isinstance(value, dict) else value
        return Style.model_construct(**merged)

    @property
    def suffixes(self) -> list[str]:
        """Of a figure's images. The report needs the first two."""
        return list(dict.fromkeys(["png", "pdf", *self.formats]))


class Figures(Style):
    # By the name of an experiment, or of a figure with or without its experiment's.
    only: dict[Name, Style] = Field(default={})

    def styles_for(self, names: Iterable[str]) -> list[Style]:
        """From the widest to the narrowest."""
        return [self, *(self.only[name] for name in names if name in self.only)]


def given_for(by_procedure: Mapping[str, _Value], name: str) -> _Value | None:
    """Names are matched as those of procedures are, in any case, unless one is exact."""
    alike = (value for key, value in by_procedure.items() if as_word(key) == as_word(name))
    return by_procedure.get(name, next(alike, None))
