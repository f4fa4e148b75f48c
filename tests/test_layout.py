"""Layers import one way, and only experiments/ knows a kind of experiment by name."""

import ast
import subprocess
import sys

import pytest

from hcwatch.experiments.registry import KINDS
from hcwatch.files import PACKAGE

LAYERS = [
    "reading",
    "kernels",
    "sources",
    "chain",
    "simulation",
    "monitor",
    "study",
    "render",
    "experiments",
    "workflow",
    "cli",
]


def nodes_in(layer):
    return [node for path in (PACKAGE / layer).rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))]


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_layer_imports_no_later_one(layer):
    modules = [node.module for node in nodes_in(layer) if isinstance(node, ast.ImportFrom)]
    imported = {module.split(".")[1] for module in modules if module.startswith("hcwatch.")}
    assert imported.isdisjoint(LAYERS[LAYERS.index(layer) + 1 :])


@pytest.mark.parametrize("layer", ["study", "render", "workflow"])
def test_the_machinery_names_no_kind(layer):
    assert KINDS.keys().isdisjoint(node.value for node in nodes_in(layer) if isinstance(node, ast.Constant))


def test_planning_imports_no_library_for_drawing():
    code = "import sys, hcwatch.workflow.main_process; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "hcwatch.experiments.tradeoff" in modules
    assert {"matplotlib", "seaborn", "polars", "pandas"}.isdisjoint(modules)
