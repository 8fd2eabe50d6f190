"""Imports run only downward, and each layer keeps to its dependencies."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import mvoutlier_sk

ROOT = Path(mvoutlier_sk.__file__).parent
FILES = sorted(ROOT.rglob("*.py"))

LAYERS = [
    "__init__",
    "plotting",
    "compose",
    "metrics",
    "detectors",
    "diagnostics",
    "cutoffs",
    "datasets",
    "_input",
    "_search",
    "_stats",
    "exceptions",
    "_storage",
]
RUNTIME = {"numpy", "scipy", "sklearn"}
ALLOWED = {
    "_stats": {"numpy", "scipy"},
    "_search": RUNTIME | {"joblib", "threadpoolctl", "tqdm", "distributed"},
    "plotting": RUNTIME | {"matplotlib"},
}


def imports(file):
    package = ".".join(file.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ([*module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("file", FILES, ids=lambda file: str(file.relative_to(ROOT)))
def test_imports(file):
    layer = file.relative_to(ROOT).parts[0].removesuffix(".py")
    for top, *rest in imports(file):
        if top == "mvoutlier_sk":
            assert LAYERS.index(rest[0]) >= LAYERS.index(layer), f"{layer} imports {rest[0]}"
        elif top not in sys.stdlib_module_names:
            assert top in ALLOWED.get(layer, RUNTIME)
            assert not any(part.startswith("_") for part in rest), "private API of a dependency"


def test_importing_the_package_loads_no_extra_that_scikit_learn_does_not():
    code = (
        "import sys, sklearn.base, sklearn.linear_model, sklearn.metrics;"
        "before = set(sys.modules); import mvoutlier_sk;"
        "print({'pandas', 'matplotlib', 'tqdm', 'dask', 'imblearn'} & (set(sys.modules) - before))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
