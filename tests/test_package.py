"""The layers, the public surface and what importing costs."""

import ast
import importlib
import inspect
import re
import subprocess
import sys
from collections import Counter, defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from sklbias.sampling._choice import SAMPLINGS

ROOT = Path(__file__).parents[1]
SOURCES = sorted((ROOT / "sklbias").rglob("*.py"))
# A package may import from its own layer and lower ones. Private top-level modules are layer 0.
LAYERS = {
    "numerics": 1,
    "distributions": 2,
    "sampling": 3,
    "cohort": 4,
    "target.py": 5,
    "fits": 5,
    "solvers": 6,
    "metrics": 7,
    "diagnostics": 7,
    "estimators": 8,
    "datasets": 9,
    "inference": 9,
    "model_selection": 9,
    "plotting": 10,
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


def package_of(path):
    return path.relative_to(ROOT / "sklbias").parts[0]


def nodes(path):
    return ast.walk(ast.parse(path.read_text("utf-8")))


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def test_every_package_has_a_layer():
    assert {package_of(path) for path in SOURCES if path.parent.name != "sklbias"} <= set(LAYERS)


def test_no_imports_form_a_cycle():
    """Those inside functions, and those for the type checker alone, count too."""
    graph = {module_name(path): set() for path in SOURCES}
    for path in SOURCES:
        for node in nodes(path):
            if isinstance(node, ast.ImportFrom):
                for alias in node.names:
                    submodule = f"{node.module}.{alias.name}"
                    graph[module_name(path)].add(submodule if submodule in graph else node.module)
    assert set(graph) <= set(TopologicalSorter(graph).static_order())


def test_no_solver_warns():
    speaking = {"warn", "report", "is_refitting", "Finding"}
    found = [
        f"{module_name(path)}:{node.lineno}"
        for path in SOURCES
        if package_of(path) in ("numerics", "distributions", "sampling", "solvers")
        for node in nodes(path)
        if getattr(node, "id", getattr(node, "attr", None)) in speaking
    ]
    assert not found


def test_no_two_classes_share_a_name():
    classes = [node for path in SOURCES for node in nodes(path) if isinstance(node, ast.ClassDef)]
    assert not [name for name, count in Counter(each.name for each in classes).items() if count > 1]


def test_solvers_are_in_folders():
    assert [path.name for path in (ROOT / "sklbias" / "solvers").glob("*.py")] == ["__init__.py"]


def singles_out_a_sampling(node):
    """Whether a comparison, a pattern or a call of isinstance names a sampling or its class."""
    is_call = isinstance(node, ast.Call) and getattr(node.func, "id", "").startswith("is")
    if not (is_call or isinstance(node, ast.Compare | ast.pattern)):
        return False
    classes = {type(sampling).__name__ for sampling in SAMPLINGS.values()}
    classes |= {"KnownRate", "OnsetRate", "FittedRate"}
    constants = {name.upper().replace("-", "_") for name in SAMPLINGS}
    for part in ast.walk(node) if not isinstance(node, ast.Compare) else operands(node):
        if isinstance(part, ast.Constant) and part.value in SAMPLINGS:
            return True
        if isinstance(part, ast.Name) and part.id in classes | constants:
            return True
        if isinstance(part, ast.Attribute) and ast.unparse(part).endswith("sampling.name"):
            return True
    return False


def operands(comparison):
    for side in [comparison.left, *comparison.comparators]:
        yield from getattr(side, "elts", [side])


@pytest.mark.parametrize(
    "line",
    [
        'cohort.sampling == "trend"',
        'sampling not in ("unbiased", other)',
        "sampling is UNBIASED",
        "cohort.sampling.name != other",
        "isinstance(sampling, (Trend, int))",
    ],
)
def test_the_check_of_comparisons_finds_them(line):
    assert any(map(singles_out_a_sampling, ast.walk(ast.parse(line))))


def test_only_sampling_tells_the_samplings_apart():
    found = [
        f"{path.name}:{node.lineno}"
        for path in SOURCES
        if package_of(path) != "sampling"
        for node in nodes(path)
        if singles_out_a_sampling(node)
    ]
    assert not found


def test_no_package_reads_the_private_attributes_of_another():
    reads, defined = [], defaultdict(set)
    for path in SOURCES:
        for node in nodes(path):
            if isinstance(node, ast.FunctionDef):
                defined[package_of(path)].add(node.name)
            elif isinstance(getattr(node, "ctx", None), ast.Store):
                defined[package_of(path)].add(getattr(node, "attr", getattr(node, "id", "")))
            elif isinstance(node, ast.Attribute):
                reads.append((path, node.attr))
            elif isinstance(node, ast.Call) and getattr(node.func, "id", "").endswith("attr"):
                reads.append((path, str(getattr(node.args[1], "value", ""))))
    foreign = {
        (path.name, name)
        for path, name in reads
        if re.fullmatch(r"_[a-z]\w*", name) and name not in defined[package_of(path)]
        if any(name in names for names in defined.values())
    }
    assert not foreign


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
        "optional = {'matplotlib', 'distributed', 'formulaic', 'lifelines', 'lightgbm', 'tqdm'}\n"
        "print(sorted(optional & set(sys.modules)))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == "[]"
    )


def test_the_public_modules_need_no_import_of_their_own():
    code = "import sklbias; print(sklbias.model_selection.validate.__name__, hasattr(sklbias, 'x'))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "validate False\n"
