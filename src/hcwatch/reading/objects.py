"""A function or class that is passed from Python, as the plug-in file that the rest of hcwatch expects.

The file is named by a fingerprint of the object's code and of all that it refers to. So a store knows the same
definition again in another notebook, and never mistakes an edited one for it. What runs is a copy of the object and of
its globals, as they were when it was passed. So this process, other processes and a later chart all run the same code.
"""

import atexit
import hashlib
import pickle
import re
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from functools import cache, cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple, Self

from hcwatch.errors import InputError
from hcwatch.files import atomic, update_text
from hcwatch.reading.user_code import OBJECT_NAME, is_users_module, load_user_code

_FILE = """\
from hcwatch.reading.objects import object_behind

{name_variable} = {name!r}
{defined_as} = object_behind(__file__, {fingerprint!r})
"""
_NOT_COPIED: dict[str, Any] = {}  # what pickle refuses, by fingerprint


def _names_in(code: CodeType) -> Iterator[str]:
    """Of globals and attributes, also in the functions that it defines."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


class _Fingerprinter(pickle.Pickler):
    """Hashes a pickle in which the user's code is spelt out, without its file, lines or address."""

    def __init__(self) -> None:
        self.hashed, self.modules = hashlib.sha256(), set[ModuleType]()
        self._seen: list[int] = []
        super().__init__(SimpleNamespace(write=self.hashed.update), protocol=4)
        self.fast = True  # no memo, so equal values give equal bytes whether or not they are one object

    def _as_used(self, value: Any, names: list[str], above: tuple[ModuleType, ...] = ()) -> Any:
        """A user's module counts for those of its attributes that the code names."""
        if not isinstance(value, ModuleType) or value in above or not is_users_module(value):
            return value
        self.modules.add(value)
        used = {name: vars(value)[name] for name in names if name in vars(value)}
        return {name: self._as_used(each, names, (*above, value)) for name, each in used.items()}

    def _function(self, function: FunctionType) -> Any:
        names = sorted(set(_names_in(function.__code__)))
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        used += [cell.cell_contents for cell in function.__closure__ or ()]
        imported = [sys.modules[name] for name in names if name in sys.modules and name not in function.__globals__]
        used += [module for module in imported if is_users_module(module)]
        defaults = function.__defaults__, function.__kwdefaults__
        return function.__code__, defaults, vars(function), [self._as_used(each, names) for each in used]

    def _definition(self, value: Any) -> Any:
        home = sys.modules.get(value.__module__)
        if not is_users_module(home) and "<" not in value.__qualname__:
            return f"{value.__module__}.{value.__qualname__}"
        if id(value) in self._seen:
            return self._seen.index(id(value))
        self._seen.append(id(value))
        if home and is_users_module(home):
            self.modules.add(home)
        if isinstance(value, FunctionType):
            return self._function(value)
        members = vars(value).items()
        return value.__bases__, {name: each for name, each in members if callable(each) or not _is_upkeep(name)}

    def persistent_id(self, value: Any) -> Any:
        """What stands for a value; None if its ordinary pickle will do."""
        match value:
            case FunctionType() | type():
                return self._definition(value)
            case CodeType():
                arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
                return value.co_code, value.co_exceptiontable, value.co_consts, value.co_names, arguments
            case ModuleType():
                return value.__name__
            case set() | frozenset():
                return "set", sorted(value, key=repr)
            case MappingProxyType():
                return dict(value)
            case property():
                return value.fget, value.fset
            case cached_property():
                return [value.func]
        if isinstance(value, partial) or is_users_module(sys.modules.get(type(value).__module__)):
            return None  # whatever it is said to wrap, it holds more
        wrapped = getattr(value, "__wrapped__", None) if callable(value) or isinstance(value, classmethod) else None
        return None if wrapped is None else (type(value).__name__, wrapped)  # numba's, or a cache


def _is_upkeep(name: str) -> bool:
    """Whether Python itself keeps this attribute of a class."""
    return name.startswith(("__", "_abc_")) and name.endswith(("__", "_impl"))


def name_of(value: Any) -> str:
    named = value.func if isinstance(value, partial) else value
    return re.sub(r"\W", "", getattr(named, "__name__", type(named).__name__))[:60] or "unnamed"


class ObjectFile(NamedTuple):
    path: Path
    is_portable: bool  # whether another process can load it


def _written(path: Path, text: str, copied: bytes | None) -> Path:
    update_text(path, text)
    if copied is not None:
        with atomic(path.with_suffix(".pickle")) as partial_file:
            partial_file.write_bytes(copied)
    return path


def file_for(value: Any, defined_as: str, folder: Path) -> ObjectFile:
    """A file in the folder that defines a copy of the value under that name."""
    from hcwatch.reading.copying import pickled  # it imports numba

    fingerprinter, name = _Fingerprinter(), name_of(value)
    try:
        fingerprinter.dump([defined_as, value])
        fingerprint, copied = fingerprinter.hashed.hexdigest()[:20], pickled(value, fingerprinter.modules)
        pickle.loads(copied)
    except Exception:  # it refers to something that pickle refuses, so no stored result is known to be its own
        fingerprint, copied = uuid.uuid4().hex[:20], None
        _NOT_COPIED[fingerprint] = value
    text = _FILE.format(name_variable=OBJECT_NAME, name=name, defined_as=defined_as, fingerprint=fingerprint)
    return ObjectFile(_written(folder / fingerprint / f"{name}.py", text, copied), is_portable=copied is not None)


def object_behind(file: str, fingerprint: str) -> Any:
    """What such a file calls."""
    if fingerprint in _NOT_COPIED:
        return _NOT_COPIED[fingerprint]
    return pickle.loads(Path(file).with_suffix(".pickle").read_bytes())


@cache
def folder_for_objects() -> Path:
    """It lasts as long as the process, since a chart needs its function or class after its store is gone."""
    folder = tempfile.mkdtemp(prefix="hcwatch-objects-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


class PackedFile(NamedTuple):
    """A user's file as another process can find it: by its whole path, or with the object that it stands for."""

    path: Path
    text: str | None = None
    copied: bytes | None = None

    @classmethod
    def of(cls, file: str) -> Self:
        path, code = Path(file).absolute(), load_user_code(file)
        if not code.is_from_memory:
            return cls(path)
        if path.parent.name in _NOT_COPIED:
            raise InputError(f"{code.name} refers to something that pickle refuses, so its chart cannot be pickled.")
        return cls(path, path.read_text(encoding="utf-8"), path.with_suffix(".pickle").read_bytes())

    def unpacked(self) -> str:
        if self.text is None:
            return str(self.path)
        return str(_written(folder_for_objects().joinpath(*self.path.parts[-2:]), self.text, self.copied))
