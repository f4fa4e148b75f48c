"""Python code without its comments, docstrings and layout, so that an edit to those can be told from any other."""

import ast
import itertools
import json
from collections.abc import Iterator
from typing import Any


def bare_tree(source: bytes) -> ast.Module:
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node) is not None:
            del node.body[0]
    return tree


def _pieces_of(text: ast.expr) -> Iterator[str | ast.expr]:
    if isinstance(text, ast.JoinedStr):
        for part in text.values:
            yield from _pieces_of(part)
    elif isinstance(text, ast.Constant) and isinstance(text.value, str):
        yield from text.value
    else:
        yield text


def _plain(node: Any) -> Any:
    """Without what differs between versions of Python: empty fields, and where an f-string's text is cut."""
    if isinstance(node, list):
        return [_plain(each) for each in node]
    if isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Constant) and isinstance(node.value, str)):
        runs = itertools.groupby(_pieces_of(node), key=lambda piece: isinstance(piece, str))
        return {"text": ["".join(map(str, run)) if is_text else _plain(list(run)) for is_text, run in runs]}
    if isinstance(node, ast.Constant):
        return {"constant": ascii(node.value)}
    if isinstance(node, ast.AST):
        return {type(node).__name__: {name: _plain(value) for name, value in ast.iter_fields(node) if value}}
    return node


def bare_code(source: bytes) -> str:
    """The same text under every version of Python, which `ast.unparse` and `ast.dump` are not."""
    return json.dumps(_plain(bare_tree(source)), sort_keys=True)
