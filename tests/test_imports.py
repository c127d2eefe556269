"""No module imports itself by way of others, not even for types or inside a function."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = [ROOT / "neo_decoders", *sorted(ROOT.glob("plugins/*/neo_decoders_*"))]


def modules(package):
    paths = {
        path: path.relative_to(package.parent).with_suffix("") for path in package.rglob("*.py")
    }
    return {".".join(name.parts).removesuffix(".__init__"): path for path, name in paths.items()}


def imported(path, known):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in known else node.module for name in names)


@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.name)
def test_imports_form_no_circle(package):
    known = modules(package)
    graph = {name: set(imported(path, known)) & known.keys() for name, path in known.items()}
    assert set(TopologicalSorter(graph).static_order()) == set(
        known
    )  # a circle raises, and is named


def test_the_models_do_not_reach_into_one_another():
    known, composites = modules(ROOT / "neo_decoders"), {"auto", "blend", "builtin", "regressor"}
    model = {
        name: name.split(".")[2] for name in known if name.startswith("neo_decoders.decoders.")
    }
    crossings = {
        (name, other)
        for name in model
        for other in imported(known[name], known)
        if model[name] not in composites
        and model.get(other) not in (None, model[name], "validated")
    }
    assert not crossings
