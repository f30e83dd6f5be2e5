"""Imports run down the layers, never up or between two folders of one layer."""

import ast
import subprocess
import sys
import tomllib
from importlib.util import resolve_name
from pathlib import Path

import jaxsurvey

PACKAGE = Path(jaxsurvey.__file__).parent
LAYERS = [
    ["__main__"],
    ["cli"],
    ["__init__"],
    ["_load", "equations"],
    ["_survey"],
    ["derived", "weighting", "imputation", "estimators"],
    ["results"],
    ["io"],
    ["variance"],
    ["models"],
    ["rows"],
    ["solve"],
    ["runtime"],
    ["design"],
    ["_arguments", "_limits"],
    ["_errors", "_early_help", "_cores", "_garbage"],
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}


def imported_parts(file):
    package = ".".join(["jaxsurvey", *file.relative_to(PACKAGE).parts[:-1]])
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            path = resolve_name("." * node.level + (node.module or ""), package).split(".")[1:]
            for alias in node.names:
                part = [*path, alias.name][0]
                yield part if part in DEPTH else "__init__"


def test_imports_run_down_the_layers():
    edges = {
        (file.relative_to(PACKAGE).parts[0].removesuffix(".py"), part)
        for file in PACKAGE.rglob("*.py")
        for part in imported_parts(file)
    }
    assert ("rows", "design") in edges
    assert [(a, b) for a, b in edges if a != b and DEPTH[a] >= DEPTH[b]] == []


def test_file_terminal_and_plot_libraries_are_imported_on_first_use():
    late = {
        "docx",
        "formulaic",
        "matplotlib",
        "optax",
        "pyreadstat",
        "python_calamine",
        "rich",
        "scipy.optimize",
        "scipy.stats",
        "xlsxwriter",
    }
    code = "import sys, jaxsurvey; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "jax" in loaded.stdout.split()
    assert late.isdisjoint(loaded.stdout.split())


def test_the_oldest_packages_that_are_tested_are_the_floors():
    root = Path(__file__).parents[1]
    floors = tomllib.loads((root / "pyproject.toml").read_text())["project"]["dependencies"]
    tested = (root / ".ci" / "oldest.txt").read_text().splitlines()
    assert [floor for floor in floors if floor.replace(">=", "==") not in tested] == []


def test_the_lower_folders_are_reached_through_what_they_export():
    lower = {"design", "runtime", "solve", "rows", "models", "variance", "results"}
    past_the_face = []
    for file in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        parts = file.relative_to(PACKAGE).parts
        for node in ast.parse(file.read_text()).body:
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                folder, _, inside = (node.module or "").partition(".")
                if folder in lower - {parts[0]} and inside:
                    past_the_face.append((str(file), node.module))
    assert past_the_face == []
