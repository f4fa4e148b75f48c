"""Layers import one way, and only experiments/ knows a kind of experiment by name."""

import ast
import graphlib
import subprocess
import sys
from collections import Counter

import pytest

from hcwatch.chain.procedures.registry import PROCEDURES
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
    "interface",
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
    """Snakemake loads all its plugins as it starts, and the one for SLURM loads pandas. So that is forgotten."""
    code = "import sys, snakemake_executor_plugin_slurm; del sys.modules['pandas']\n"
    code += "import hcwatch.workflow.main_process; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "hcwatch.experiments.tradeoff" in modules
    assert {"matplotlib", "seaborn", "polars", "pandas"}.isdisjoint(modules)


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and for annotations count too."""
    imports = {}
    for path in PACKAGE.rglob("*.py"):
        nodes = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        names = {name for node in nodes for name in [node.module, *(f"{node.module}.{a.name}" for a in node.names)]}
        imports[".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)] = names
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("hcwatch.study.planning.arms") < order.index("hcwatch.study.config.experiment")


def test_a_public_class_name_has_one_meaning():
    nodes = (node for layer in LAYERS for node in nodes_in(layer) if isinstance(node, ast.ClassDef))
    names = Counter(node.name for node in nodes if not node.name.startswith("_"))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("layer", ["simulation", "monitor", "study", "render", "workflow", "interface", "cli"])
def test_the_machinery_lists_no_procedures_by_name(layer):
    for node in nodes_in(layer):
        members = node.keys if isinstance(node, ast.Dict) else getattr(node, "elts", [])
        names = {each.value for each in members if isinstance(each, ast.Constant)} & PROCEDURES.keys()
        assert len(names) < 2, names
