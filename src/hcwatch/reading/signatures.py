"""What a user's function asks for."""

import dis
import inspect
from functools import partial
from typing import Any

_READ_ANY_VARIABLE = {"locals", "vars", "eval", "exec", "f_locals"}


def signature_of(function: Any) -> inspect.Signature:
    """Also of one that numba compiles, and of a partial that has taken on its function's name."""
    return inspect.signature(getattr(function, "py_func", function), follow_wrapped=not isinstance(function, partial))


def keywords_of(function: Any) -> dict[str, bool]:
    """The parameters that can be passed by name, and whether each must be."""
    try:
        parameters = signature_of(function).parameters.values()
    except (TypeError, ValueError):
        return {}
    named = (each for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY))
    return {each.name: each.default is each.empty for each in named}


def may_read_argument(function: Any, position: int) -> bool:
    """False only if it is a plain function whose code never loads that argument."""
    if not inspect.isfunction(function) or function.__code__.co_argcount <= position:
        return True
    code = function.__code__
    name = code.co_varnames[position]
    if name in code.co_cellvars or not _READ_ANY_VARIABLE.isdisjoint(code.co_names):
        return True
    loads = (each.argval for each in dis.get_instructions(code) if "LOAD_FAST" in each.opname)
    return any(name in (loaded if isinstance(loaded, tuple) else [loaded]) for loaded in loads)
