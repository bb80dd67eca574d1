"""`distcfr serve` in a real browser. What the page shows must be what the policy says."""

import contextlib
import re
import shutil
import threading

import pytest
from helpers import QUICK, ROOT
from playwright.sync_api import expect, sync_playwright

import distcfr
from distcfr.web.app import open_server
from distcfr.web.source import Source

RIVER = "holdem_spot(board=2c2d2h3c3d,pot=100,stack=100,oop=[AA QQ],ip=[KK],bets=[allin],raises=[])"
MARKUP = "<b>x</b>"
NO_CALLS_HOME = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        path = shutil.which("chromium")
        yield playwright.chromium.launch(executable_path=path, args=NO_CALLS_HOME)


@pytest.fixture
def visit(browser):
    """Serves a policy, and opens the page. Any error in the page fails the test."""
    errors = []
    with contextlib.ExitStack() as stack:

        def opened(policy, place="", game=None, **options):
            server, address = open_server(Source(str(policy), game), "127.0.0.1", 0)
            threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
            stack.callback(server.shutdown)
            page = stack.enter_context(browser.new_context(**options)).new_page()
            page.on("pageerror", lambda error: errors.append(error))
            site = address.partition("?")[0]
            page.on("request", lambda r: r.url.startswith(site) or errors.append(r.url))
            page.goto(address + place)
            return page

        yield opened
    assert errors == []


def solved(game, folder, iterations=200):
    return distcfr.train(game=game, algorithm="dcfr", iterations=iterations, out=folder).folder


def click(page, *names):
    for name in names:
        steps = page.locator(".trail li").count() or 1
        page.locator(".side a").filter(has_text=name).first.click()
        expect(page.locator(".trail li")).to_have_count(steps + 1)


def shown(locator):
    return [float(text.rstrip("%")) / 100 for text in locator.all_inner_texts()]


def said(run, *history):
    policy = distcfr.load_policy(run)
    state = policy.game.new_initial_state()
    for action in history:
        state.apply_action(action)
    return pytest.approx(list(policy.action_probabilities(state).values()), abs=6e-4)


def row_of(page, cell, hand):
    page.get_by_role("button", name=re.compile(f"^{cell}:")).hover()
    return page.locator(".combinations tr").filter(has_text=hand)


def play_a_hand(page):
    """Returns what the person won."""
    while page.wait_for_selector(".controls:not([aria-busy=true]) [data-first]"):
        if page.locator(".result").count():
            words = page.locator(".result").inner_text().rstrip(".").replace(",", "").split()
            return {"win": 1, "lose": -1}.get(words[1], 0) * float([*words, 0][2])
        page.locator("[data-first]").click()
    return None


def check_two_hands(page):
    page.get_by_role("link", name="Play").click()
    score = play_a_hand(page)
    page.get_by_role("button", name="Next hand").click()
    expect(page.locator("h2")).to_have_text("You are player 1")
    score += play_a_hand(page)
    found = re.fullmatch(r"Score (\S+) after 2 hands", page.locator(".score").inner_text())
    assert float(found[1].replace(",", "")) == score


def test_leduc(visit, tmp_path):
    run = solved("leduc", tmp_path)
    page = visit(run)
    click(page, "K♣", "J♦", "check")
    assert shown(page.locator(".side .share")) == said(run, 4, 1, 1)
    assert "[Private: 1]" in page.locator(".state").inner_text()
    assert page.url.endswith("#explore/4.1.1")
    page.go_back()
    expect(page.locator("h2")).to_have_text("Player 0 to act")
    assert shown(page.locator(".side .share")) == said(run, 4, 1)
    check_two_hands(page)


@pytest.mark.usefixtures("no_evaluation")
def test_flop_holdem(visit, tmp_path):
    run = distcfr.train(
        game="fhp", algorithm="deep_cfr", iterations=2, out=tmp_path, **QUICK
    ).folder
    page = visit(run)
    expect(page.locator(".cell")).to_have_count(169)
    ace_king = [51, 46]
    assert shown(row_of(page, "AKo", "A♠K♥").locator(".share")) == said(run, *ace_king, 0, 1)
    click(page, "raise", "call", "A♥", "7♣", "2♦")
    expected = said(run, 0, 4, *ace_king, 2, 1, 50, 20, 1)
    assert shown(row_of(page, "AKo", "A♠K♥").locator(".share")) == expected
    assert row_of(page, "AKo", "A♥").count() == 0
    check_two_hands(page)


def test_a_river_spot_on_a_phone(visit, tmp_path):
    """As in the toy game of the books: AA bets, QQ bets half the time, and is worth a fold."""
    run = solved(RIVER, tmp_path, 2000)
    page = visit(run, viewport={"width": 360, "height": 720})
    queens = row_of(page, "QQ", "Q♠Q♥")
    assert shown(queens.locator(".share")) == said(run, 43, 42, 47, 46)
    expect(queens.locator(".value")).to_have_text("-50")
    assert shown(page.locator(".choices .share")) == pytest.approx([0.25, 0.75], abs=0.01)
    click(page, "bet 100", "call")
    page.go_back()
    assert shown(row_of(page, "KK", "K♠K♥").locator(".share")) == said(run, 43, 42, 47, 46, 2)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    check_two_hands(page)


def test_any_legal_size_can_be_bet(visit):
    page = visit("always_call", "#play", "hunl")
    page.get_by_label("Amount", exact=True).fill("137")
    page.keyboard.press("Enter")
    expect(page.locator(".pot")).to_have_text("Pot 474")
    expect(page.locator(".card.down")).to_have_count(2)
    page.get_by_role("button", name="What would the policy do?").click()
    expect(page.locator(".advice")).to_have_text("check100.0%")


def test_a_gambit_game_whose_names_are_markup(visit, tmp_path):
    text = (ROOT / "examples/bluff_dice.efg").read_text().replace('"bet"', f'"{MARKUP}"')
    (tmp_path / "game.efg").write_text(text.replace("low roll", "<img src=x>"))
    run = solved(tmp_path / "game.efg", tmp_path / "run")
    page = visit(run)
    click(page, "low")
    assert page.locator(".side .name").all_inner_texts() == ["show", MARKUP]
    assert shown(page.locator(".side .share")) == said(run, 1)
    assert page.locator("main b, main img").count() == 0
    check_two_hands(page)


def test_it_works_by_keyboard(visit):
    page = visit("uniform", game="fhp")
    page.locator(".cell").first.focus()
    for key in ("ArrowRight", "ArrowRight", "ArrowDown"):
        page.keyboard.press(key)
    expect(page.locator("thead th").first).to_have_text("KQs")
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator(".trail li").last).to_have_text("call 50")
    expect(page.locator(".choices a").first).to_be_focused()


def test_it_follows_a_run_and_takes_its_newer_policy(visit, tmp_path):
    run = solved("kuhn", tmp_path, 1)
    page = visit(run, "#explore/2.0.0.1")
    expect(page.locator(".side .share")).to_have_count(2)
    assert shown(page.locator(".side .share")) == said(run, 2, 0, 0, 1)
    distcfr.resume(run, iterations=300)
    expect(page.locator("#run")).to_contain_text("iteration 300")
    expect(page.locator(".side .share").last).to_have_text("100.0%")
    page.get_by_role("link", name="Progress").click()
    expect(page.locator(".latest")).to_contain_text("at iteration 300")
    assert page.locator(".chart circle").count() >= 2


def test_a_position_that_does_not_exist_is_explained(visit):
    page = visit("uniform", "#explore/0.0", "kuhn")
    expect(page.get_by_role("alert")).to_contain_text("Step 2 of this position")


def test_the_token_stays_with_one_browser_and_one_port(visit, browser):
    page = visit("uniform", "#explore/0.1", "kuhn")
    expect(page.locator("h2")).to_have_text("Player 0 to act")
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/#explore/0\.1", page.url)
    assert page.context.cookies() == []  # A cookie would go to every port of the host.
    another_tab = page.context.new_page()
    another_tab.goto(page.url)
    expect(another_tab.locator("h2")).to_have_text("Player 0 to act")
    with browser.new_context() as another_user:
        (stranger := another_user.new_page()).goto(page.url)
        expect(stranger.get_by_role("alert")).to_contain_text("with its token")
