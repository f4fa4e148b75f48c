"""A function or class that is passed from Python, as the plug-in file that the rest of hcwatch expects.

The file is named by a fingerprint of the object's code and of all that it refers to. So a store knows the same
definition again in another notebook, and never mistakes an edited one for it.
"""

import hashlib
import pickle
import re
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

from hcwatch.files import atomic, update_text
from hcwatch.reading.user_code import OBJECT_NAME, is_local, load_user_code

_FILE = """\
from hcwatch.reading.objects import object_behind

{name_variable} = {name!r}
{defined_as} = object_behind(__file__, {fingerprint!r})
"""
_BEING_LOADED: dict[str, Any] = {}  # by fingerprint


def _is_users_module(module: ModuleType | None) -> bool:
    return module is None or module.__name__ == "__main__" or is_local(getattr(module, "__file__", None))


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
        if not isinstance(value, ModuleType) or value in above or not _is_users_module(value):
            return value
        self.modules.add(value)
        used = {name: vars(value)[name] for name in names if name in vars(value)}
        return {name: self._as_used(each, names, (*above, value)) for name, each in used.items()}

    def _function(self, function: FunctionType) -> Any:
        names = sorted(set(_names_in(function.__code__)))
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        used += [cell.cell_contents for cell in function.__closure__ or ()]
        imported = [sys.modules[name] for name in names if name in sys.modules and name not in function.__globals__]
        used += [module for module in imported if _is_users_module(module)]
        defaults = function.__defaults__, function.__kwdefaults__
        return function.__code__, defaults, vars(function), [self._as_used(each, names) for each in used]

    def _definition(self, value: Any) -> Any:
        home = sys.modules.get(value.__module__)
        if not _is_users_module(home) and "<" not in value.__qualname__:
            return f"{value.__module__}.{value.__qualname__}"
        if id(value) in self._seen:
            return self._seen.index(id(value))
        self._seen.append(id(value))
        if home and _is_users_module(home):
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
        wrapped = getattr(value, "__wrapped__", None) if callable(value) or isinstance(value, classmethod) else None
        return None if wrapped is None else (type(value).__name__, wrapped)  # numba's, or a cache


def _is_upkeep(name: str) -> bool:
    """Whether Python itself keeps this attribute of a class."""
    return name.startswith(("__", "_abc_")) and name.endswith(("__", "_impl"))


def _pickled(value: Any, modules: set[ModuleType]) -> bytes:
    """With the code that is in memory, since a module's file may have been edited after its import."""
    import cloudpickle

    with ExitStack() as registered:
        for module in modules:
            if module.__name__ in sys.modules.keys() - cloudpickle.list_registry_pickle_by_value() - {"__main__"}:
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(value)


def name_of(value: Any) -> str:
    named = value.func if isinstance(value, partial) else value
    return re.sub(r"\W", "", getattr(named, "__name__", type(named).__name__))[:60] or "unnamed"


class ObjectFile(NamedTuple):
    path: Path
    is_portable: bool  # whether another process can load it


def file_for(value: Any, defined_as: str, folder: Path) -> ObjectFile:
    """A file in the folder that defines the value under that name."""
    fingerprinter, name = _Fingerprinter(), name_of(value)
    try:
        fingerprinter.dump([defined_as, value])
        fingerprint = fingerprinter.hashed.hexdigest()[:20]
    except Exception:  # it refers to something that pickle refuses, so no stored result is known to be its own
        fingerprint = uuid.uuid4().hex[:20]
    path = folder / fingerprint / f"{name}.py"
    update_text(
        path, _FILE.format(name_variable=OBJECT_NAME, name=name, defined_as=defined_as, fingerprint=fingerprint)
    )
    _BEING_LOADED[fingerprint] = value
    try:
        setattr(load_user_code(str(path)).module, defined_as, value)  # also if the file was loaded before
    finally:
        del _BEING_LOADED[fingerprint]
    try:
        pickled = _pickled(value, fingerprinter.modules)
    except Exception:
        return ObjectFile(path, is_portable=False)
    with atomic(path.with_suffix(".pickle")) as partial_file:
        partial_file.write_bytes(pickled)
    return ObjectFile(path, is_portable=True)


def object_behind(file: str, fingerprint: str) -> Any:
    """What such a file calls. Only another process reads the pickle."""
    if fingerprint in _BEING_LOADED:
        return _BEING_LOADED[fingerprint]
    return pickle.loads(Path(file).with_suffix(".pickle").read_bytes())
