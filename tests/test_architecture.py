"""Imports run one way, and the public names resolve."""

import ast
from pathlib import Path

import agreement_mixed as am

LAYERS = [
    {"__init__", "__main__"},
    {"cli"},
    {"report", "plots"},
    {"plan"},
    {"simulate"},
    {"comparison", "statsmodels_bridge"},
    {"model"},
    {"model_likelihood"},
    {"results"},
    {"classical"},
    {"inference"},
    {"coefficients"},
    {"estimators"},
    {"components"},
    {"layout", "io", "datasets"},
    {"study"},
    {"display", "caps", "_checks"},
    {"errors", "_typing", "_version"},
    {"notes"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
ROOT = Path(am.__file__).parent


def imports(node, function=None):
    """Each layer that a module imports, with the function in which it does so."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.ImportFrom) and (child.module or "").startswith("agreement_mixed"):
            inner = child.module.split(".")[1:2] or [alias.name for alias in child.names]
            yield from ((name, function) for name in inner if name in DEPTH)
        yield from imports(child, child.name if isinstance(child, ast.FunctionDef) else function)


def test_imports_run_down_the_layers():
    upward = []
    for path in ROOT.rglob("*.py"):
        own = path.relative_to(ROOT).parts[0].removesuffix(".py")
        for layer, function in imports(ast.parse(path.read_text(encoding="utf-8"))):
            drawing = layer in ("report", "plots") and function in ("plot", "report")
            if DEPTH[layer] < DEPTH[own] and not drawing:
                upward.append((path.name, layer))
    assert upward == []


def test_every_public_name_is_documented():
    assert [name for name in am.__all__ if not getattr(am, name).__doc__] == []
