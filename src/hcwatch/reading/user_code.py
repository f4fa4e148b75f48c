"""Load a user's Python file, and hash it together with the local modules that it imports."""

import ast
import hashlib
import inspect
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from hcwatch.bare_code import bare_code, bare_tree
from hcwatch.errors import InputError
from hcwatch.files import PACKAGE, digest

MODULE_PREFIX = "hcwatch_custom_"


@dataclass(frozen=True)
class UserCode:
    module: ModuleType
    bare_digest: str  # of its code and its local modules', without comments, docstrings and layout
    full_digest: str  # of their bytes
    unparsed_digest: str  # what older stores and states have for `bare_digest`; it depends on Python's version

    def is_known_by(self, stored_digest: str) -> bool:
        return stored_digest in (self.bare_digest, self.unparsed_digest)


def failure_in(path: str, error: BaseException) -> InputError:
    """The error, with the line of the user's file that led to it."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path]
    place = f"{path}, line {frames[-1].lineno}" if frames else path
    return InputError(f"{place}: {type(error).__name__}: {error}")


def check_signature(path: str, function: Any, shown: str, *arguments: object, **keywords: object) -> None:
    try:
        inspect.signature(getattr(function, "py_func", function)).bind(*arguments, **keywords)
    except TypeError as error:
        raise InputError(f"{path}: wrong signature, it is called as {shown}: {error}.") from None


def _is_local(file: str | None) -> bool:
    """Whether a module's file belongs to neither Python, an installed library, nor hcwatch."""
    if not file or not Path(file).is_file():
        return False
    path = Path(file).resolve()
    homes = Path(sysconfig.get_path("stdlib")).resolve(), PACKAGE.resolve()
    return not any(map(path.is_relative_to, homes)) and {"site-packages", "dist-packages"}.isdisjoint(path.parts)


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
            waiting += [Path(each).resolve() for each in _imported_by(path) if _is_local(each)]
    return found - {file}


def _digest_as(spelling: Callable[[bytes], str], source: bytes, helpers: list[tuple[str, bytes]]) -> str:
    def spelt(code: bytes) -> str:
        try:
            return spelling(code)
        except (SyntaxError, ValueError, RecursionError):
            return code.hex()

    return digest([spelt(source), sorted((name, spelt(code)) for name, code in helpers)])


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
        path_before, modules_before = set(sys.path), set(sys.modules)
        own_folders = [str(Path(path).resolve().parent), str(Path.cwd())]
        sys.path[:0] = own_folders
        PathFinder.invalidate_caches()
        sys.dont_write_bytecode = True  # cached bytecode can miss a quick edit that keeps a file's size
        try:
            exec(compile(source, path, "exec"), module.__dict__)
        except (Exception, SystemExit) as error:
            raise failure_in(path, error) from None
        finally:
            self._folders = own_folders + list(set(sys.path) - path_before - set(own_folders))
            files = {name: getattr(sys.modules[name], "__file__", None) for name in set(sys.modules) - modules_before}
            self._modules = [name for name, file in files.items() if _is_local(file)]
        return [str(files[name]) for name in self._modules]


_IMPORTS = _Imports()


@cache
def _load(path: str, resolved: Path, source: bytes) -> UserCode:
    file_digest = hashlib.sha256(source).hexdigest()[:16]
    module = sys.modules[MODULE_PREFIX + file_digest] = ModuleType(MODULE_PREFIX + file_digest)
    module.__file__ = path
    helpers = [(each.name, each.read_bytes()) for each in _local_files(resolved, _IMPORTS.run(path, source, module))]
    of_helpers = sorted((name, code.hex()) for name, code in helpers)
    return UserCode(
        module=module,
        bare_digest=_digest_as(bare_code, source, helpers),
        full_digest=digest([file_digest, of_helpers]) if helpers else file_digest,
        unparsed_digest=_digest_as(lambda code: ast.unparse(bare_tree(code)), source, helpers),
    )


def load_user_code(path: str) -> UserCode:
    """Run the file, once. It can import from its own folder and from the working folder."""
    try:
        source = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the Python file {path}: {error.strerror}") from None
    return _load(path, Path(path).resolve(), source)
