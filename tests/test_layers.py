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


def imports_in(text):
    """Yields all that a file imports, also in functions, for type checking, and by a string."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield from re.findall(r"^(distcfr\.\w+\.[\w.]+)(?::\w+)?$", node.value)


def all_imports():
    """Yields each file with each of its imports, but for those of the families by their list."""
    for file, text in SOURCES.items():
        for module in imports_in(text):
            if not (file == THE_LIST_OF_FAMILIES and module.startswith("distcfr.families.")):
                yield file, module


def height_of(module):
    """A name that is imported from the package itself, such as `Run`, is in the top layer."""
    return HEIGHT.get([*module.split("."), "__init__"][1], 0)


def test_imports_point_down():
    upward = [
        (str(file), module)
        for file, module in all_imports()
        if module.split(".")[0] == "distcfr"
        and height_of(module) > HEIGHT[file.with_suffix("").parts[0]]
    ]
    assert upward == []


def test_imports_make_no_circle():
    needs = collections.defaultdict(set)
    for file, module in all_imports():
        name = ".".join(["distcfr", *file.with_suffix("").parts]).removesuffix(".__init__")
        needs[name].add(module)
    assert list(graphlib.TopologicalSorter(needs).static_order())  # It raises at a circle.


def test_only_the_list_of_families_names_one():
    names = re.compile(
        r"distcfr\.families|hold.?em|poker|liar|\bdice\b|acpc|phantom|dark.hex", re.IGNORECASE
    )
    # The one exception is the spelling of a flag, behind which is the interface `Interchange`.
    texts = {file: text.replace('"--acpc"', "") for file, text in CORE.items()}
    assert {file for file, text in texts.items() if names.search(text)} == {THE_LIST_OF_FAMILIES}


def test_pokers_units_are_named_only_where_results_are_declared_or_shown():
    units = re.compile(r"mbb|big blind|pot_percent|bet_menu")
    declaring = {"evaluation/exploitability.py", "evaluation/match.py"}
    naming = {str(file) for file, text in CORE.items() if units.search(text)}
    assert {
        file for file in naming if not file.startswith(("cli", "plots", "training"))
    } == declaring


def test_no_family_imports_another():
    for file, module in all_imports():
        if module.startswith("distcfr.families."):
            assert module.split(".")[2] == file.with_suffix("").parts[1]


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


def test_the_architecture_page_has_these_layers_and_names_files_that_exist():
    page = (ROOT / "docs/architecture.md").read_text()
    rows = re.findall(r"^\| (`.*?) \|", page.split("## Layers")[1].split("\n## ")[0], re.MULTILINE)
    layers = [set(re.findall(r"`(\w+)", row)) for row in rows]
    assert layers == [layer - {"__main__"} for layer in LAYERS]
    files = [*PACKAGE.rglob("*.py"), *(ROOT / "tests").rglob("*.py")]
    named = re.findall(r"`([\w/]+\.py)`", page)
    assert [name for name in named if not any(file.match(name) for file in files)] == []


def test_the_public_interface_is_what_the_docs_list():
    first_table = (ROOT / "docs/python.md").read_text().partition("## Watching a run")[0]
    listed = re.findall(r"^\| `(\w+)", first_table, re.MULTILINE)
    assert sorted(listed) == sorted(distcfr.__all__)
    assert all(getattr(distcfr, name).__doc__ for name in listed)


def test_the_toolkit_is_what_the_docs_list():
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/extending.md").read_text(), re.MULTILINE)
    assert sorted(re.findall(r"`toolkit\.(\w+)", " ".join(rows))) == sorted(toolkit.__all__)
