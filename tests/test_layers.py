"""Imports run one way: a part of the package imports only the parts before it here, late imports included."""

import ast
from graphlib import TopologicalSorter

from tests.conftest import ROOT

LAYERS = [
    *("version", "errors", "arrays", "host", "limits", "advice", "work"),
    *(
        "inputs",
        "formula",
        "settings",
        "equation",
        "problems",
        "questions",
        "context",
        "quadrature",
        "operators",
        "compiler",
        "summation",
    ),
    *(
        "sampling",
        "solvers",
        "checks",
        "registry",
        "config",
        "results",
        "figures",
        "experiment",
        "notebook",
        "model",
        "api",
        "cli",
    ),
    *("__main__", "__init__"),
]
PACKAGE = ROOT / "fe2kind_cli"


def imported_names(source):
    for node in ast.walk(ast.parse(source)):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import would hide from this test"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        yield from (name for name in names if name.startswith("fe2kind_cli."))


def imported_parts(source):
    return [name.split(".")[1] for name in imported_names(source)]


def test_no_part_imports_a_later_one():
    upward = []
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        allowed = LAYERS[: LAYERS.index(part) + 1]
        upward += [(path.name, other) for other in imported_parts(path.read_text("utf-8")) if other not in allowed]
    assert upward == []


def test_no_modules_import_each_other_in_a_circle():
    paths = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): p for p in PACKAGE.rglob("*.py")
    }
    graph = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imported_names(path.read_text("utf-8"))}
        for module, path in paths.items()
    }
    assert paths.keys() <= set(TopologicalSorter(graph).static_order())  # which raises CycleError for a circle


def test_every_form_of_import_is_seen():
    source = "import fe2kind_cli.cli.app\ndef f():\n from fe2kind_cli import api\n from fe2kind_cli.config.x import y"
    assert set(imported_parts(source)) == {"cli", "api", "config"}
