import re
import shlex
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, command

from distcfr.algorithms.registry import ALGORITHMS
from distcfr.training.config.resolution import RunSettings
from distcfr.training.config.validation import fields_of

PAGES = [ROOT / "README.md", ROOT / "benchmarks/README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_configuration_page_lists_exactly_the_settings():
    models = [RunSettings, *(entry.load().Settings for entry in ALGORITHMS.values())]
    keys = {
        re.sub(r"^(regret|average|value|rsv|critic|policy)\.", "", key)
        for model in models
        for key in dict(fields_of(model))
    }
    first_cells = re.findall(
        r"^\| (`.*?) \|", (ROOT / "docs/configuration.md").read_text(), re.MULTILINE
    )
    assert set(re.findall(r"`([\w.]+)`", " ".join(first_cells))) == keys | {"game", "sampler"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```sh" in page.read_text()], ids=lambda page: page.name
)
def test_the_quick_commands(page, tmp_path, monkeypatch):
    """Those in fenced blocks. Indented ones take minutes."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for line in "".join(re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL)).splitlines():
        program, *words = shlex.split(line, comments=True)
        assert program == "distcfr"
        command(*words, typed="1\n" * 50)
        assert "--out" not in words or (tmp_path / words[words.index("--out") + 1]).exists()


def test_the_python_example(tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    *ours, openspiels = map(float, output.split()[-3:])
    assert ours == pytest.approx([openspiels] * 2, abs=1e-9)
