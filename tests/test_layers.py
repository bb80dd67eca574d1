"""Imports point down the list of layers, and heavy libraries load only where they are needed."""

import ast
import collections
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import QUICK, ROOT

import distcfr
from distcfr import toolkit

LAYERS = [
    {"cli", "toolkit", "__init__", "__main__"},
    {"web"},
    {"training"},
    {"runtime"},
    {"families"},
    {"evaluation", "plots"},
    {"algorithms"},
    {"tabular"},
    {"defaults"},
    {"sampling", "memory", "networks", "policies"},
    {"games"},
    {"public_tree"},
    {"base"},
]
HEIGHT = {name: -depth for depth, layer in enumerate(LAYERS) for name in layer}
PACKAGE = ROOT / "distcfr"
SOURCES = {file.relative_to(PACKAGE): file.read_text() for file in PACKAGE.rglob("*.py")}
CORE = {file: text for file, text in SOURCES.items() if file.parts[0] != "families"}
THE_LIST_OF_FAMILIES = Path("games/families.py")


def imports_below(node):
    """Those that happen when the code runs, and so not those for type checking."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
    is_for_types = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    if not is_for_types:
        for child in ast.iter_child_nodes(node):
            yield from imports_below(child)


def all_imports():
    for file, text in SOURCES.items():
        yield from ((file, module) for module in imports_below(ast.parse(text)))


def test_imports_point_down():
    upward = [
        (str(file), module)
        for file, module in all_imports()
        if module.split(".")[0] == "distcfr"
        and HEIGHT[[*module.split("."), "__init__"][1]] > HEIGHT[file.with_suffix("").parts[0]]
    ]
    assert upward == []


def test_imports_make_no_circle():
    needs = collections.defaultdict(set)
    for file, module in all_imports():
        needs[".".join(["distcfr", *file.with_suffix("").parts])].add(module)
    assert list(graphlib.TopologicalSorter(needs).static_order())  # It raises at a circle.


def test_only_the_list_of_families_names_one():
    names = re.compile(
        r"distcfr\.families|hold.?em|poker|liar|\bdice\b|acpc|phantom|dark.hex", re.IGNORECASE
    )
    assert {file for file, text in CORE.items() if names.search(text)} == {THE_LIST_OF_FAMILIES}


def test_no_family_imports_another():
    for file, module in all_imports():
        if module.startswith("distcfr.families."):
            assert module.split(".")[2] == file.parts[1]


def test_nothing_dispatches_on_the_class_of_a_game_or_a_network():
    classes = r"\w*(?:Architecture|Perceptron|Model|Holdem|Family|Engine|Backend|Stage)"
    classes += "|(?:Tree|OpenSpiel|Batched|Public)Game"
    dispatch = re.compile(rf"isinstance\([^,]+, [^)]*\b(?:{classes})\b")
    assert [str(file) for file, text in SOURCES.items() if dispatch.search(text)] == []


def test_only_the_ray_runner_imports_ray():
    folders = {str(file.parent) for file, module in all_imports() if module.split(".")[0] == "ray"}
    assert folders == {"runtime/ray_runner"}


def loaded_by(code, cwd):
    script = f"import sys, distcfr\ntry:\n {code}\nfinally:\n print(*sys.modules)"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=cwd)
    assert result.returncode == 0, result.stderr
    return set(result.stdout.splitlines()[-1].split())


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        (
            "sys.argv[1:] = ['--help']; import distcfr.__main__",
            {"numpy", "torch", "ray", "pyspiel"},
        ),
        (
            f"distcfr.load_policy(distcfr.train(game='kuhn', iterations=1, **{QUICK}))",
            {"ray", "torch._dynamo"},
        ),
        (
            "distcfr.evaluate(distcfr.train(game='kuhn', algorithm='mccfr', iterations=1))",
            {"ray", "torch"},
        ),
    ],
    ids=["help", "inline", "tabular"],
)
def test_heavy_libraries_stay_unloaded(code, unwanted, tmp_path):
    assert not loaded_by(code, tmp_path) & unwanted


def test_the_public_interface_is_what_the_docs_list():
    listed = re.findall(r"^\| `(\w+)", (ROOT / "docs/python.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(distcfr.__all__)
    assert all(getattr(distcfr, name).__doc__ for name in listed)


def test_the_toolkit_is_what_the_docs_list():
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/extending.md").read_text(), re.MULTILINE)
    assert sorted(re.findall(r"`toolkit\.(\w+)", " ".join(rows))) == sorted(toolkit.__all__)
