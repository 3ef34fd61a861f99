"""Imports run one way, and the public names explain themselves."""

import ast
import inspect
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import agreement_mixed as am

LAYERS = [
    {"__init__", "__main__"},
    {"cli", "extend"},
    {"analysis"},
    {"report"},
    {"plan"},
    {"simulate"},
    {"comparison", "statsmodels_bridge"},
    {"model"},
    {"model_likelihood"},
    {"results"},
    {"classical"},
    {"inference"},
    {"plots"},
    {"coefficients"},
    {"estimators"},
    {"components"},
    {"storage"},
    {"layout"},
    {"io", "datasets"},
    {"study"},
    {"display", "caps", "_checks"},
    {"errors", "_typing", "_version"},
    {"notes"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
ROOT = Path(am.__file__).parent
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in ROOT.rglob("*.py")
}


def imports(node):
    """Each module of the package that is imported, but for the upward call in ``report()``."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.ImportFrom) and (child.module or "").startswith("agreement_mixed"):
            inner = child.module.split(".")[1:]
            for alias in child.names:
                named = ".".join([*inner, alias.name])
                yield named if named in TREES else ".".join(inner) or "_version"
        elif not (isinstance(child, ast.FunctionDef) and child.name == "report"):
            yield from imports(child)


GRAPH = {name: set(imports(tree)) - {name} for name, tree in TREES.items()}


def depth(module):
    return DEPTH[module.split(".")[0]]


def test_imports_run_down_the_layers():
    assert [(a, b) for a, used in GRAPH.items() for b in used if depth(b) < depth(a)] == []


def test_there_is_no_import_circle():
    assert set(TopologicalSorter(GRAPH).static_order()) == set(TREES)


def public_callables():
    for module in (am, am.plan, am.simulate, am.datasets):
        for name in module.__all__:
            item = getattr(module, name)
            if inspect.isfunction(item):
                yield pytest.param(item, id=f"{module.__name__}.{name}")


@pytest.mark.parametrize("function", list(public_callables()))
def test_a_public_function_documents_each_parameter_and_has_an_example(function):
    text = inspect.getdoc(function)
    entries = re.findall(r"^([\w*, ]+?)(?: : .*)?\n    \S", text, re.M)
    documented = {name.strip("* ") for entry in entries for name in entry.split(",")}
    parameters = inspect.signature(function).parameters.values()
    assert [p.name for p in parameters if p.name not in documented and p.kind < p.VAR_KEYWORD] == []
    assert ">>> " in text


def test_every_public_name_is_documented():
    assert [name for name in am.__all__ if not getattr(am, name).__doc__] == []
