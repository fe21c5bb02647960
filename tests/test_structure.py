"""The shape of the package: which way imports point, what is exported, and what a wheel holds."""

import ast
import graphlib
import json
import os
import subprocess
import sys
import zipfile
from collections import Counter
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "closedloop"

# As in docs/architecture.md. A part may import only from the rows below its own.
LAYERS = [
    "__main__",
    "cli",
    "studies hardware firmware rl lessons",
    "experiments",
    "engine days fitting report",
    "analysis",
    "scenario",
    "sources devices cleaning estimators policies recordings",
    "core",
]
DEPTH = {part: depth for depth, row in enumerate(LAYERS) for part in row.split()}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("closedloop"):
            for alias in node.names:
                yield f"{node.module}.{alias.name}".split(".")[1]


def test_imports_point_one_way():
    wrong = set()
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for other in imported_parts(path):
            if other != part and other in DEPTH and DEPTH[other] <= DEPTH[part]:
                wrong.add(f"{path.relative_to(PACKAGE)} imports {other}")
    assert sorted(wrong) == []


def test_no_two_files_import_each_other_even_inside_a_function():
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}
    imports = {
        name: {
            each
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(node, ast.ImportFrom)
            for each in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
            if each in modules
        }
        for name, path in modules.items()
    }
    order = list(graphlib.TopologicalSorter(imports).static_order())  # which names a cycle in its error
    assert order.index("closedloop.scenario.compact") < order.index("closedloop.scenario.model")


def test_no_class_name_is_defined_twice():
    names = Counter(
        node.name
        for path in PACKAGE.rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_top_of_the_package_holds_only_its_layers():
    names = {path.stem for path in PACKAGE.iterdir() if path.suffix == ".py" or any(path.glob("*.py"))}
    assert names <= {"__init__", *DEPTH}


@pytest.mark.slow
def test_a_wheel_holds_all_that_the_package_needs_and_runs_outside_the_checkout(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
        names = set(archive.namelist())
    files = {path for path in PACKAGE.rglob("*") if path.is_file() and "__pycache__" not in path.parts}
    assert {path.relative_to(ROOT).as_posix() for path in files} <= names

    arguments = ["run", "beta-phase-locked", "--set", "duration_s=15", "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "closedloop", *arguments],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        check=True,
    )
    assert json.loads(done.stdout)["suppression"]["band_power_db"] > 5
    assert list((tmp_path / "site").rglob("*.nbi")), "the kernels were not compiled from the wheel's files"
