import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import skcr

ROOT = Path(skcr.__file__).parent
LAYERS = [
    "outcomes",
    "_numerics",
    "_pipelines",
    "inference",
    "metrics",
    "model_selection",
    "estimators",
    "plotting",
]
ALLOWED = {name: set(LAYERS[: k + 1]) if k > 2 else {name} for k, name in enumerate(LAYERS)}
ALLOWED["datasets"] = {"datasets", "outcomes"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", ALLOWED)
def test_imports_run_one_way(layer):
    paths = [*ROOT.glob(f"{layer}/*.py"), *ROOT.glob(f"{layer}.py")]
    assert paths
    for path in paths:
        for package, *rest in imports(path):
            if package == "skcr":
                assert rest[0] in ALLOWED[layer], path
            elif package not in sys.stdlib_module_names:
                assert not any(part.startswith("_") for part in rest), path
                assert layer != "_numerics" or package in ("numpy", "scipy"), path


def test_importing_does_not_load_matplotlib():
    code = "import sys, skcr.plotting; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize(
    "module", [skcr, skcr.metrics, skcr.model_selection, skcr.plotting, skcr.datasets]
)
def test_public_arguments_are_documented(module):
    for name in module.__all__:
        item = getattr(module, name)
        if callable(item):
            for argument in inspect.signature(item).parameters:
                assert argument in item.__doc__ or argument.startswith("_"), (name, argument)
