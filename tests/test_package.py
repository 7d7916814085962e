"""The layers, the public surface and what importing costs."""

import ast
import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = sorted((ROOT / "sklbias").rglob("*.py"))
# A package may import from its own layer and lower ones. Private top-level modules are layer 0.
LAYERS = {
    "numerics": 1,
    "distributions": 2,
    "sampling": 3,
    "cohort": 4,
    "target.py": 5,
    "solvers": 5,
    "metrics": 6,
    "estimators": 7,
    "datasets": 8,
    "inference": 8,
    "model_selection": 8,
    "plotting": 9,
}
PUBLIC = ["", ".datasets", ".inference", ".metrics", ".model_selection", ".plotting"]
NAMES = [
    (module, name)
    for module in (importlib.import_module(f"sklbias{suffix}") for suffix in PUBLIC)
    for name in module.__all__
]


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_go_down_the_layers():
    upward = []
    for path in SOURCES:
        package = path.relative_to(ROOT / "sklbias").parts[0]
        for module in imported_modules(path) if package != "__init__.py" else ():
            top, other, *_ = [*module.split("."), ""]
            if top == "matplotlib" and package != "plotting":
                upward.append((path.name, module))
            if top == "sklbias" and other:
                if LAYERS.get(other, 0) > LAYERS.get(package, 0):
                    upward.append((path.name, module))
            elif module == "sklbias":
                upward.append((path.name, module))
    assert not upward


@pytest.mark.parametrize(("module", "name"), NAMES, ids=[name for _, name in NAMES])
def test_a_public_name_is_documented_and_tested(module, name):
    value = getattr(module, name)
    assert value.__doc__
    for attribute, member in inspect.getmembers(value, inspect.isroutine):
        if not attribute.startswith("_") and "sklbias" in str(getattr(member, "__module__", "")):
            assert inspect.getdoc(member), attribute
    assert f"   {name}\n" in (ROOT / "docs" / "api.md").read_text("utf-8")
    if not name.endswith("Result"):  # those are reached through the functions that return them
        assert ">>>" in value.__doc__
        assert any(name in path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))


def test_importing_loads_nothing_optional():
    code = (
        "import sys, sklbias, sklbias.inference, sklbias.plotting\n"
        "print(sorted({'matplotlib', 'distributed', 'lifelines', 'tqdm'} & set(sys.modules)))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == "[]"
    )
