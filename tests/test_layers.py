"""Imports run one way: a part of the package imports only the parts before it here, late imports included."""

import ast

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
        "api",
        "cli",
    ),
    *("__main__", "__init__"),
]
PACKAGE = ROOT / "fe2kind_cli"


def imported_parts(source):
    for node in ast.walk(ast.parse(source)):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import would hide from this test"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        yield from (name.split(".")[1] for name in names if name.startswith("fe2kind_cli."))


def test_no_part_imports_a_later_one():
    upward = []
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        allowed = LAYERS[: LAYERS.index(part) + 1]
        upward += [(path.name, other) for other in imported_parts(path.read_text("utf-8")) if other not in allowed]
    assert set(upward) == {("solution.py", "notebook")}  # so that a solution can show, draw and store itself


def test_every_form_of_import_is_seen():
    source = "import fe2kind_cli.cli.app\ndef f():\n from fe2kind_cli import api\n from fe2kind_cli.config.x import y"
    assert set(imported_parts(source)) == {"cli", "api", "config"}
