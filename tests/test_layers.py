"""Imports point down the list of layers, and heavy libraries load only where they are needed."""

import ast
import re
import subprocess
import sys

import pytest
from helpers import QUICK, ROOT

import distcfr

LAYERS = [
    {"cli", "__init__", "__main__"},
    {"training"},
    {"runtime"},
    {"evaluation", "plots"},
    {"algorithms"},
    {"tabular", "search"},
    {"sampling", "memory", "networks", "policies"},
    {"games"},
    {"base"},
]
HEIGHT = {name: -depth for depth, layer in enumerate(LAYERS) for name in layer}
PACKAGE = ROOT / "distcfr"


def all_imports():
    for file in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from ((file.relative_to(PACKAGE), alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield file.relative_to(PACKAGE), node.module


def test_imports_point_down():
    upward = [
        (str(file), module)
        for file, module in all_imports()
        if module.split(".")[0] == "distcfr"
        and HEIGHT[[*module.split("."), "__init__"][1]] > HEIGHT[file.with_suffix("").parts[0]]
    ]
    assert upward == []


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
