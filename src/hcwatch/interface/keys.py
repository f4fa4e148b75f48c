"""Keyword arguments as a config of one experiment."""

import inspect
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hcwatch.errors import InputError
from hcwatch.reading.objects import file_for, name_of
from hcwatch.reading.user_code import forget_user_code
from hcwatch.render.libraries import matplotlib
from hcwatch.study.config.reading import validated
from hcwatch.study.config.study import Config, Kinds

_OF_THE_STUDY = ("seed", "job_seconds", "figures")
# What a plug-in file for each key calls its function and its class.
_DEFINED_AS = {
    "procedures": ("statistic", "Detector"),
    "statistic": (None, "Statistic"),
    "noise": ("noise", "noise"),
    "family": (None, "Family"),
    "filter": (None, "Filter"),
}
_METHODS = {"statistic": "update", "family": "draw", "filter": "update"}


@contextmanager
def errors_by_keyword(experiment: str) -> Iterator[None]:
    """The config's messages, with `n_streams` in place of `experiments.NAME.n_streams`."""
    try:
        yield
    except InputError as error:
        message = re.sub(rf"^experiments\.{re.escape(experiment)}\.", "", str(error), flags=re.MULTILINE)
        raise InputError(message) from None


def as_in_a_config(style: Any) -> Any:
    """The keys of `figures`, with lists for arrays, and a code for a colour that is given by its parts."""
    if not isinstance(style, Mapping):
        return np.asarray(style).tolist() if hasattr(style, "__array__") else style
    plain = {key: as_in_a_config(value) for key, value in style.items()}
    for key in plain.keys() & {"colors", "colours"}:
        for name, colour in plain[key].items() if isinstance(plain[key], dict) else ():
            if isinstance(colour, list | tuple) and matplotlib.colors.is_color_like(colour):
                plain[key][name] = matplotlib.colors.to_hex(tuple(colour))
    return plain


class Keywords:
    """Arrays and paths become lists and text, and a function or class becomes a file in `objects`."""

    def __init__(self, keys: Mapping[str, Any], objects: Path) -> None:
        forget_user_code()
        self._objects = objects
        self.is_portable = True  # whether other processes can run its code
        self._keys = {
            key: as_in_a_config(value) if key == "figures" else self._plain(value, key, key)
            for key, value in keys.items()
        }

    def _file(self, value: Any, role: str) -> str:
        defined_as = _DEFINED_AS[role][inspect.isclass(value)]
        if defined_as is None:
            raise InputError(
                f"{role} is the function {name_of(value)}; it must be a class with a method {_METHODS[role]}."
            )
        file = file_for(value, defined_as, self._objects)
        self.is_portable &= file.is_portable
        return str(file.path)

    def _plain(self, value: Any, key: str, role: str) -> Any:
        """`key` holds the value, and `role` is the nearest key above it that takes a plug-in."""
        if isinstance(value, Mapping):
            return {k: self._plain(each, k, k if k in _DEFINED_AS else role) for k, each in value.items()}
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if callable(value) and key in (role, "file", "mix") and role in _DEFINED_AS:
            return self._file(value, role)
        if isinstance(value, list | tuple | range | set | frozenset):
            return [self._plain(each, key, role) for each in value]
        if hasattr(value, "__array__"):
            return np.asarray(value).tolist()
        if value is None or isinstance(value, str | int | float):
            return value
        if key in (role, "file", "mix") and hasattr(value, _METHODS.get(role, "update")):
            raise InputError(f"{role} has an instance of {name_of(value)}; pass the class itself, with parameters.")
        raise InputError(f"{key} is {value!r:.80}; a config holds numbers, words, lists and mappings.")

    def config(self, experiment: str, kinds: Kinds) -> Config:
        of_the_study = {key: value for key, value in self._keys.items() if key in _OF_THE_STUDY}
        own = {key: value for key, value in self._keys.items() if key not in _OF_THE_STUDY}
        return validated(of_the_study | {"experiments": {experiment: own}}, kinds)
