"""The package's structure, module by module."""

import ast
import graphlib
from pathlib import Path

import pytest

import adjformula as adj

ROOT = Path(adj.__file__).parent
TREES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): (
        ast.parse(path.read_text("utf-8"))
    )
    for path in ROOT.rglob("*.py")
}


def imports(tree):
    """The package's modules that are imported anywhere, also in functions and for types only."""
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in TREES else node.module for name in names}
    return found & set(TREES)


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def foreign_private_names(tree):
    """Those that are imported, or read from another object though the module defines none."""
    defined, used = {"_getframe", "_asdict", "_replace", "_fields"}, []
    for node in ast.walk(tree):
        match node:
            case ast.FunctionDef(name) | ast.AnnAssign(ast.Name(name)):
                defined.add(name)
            case ast.Attribute(ast.Name("self" | "cls") | ast.Call(ast.Name("super")), name, use):
                if isinstance(use, ast.Store):
                    defined.add(name)
            case ast.Attribute(_, name):
                used.append(name)
            case ast.Call(ast.Name("getattr"), [_, ast.Constant(str(name)), *_]):
                used.append(name)
            case ast.ImportFrom(_, names):
                used += [alias.name for alias in names]
    return sorted({name for name in used if is_private(name)} - defined)


NEEDS = {module: imports(tree) for module, tree in TREES.items()}
# A fit gives a risk model, whose scores are fits again. The package's lazy names carry that type.
NEEDS["adjformula.case_level.results.two_way"].remove("adjformula")


def part(module):
    if module in ("adjformula.common.wording", "adjformula.common.caller"):  # errors.py needs them
        return module
    return [*module.split("."), ""][1]


def test_no_module_is_in_an_import_circle():
    graphlib.TopologicalSorter(NEEDS).prepare()  # raises on a circle, and names it


def test_imports_run_one_way_between_the_parts():
    needs = {part(module): set() for module in NEEDS}
    for module, others in NEEDS.items():
        if module == "adjformula.storage.legacy":  # it rebuilds every kind of result
            continue
        needs[part(module)] |= set(map(part, others)) - {part(module)}
    graphlib.TopologicalSorter(needs).prepare()
    assert not needs["present"] & {"formula", "unit_level", "case_level", "results"}
    assert "case_level" not in needs["unit_level"]
    assert not needs["inference"] & {"formula", "unit_level", "case_level", "present"}
    assert not [name for name, others in NEEDS.items() if "adjformula.storage.legacy" in others]


def test_nothing_reads_another_modules_private_members():
    reads = {module: foreign_private_names(tree) for module, tree in TREES.items()}
    assert {module: names for module, names in reads.items() if names} == {}


def test_views_know_no_results_class():
    for module in (name for name in NEEDS if ".views." in name):
        assert not [name for name in NEEDS[module] if "_level." in name and "results" in name]


@pytest.mark.parametrize(
    "source", ["results._x", "self.fit._x", "from a import _x", "getattr(results, '_x')"]
)
def test_the_check_sees_a_private_read(source):
    assert foreign_private_names(ast.parse(source)) == ["_x"]


def test_the_check_sees_an_import_for_types_only():
    source = "if TYPE_CHECKING:\n    from adjformula import errors"
    assert imports(ast.parse(source)) == {"adjformula.errors"}
