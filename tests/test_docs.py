import re
import runpy
import shlex
import shutil

import pytest
from helpers import ROOT, command

import distcfr
from distcfr.algorithms.registry import ALGORITHMS
from distcfr.base.settings import Settings
from distcfr.defaults.choices import Choices
from distcfr.networks.settings import FitSettings
from distcfr.training.config.settings import RunSettings
from distcfr.training.config.validation import fields_of

PAGES = [ROOT / "README.md", ROOT / "benchmarks/README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture(scope="module")
def generator():
    return runpy.run_path(str(ROOT / "docs/settings.py"))


def models_below(base):
    for model in base.__subclasses__():
        if model.__module__.startswith("distcfr."):
            yield model
            yield from models_below(model)


def test_the_page_of_settings_is_up_to_date(generator):
    committed = (ROOT / "docs/settings.md").read_text(encoding="utf-8")
    assert committed == generator["page"](), "Run `make docs`."


def test_the_page_of_settings_leaves_none_out():
    """The generator lists a setting only if it has an effect in one of the cases that it tries."""
    models = [RunSettings, *(entry.load().Settings for entry in ALGORITHMS.values())]
    page = (ROOT / "docs/settings.md").read_text(encoding="utf-8")
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", page, re.MULTILINE))
    listed = set(re.findall(r"`([\w.]+)`", first_cells))
    for key in {key for model in models for key, _ in fields_of(model)} - listed:
        group, _, name = key.partition(".")
        assert group in listed, key
        assert name in FitSettings.model_fields, key


def test_every_setting_has_a_description(generator):
    for entry in ALGORITHMS.values():
        entry.load()
    undescribed = [
        f"{model.__name__}.{name}"
        for model in models_below(Settings)
        if not issubclass(model, Choices)  # Its fields stand for settings of the other models.
        for name in model.model_fields
        if not generator["description"](model, name)
    ]
    assert undescribed == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_to_sections_lead_to_a_heading(page, generator):
    for target, section in re.findall(r"\]\((?!https:)([^)#]*)#([^)]+)\)", page.read_text()):
        text = (page.parent / target if target else page).read_text()
        headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
        assert section in map(generator["anchor"], headings), f"{target}#{section}"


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


def test_the_tutorials_python(tmp_path, monkeypatch, capsys):
    rule, code = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL
    )
    assert set(rule.splitlines()) < set(
        (ROOT / "examples/own_discount.py").read_text().splitlines()
    )
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    exec(code.replace("iterations=20", "iterations=2"), {})
    ours, openspiels = map(float, capsys.readouterr().out.split()[-2:])
    assert ours == pytest.approx(openspiels, abs=1e-9)


def test_the_python_example(tmp_path, monkeypatch, capsys):
    code = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)[0]
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    output = capsys.readouterr().out
    *ours, openspiels = map(float, output.split()[-3:])
    assert ours == pytest.approx([openspiels] * 2, abs=1e-9)
