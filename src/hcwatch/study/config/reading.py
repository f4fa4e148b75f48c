"""Read and merge config files, and word their errors."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import ValidationError

from hcwatch.errors import InputError
from hcwatch.study.config.study import Config, Kinds
from hcwatch.study.config.values import KeyProblem, Section

DEFAULT_FILES = (Path("config/config.yaml"), Path("config.yaml"))
_MAX_BYTES = 2**22
_Section = TypeVar("_Section", bound=Section)


class _Loader(yaml.SafeLoader):
    """Leaves scalars as text, since YAML 1.1 reads 010 as 8, `no` as false, and 5e3 not as a number."""


for _tag in ("bool", "int", "float", "timestamp"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", lambda loader, node: node.value)


def _refuse_duplicates(node: yaml.Node, path: str, visited: set[int]) -> None:
    if id(node) in visited:
        return
    visited.add(id(node))
    if isinstance(node, yaml.SequenceNode):
        for index, child in enumerate(node.value):
            _refuse_duplicates(child, f"{path}[{index}]", visited)
    elif isinstance(node, yaml.MappingNode):
        lines: dict[str, int] = {}
        for key, child in node.value:
            name, line = f"{path}.{key.value}".lstrip("."), key.start_mark.line + 1
            if name in lines:
                raise InputError(f"{name} is a duplicate key, on lines {lines[name]} and {line}; keep one.")
            lines[name] = line
            _refuse_duplicates(child, name, visited)


def read_config_file(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(f"it is larger than the limit of {_MAX_BYTES >> 20} MB.")
        loader = _Loader(path.read_bytes())
        loader.name = str(path)
        node = loader.get_single_node()
        if not isinstance(node, yaml.MappingNode):
            raise InputError("it must be a mapping with an `experiments` key.")
        _refuse_duplicates(node, "", set())
        return loader.construct_document(node)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except yaml.reader.ReaderError as error:
        raise InputError(f"{path} has a stray character at position {error.position}; save it as UTF-8 text.") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _merged(base: Any, update: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(update, Mapping)):
        return update
    return {**base, **{key: _merged(base.get(key), value) for key, value in update.items()}}


def _describe(error: Any) -> str:
    location, cause = [*error["loc"]], error.get("ctx", {}).get("error")
    if isinstance(cause, KeyProblem):
        location.append(cause.key)
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location if part != "[key]")
    if cause is None:
        cause = "is missing." if error["type"] == "missing" else f"is {error['input']!r:.80}: {error['msg']}."
    return f"{path.lstrip('.')} {cause}"


def names_a_config(word: str) -> bool:
    """Whether a word of a command line does. No result has one of these suffixes."""
    if word.startswith("-") or not word.lower().endswith((".yaml", ".yml", ".json")):
        return False
    return "=" not in word or Path(word).is_file()


def default_files() -> list[Path]:
    """The config file of the working folder, if it has one."""
    return [path for path in DEFAULT_FILES if path.exists()][:1]


def load_config(files: Sequence[Path], overrides: Mapping[str, Any], kinds: Kinds) -> Config:
    """Later files, and then the overrides, replace earlier values key by key."""
    if not files and "experiments" not in overrides:
        raise InputError(f"there is no {DEFAULT_FILES[0]} here. Pass --configfile, or start with `hcwatch init .`")
    given: Any = {}
    for part in [*map(read_config_file, files), overrides]:
        given = _merged(given, part)
    return validated(given, kinds)


def validated(given: Any, kinds: Kinds) -> Config:
    return validated_as(Config, given, kinds)


def validated_as(section: type[_Section], given: Any, context: Any = None) -> _Section:
    try:
        return section.model_validate(given, context=context)
    except ValidationError as error:
        raise InputError("\n".join(_describe(each) for each in error.errors()[:10])) from None
