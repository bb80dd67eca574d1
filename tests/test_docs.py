import re
import shlex
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, command

import distcfr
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


def test_the_tutorials_algebra(tmp_path):
    game = str(ROOT / "examples/bluff_dice.py")
    policy = distcfr.load_policy(
        distcfr.train(game=game, algorithm="cfr_plus", target=1e-4, out=tmp_path)
    )
    rolled = [policy.game.new_initial_state().child(face) for face in range(6)]
    bets = [policy.action_probabilities(state)[1] for state in rolled]
    assert (sum(bets[:3]), sum(bets[3:])) == pytest.approx((1, 3), abs=0.01)
    assert policy.action_probabilities(rolled[0].child(1))[1] == pytest.approx(2 / 3, abs=0.01)


def test_the_python_example(tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    *ours, openspiels = map(float, output.split()[-3:])
    assert ours == pytest.approx([openspiels] * 2, abs=1e-9)
