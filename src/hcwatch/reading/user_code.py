"""Load a user's Python file, and hash it together with the local modules that it imports."""

import ast
import hashlib
import inspect
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType, TracebackType
from typing import Any

from hcwatch.bare_code import bare_code, bare_tree
from hcwatch.errors import InputError
from hcwatch.files import PACKAGE, digest
from hcwatch.reading.signatures import keywords_of, signature_of

MODULE_PREFIX = "hcwatch_custom_"
OBJECT_NAME = "hcwatch_object_name"  # defined by a file that stands for an object


class _Blame:
    """Turns an exception of the user's code into an error that names its line."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if not isinstance(error, Exception | SystemExit):
            return
        frames = [frame for frame in traceback.extract_tb(trace) if not _is_installed(frame.filename)]
        frames = [frame for frame in frames if frame.filename == self._name] or frames
        place = f"{self._name}, line {frames[-1].lineno}" if frames else self._name
        if frames and frames[-1].filename != self._name:
            place += f" of {Path(frames[-1].filename).name}"
        raise InputError(f"{place}: {type(error).__name__}: {error}") from None


@dataclass(frozen=True)
class UserCode:
    module: ModuleType
    helpers: dict[Path, bytes]  # the local modules that it imports
    bare_digest: str  # of its code and theirs, without comments, docstrings and layout
    unparsed_digest: str  # what older states have for `bare_digest`; it depends on Python's version

    @property
    def is_from_memory(self) -> bool:
        """Whether the file only stands for a function or class that was passed from Python."""
        return hasattr(self.module, OBJECT_NAME)

    @property
    def name(self) -> str:
        """What messages call it."""
        return getattr(self.module, OBJECT_NAME, str(self.module.__file__))

    def is_known_by(self, stored_digest: str) -> bool:
        return stored_digest in (self.bare_digest, self.unparsed_digest)

    def keywords(self, *names: str) -> dict[str, bool]:
        """Of the first of these that it defines, as `keywords_of` gives them."""
        return next((keywords_of(getattr(self.module, name)) for name in names if hasattr(self.module, name)), {})

    def blamed(self) -> _Blame:
        """A context for calls of the code."""
        return _Blame(self.name)

    def check_call(
        self, function: Any, name: str, arguments: list[str], keywords: dict[str, Any] | None = None
    ) -> None:
        try:
            signature_of(function).bind(*arguments, **keywords or {})
        except (TypeError, ValueError) as error:
            call = ", ".join([*arguments, *(f"{keyword}=..." for keyword in keywords or {})])
            raise InputError(f"{self.name}: wrong signature, it is called as {name}({call}): {error}.") from None


def _is_installed(file: str) -> bool:
    """Whether it belongs to Python, an installed library, or hcwatch."""
    path, homes = Path(file).resolve(), (Path(sysconfig.get_path("stdlib")).resolve(), PACKAGE.resolve())
    is_in_a_library = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return is_in_a_library or file.startswith("<frozen") or any(map(path.is_relative_to, homes))


def is_local(file: str | None) -> bool:
    """Whether a module's file is the user's own."""
    return file is not None and Path(file).is_file() and not _is_installed(file)


def is_users_module(module: ModuleType | None) -> bool:
    return module is None or module.__name__ == "__main__" or is_local(getattr(module, "__file__", None))


def _files_along(dotted_name: str, folders: list[str]) -> Iterator[str]:
    """The files of a module and of the packages above it, found without running any of them."""
    for name in filter(None, dotted_name.split(".")):
        spec = PathFinder.find_spec(name, folders)
        if spec is None:
            return
        if spec.origin:
            yield spec.origin
        folders = list(spec.submodule_search_locations or ())


def _imported_by(file: Path) -> Iterator[str]:
    """The files behind every import statement, also one inside a function that has not run yet."""
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError):
        return  # compiled code, or a mistake that its import will name
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from _files_along(alias.name, sys.path)
        elif isinstance(node, ast.ImportFrom):
            above = file.parents[: node.level]
            folders = [str(above[-1])] if above else sys.path
            for alias in node.names:
                yield from _files_along(f"{node.module or ''}.{alias.name}", folders)


def _local_files(file: Path, loaded: list[str]) -> set[Path]:
    """The local modules that were loaded with the file, and those that it or they may import later."""
    found: set[Path] = set()
    waiting = [file, *(Path(each).resolve() for each in loaded)]
    while waiting:
        path = waiting.pop()
        if path not in found:
            found.add(path)
            waiting += [Path(each).resolve() for each in _imported_by(path) if is_local(each)]
    return found - {file}


def _digest_as(spelling: Callable[[bytes], str], source: bytes, helpers: list[tuple[str, bytes]]) -> str:
    def spelt(code: bytes) -> str:
        try:
            return spelling(code)
        except (SyntaxError, ValueError, RecursionError):
            return code.hex()

    return digest([spelt(source), sorted((name, spelt(code)) for name, code in helpers)])


def _file_of(module: object) -> str | None:
    """Without waking a module that loads lazily."""
    file = inspect.getattr_static(module, "__file__", None)
    return file if isinstance(file, str) else None


class _Imports:
    """The search path and local modules of the latest file. Two users' files may each have their own helper.py."""

    def __init__(self) -> None:
        self._folders: list[str] = []
        self._modules: list[str] = []

    def run(self, path: str, source: bytes, module: ModuleType) -> list[str]:
        """Run the file as the module, and return the files of the local modules that this loaded."""
        for name in self._modules:
            sys.modules.pop(name, None)
        for folder in self._folders:
            if folder in sys.path:
                sys.path.remove(folder)
        path_before = set(sys.path)
        # A file that stands for a function has its name, which must not hide a module's.
        own_folders = [] if OBJECT_NAME.encode() in source else [str(Path(path).resolve().parent), str(Path.cwd())]
        sys.path[:0] = own_folders
        PathFinder.invalidate_caches()
        # A notebook may hold an older version of a helper than the one that is hashed.
        helpers = {str(each) for each in _local_files(Path(path).resolve(), [])}
        held = {name: sys.modules.pop(name) for name, each in list(sys.modules.items()) if _file_of(each) in helpers}
        modules_before = set(sys.modules)
        sys.dont_write_bytecode = True  # cached bytecode can miss a quick edit that keeps a file's size
        try:
            with _Blame(path):
                exec(compile(source, path, "exec"), module.__dict__)
        finally:
            self._folders = own_folders + list(set(sys.path) - path_before - set(own_folders))
            files = {name: _file_of(sys.modules[name]) for name in set(sys.modules) - modules_before}
            loaded = {name: str(file) for name, file in files.items() if is_local(file)}
            self._modules = list(loaded.keys() - held.keys())
            sys.modules.update(held)
        return list(loaded.values())


_IMPORTS = _Imports()
_LOADED: dict[tuple[str, Path, bytes], UserCode] = {}


def _load(path: str, resolved: Path, source: bytes) -> UserCode:
    file_digest = hashlib.sha256(source).hexdigest()[:16]
    module = sys.modules[MODULE_PREFIX + file_digest] = ModuleType(MODULE_PREFIX + file_digest)
    module.__file__ = path
    by_path = {each: each.read_bytes() for each in _local_files(resolved, _IMPORTS.run(path, source, module))}
    helpers = [(each.name, code) for each, code in by_path.items()]
    return UserCode(
        module=module,
        helpers=by_path,
        bare_digest=_digest_as(bare_code, source, helpers),
        unparsed_digest=_digest_as(lambda code: ast.unparse(bare_tree(code)), source, helpers),
    )


def load_user_code(path: str) -> UserCode:
    """Run the file, once for each version of it and its helpers. It can import from its own and the working folder."""
    try:
        source = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the Python file {path}: {error.strerror}") from None
    key = path, Path(path).resolve(), source
    known = _LOADED.get(key)
    if not known or any(not each.is_file() or each.read_bytes() != code for each, code in known.helpers.items()):
        _LOADED[key] = _load(*key)
    return _LOADED[key]


def forget_user_code() -> None:
    """Each file is run again when it is next needed, and so reads again whatever it reads."""
    _LOADED.clear()
