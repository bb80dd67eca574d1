"""`distcfr serve` in a real browser. What the page shows must be what the policy says."""

import contextlib
import json
import re
import shutil
import threading

import pytest
from helpers import QUICK, ROOT
from playwright.sync_api import expect, sync_playwright
from werkzeug.serving import make_server

import distcfr
from distcfr.web.app import make_app
from distcfr.web.boards import source_of
from distcfr.web.guard import Guard

WEIGHTED = (
    "holdem_spot(board=Ts9s4d2h,pot=100,stack=10000,oop=[QQ:0.5 AhKh:0.5 76s:0.25 Td9d Ts8s],"
    "ip=[JJ AsQd],bets=[0.5 1 allin],raises=[1 allin],max_raises=2)"
)
PHONE = {"viewport": {"width": 360, "height": 640}, "has_touch": True}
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


class Site:
    """The one server of all these tests. It serves whichever policy it was last given."""

    def __init__(self):
        self._server = make_server("127.0.0.1", 0, self, threaded=True)
        self.address = f"http://127.0.0.1:{self._server.port}/"
        self.is_answering = threading.Event()

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.is_answering.set()
        self._server.shutdown()

    def __call__(self, *request):
        self.is_answering.wait()
        return self._app(*request)

    def start(self, policy, game=None):
        """Starts afresh, as `serve` does, and returns the address with the new token."""
        self._app = make_app(source_of(str(policy), game, None), guard := Guard("127.0.0.1"))
        self.is_answering.set()
        return f"{self.address}?token={guard.token}"


@pytest.fixture(scope="module")
def site():
    with Site() as running:
        yield running


@pytest.fixture
def visit(browser, site):
    """Serves a policy, and opens the page. Any error in the page fails the test."""
    errors = []
    with contextlib.ExitStack() as stack:

        def opened(policy, place="", game=None, **options):
            context = stack.enter_context(browser.new_context(**options))
            context.on("weberror", lambda error: errors.append(error.error))
            context.on("request", lambda r: r.url.startswith(site.address) or errors.append(r.url))
            context.clock.install()
            page = context.new_page()
            page.goto(site.start(policy, game) + place)
            page.wait_for_selector("main > *, #problem:visible")
            return page

        yield opened
    assert errors == []


def next_poll(page):
    """Skips the pause before the page next asks about the run."""
    page.clock.fast_forward(2000)


def solved(game, folder, iterations=200):
    distcfr.train(game=game, algorithm="dcfr", iterations=iterations, out=folder)
    return folder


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


def cell_of(page, cell):
    return page.locator(f".cell[aria-label^='{cell}:']")


def row_of(page, cell, hand):
    cell_of(page, cell).click()
    return page.locator(".combinations tr").filter(has_text=hand)


def fill_of(page, cell):
    """Returns the share of a cell's height that is coloured."""
    bar, whole = cell_of(page, cell).locator(".bar"), cell_of(page, cell)
    return pytest.approx(bar.bounding_box()["height"] / whole.bounding_box()["height"], abs=0.01)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def play_a_hand(page):
    """Returns what the person won."""
    while page.wait_for_selector(".play:not([aria-busy=true]) [data-first]"):
        if page.locator(".result").count():
            words = page.locator(".result").inner_text().rstrip(".").split()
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
    assert float(found[1]) == score


def test_leduc(visit, tmp_path):
    run = solved("leduc", tmp_path)
    page = visit(run)
    for prompt, card in ("Choose player 0's card", "K♣"), ("Choose player 1's card", "J♦"):
        expect(page.locator("h2")).to_have_text(prompt)
        click(page, card)
    click(page, "check")
    assert shown(page.locator(".side .share")) == said(run, 4, 1, 1)
    expect(page.locator(".seat[aria-current] .card")).to_have_text("J♦")
    assert "Private" not in page.locator("main").inner_text()
    assert page.url.endswith("#explore/4.1.1")
    page.go_back()
    expect(page.locator("h2")).to_have_text("Player 0 to act")
    assert shown(page.locator(".side .share")) == said(run, 4, 1)
    click(page, "bet 2", "call 2")
    expect(page.locator("h2")).to_have_text("Choose a board card")
    click(page, "J♣", "bet 4", "call 4")
    rounds = ["Start", "Round 1K♣J♦bet 2call 2", "Round 2J♣bet 4call 4"]
    expect(page.locator(".trail section")).to_have_text(rounds)
    # The jacks pair the board, and win the ante and both bets.
    expect(page.locator("h2")).to_have_text("Player 1 wins 7, and player 0 loses 7")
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
    page = visit(run, **PHONE)
    queens = row_of(page, "QQ", "Q♠Q♥")
    assert shown(queens.locator(".share")) == said(run, 43, 42, 47, 46)
    expect(queens.locator(".worth").first).to_have_text("0.00")
    expect(queens.locator(".equity")).to_have_text("0.0%")
    # The aces win the pot, and a bet that is called half the time. Half of the range is aces.
    aces = row_of(page, "AA", "A♠A♥")
    worths = [float(text) for text in aces.locator(".worth").all_inner_texts()]
    assert worths == pytest.approx([100, 150], abs=1)
    assert float(aces.locator(".best").inner_text()) == worths[1]
    totals = [float(text) for text in page.locator(".seats .value").all_inner_texts()]
    assert totals == pytest.approx([75, 25], abs=0.1)
    expect(page.locator(".seats .equity")).to_have_text(["50.0%", "50.0%"])
    expect(page.locator(".totals .note")).to_contain_text("a fold is worth 0")
    assert shown(page.locator(".choices .share")) == pytest.approx([0.25, 0.75], abs=0.01)
    click(page, "bet 100", "call")
    expect(page.locator(".notice")).to_have_count(0)
    page.go_back()
    expect(page.locator(".seats .stack")).to_have_text(["0", "100"])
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
    expect(page.locator(".moves h3")).to_have_text(["Preflop", "Flop"])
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
    expect(page.locator(".state")).not_to_have_text("The game is over.")


def test_it_works_by_keyboard(visit):
    page = visit("uniform", game=WEIGHTED)
    page.locator(".cell").first.focus()
    for key in ("ArrowRight", "ArrowRight", "ArrowDown"):
        page.keyboard.press(key)
    expect(page.locator(".combinations")).to_have_text("KQs is not in this range.")
    # A headless browser has no Alt+Left of its own, so the test asks whether the page took the key.
    page.evaluate("addEventListener('keydown', (key) => (window.isTaken = key.defaultPrevented))")
    page.keyboard.press("Alt+ArrowLeft")
    assert (page.evaluate("isTaken"), page.url.endswith("?hand=KQs")) == (False, True)
    for key in ("Tab", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("h2")).to_have_text("In position to act")
    page.keyboard.press("Enter")
    expect(page.locator(".deck a").first).to_be_focused()
    # The ten and the nine of spades are on the board, so the eight follows the jack.
    for key in (*["ArrowRight"] * 4, "ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.locator(".trail li").last).to_have_text("8♥")


@pytest.mark.cluster
def test_a_duplicated_tab_has_a_table_of_its_own_and_a_reload_keeps_it(visit):
    page = visit("always_call", "#play", WEIGHTED)
    card = page.locator(".seat").last.inner_text()
    with page.expect_popup() as opened:  # As with Duplicate, the new tab gets this one's storage.
        page.evaluate("void open(location.href)")
    play_a_hand(duplicate := opened.value)
    button(duplicate, "Next hand").click()
    expect(duplicate.locator("h2")).to_have_text("You are player 1")
    page.reload()
    expect(page.locator(".score")).to_have_text("Score 0 after 0 hands")
    assert page.locator(".seat").last.inner_text() == card
    button(page, "bet 50").click()
    expect(page.locator(".moves li")).to_have_text(["You bet 50", "Policy call 50"])
    page.reload()
    expect(page.locator(".pot")).to_have_text("Pot 200")


def test_a_move_for_a_turn_that_has_passed_is_not_played(visit):
    def lose_the_answer(route):
        route.fetch()
        route.abort()

    page = visit("always_call", "#play", WEIGHTED)
    page.route("**/progress", lambda route: None)  # So the page does not catch up by itself.
    page.route("**/moves", lose_the_answer, times=1)
    button(page, "bet 50").click()
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    button(page, "bet 50").click()
    expect(page.locator(".notice")).to_contain_text("that click was not played")
    expect(page.locator(".moves li")).to_have_text(["You bet 50", "Policy call 50"])


@pytest.mark.parametrize(
    ("place", "first", "moves"),
    [("#play", "button", ".moves li"), ("#explore/", "a", ".trail a")],
)
def test_a_double_click_makes_one_move(visit, place, first, moves):
    """The second click comes after the next position is drawn, with a move under the pointer."""
    page = visit("always_call", place, WEIGHTED)
    before = page.locator(moves).count()
    page.locator(f"{first}[data-first]").click()
    expect(page.locator(moves)).not_to_have_count(before)
    after_one = page.locator(moves).count()
    page.locator(f"{first}[data-first]").hover()
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.mouse.down(click_count=2)
    page.mouse.up(click_count=2)
    page.wait_for_timeout(100)
    assert [url for url in requests if "place" in url or "moves" in url] == []
    assert page.locator(moves).count() == after_one


def test_reach_is_as_written_and_a_cell_is_filled_by_its_share(visit):
    page = visit("uniform", game=WEIGHTED)
    for cell, hand, reach in (("QQ", "Q♠Q♥", 50), ("AKs", "A♥K♥", 50), ("76s", "7♣6♣", 25)):
        expect(row_of(page, cell, hand).locator(".reach")).to_have_text(f"{reach}.0%")
    # The first range has 6 × 0.5 + 0.5 + 4 × 0.25 + 1 combinations, and the second 6 + 1.
    expect(page.locator(".seats .count")).to_have_text(["5.5", "7.0"])
    # The board leaves three combinations of T9s, and the range has one of them.
    heights = {"QQ": 0.5, "AKs": 0.5 / 4, "76s": 0.25, "T9s": 1 / 3}
    assert {cell: fill_of(page, cell) for cell in heights} == heights
    click(page, "check")
    assert (fill_of(page, "JJ"), fill_of(page, "AQo")) == (1, 1 / 12)
    click(page, "bet 50", "raise by 200", "call", "3♣", "check", "bet 300")
    assert {cell: fill_of(page, cell) for cell in heights} == heights
    expect(page.locator(".scale")).to_contain_text("a reach of 1.6%")  # Three moves of one in four.


def test_blocked_hands_and_lines_that_are_never_taken_are_called_so(visit):
    page = visit("always_call", "#explore/1.1.Kh", WEIGHTED)
    for cell in ("AKs", "T8s"):
        cell_of(page, cell).click()
        expect(page.locator(".combinations")).to_have_text(f"{cell} is blocked by the board.")
    expect(page.locator(".notice")).to_have_count(0)
    click(page, "bet 50", "raise by 200")
    expect(page.locator(".notice")).to_contain_text('never taken: out of position plays "bet 50"')
    expect(page.locator(".choices .share")).to_have_text(["\N{EN DASH}"] * 2)
    expect(cell_of(page, "QQ")).to_have_accessible_name("QQ: does not come here")
    click(page, "fold")
    expect(page.locator("h2")).to_have_text("Out of position folds, and in position wins the pot")


def test_a_line_that_only_early_iterations_took_is_called_so(visit, tmp_path):
    """The queens lose to every hand, so a solver soon stops calling with them."""
    game = "holdem_spot(board=2c2d2h3c3d,pot=100,stack=100,oop=[AA],ip=[QQ],bets=[allin],raises=[])"
    page = visit(solved(game, tmp_path, 15))
    click(page, "bet 100", "call")
    expect(page.locator(".notice")).to_contain_text('almost never taken: in position plays "call')


@pytest.mark.cluster
def test_a_clicked_hand_stays_chosen_and_pointing_only_previews(visit):
    page = visit("uniform", game=WEIGHTED)
    title = page.locator(".combinations th").first
    cell_of(page, "76s").click()
    cell_of(page, "QQ").hover()
    expect(title).to_have_text("QQ")
    page.locator("h2").hover()
    expect(title).to_have_text("76s")
    click(page, "check", "check", "3♣")
    assert page.url.endswith("#explore/1.1.3c?hand=76s")
    page.reload()
    expect(title).to_have_text("76s")
    expect(cell_of(page, "76s")).to_have_attribute("aria-pressed", "true")


def test_a_range_is_copied_as_text(visit):
    page = visit(
        "uniform", "#explore/1", WEIGHTED, permissions=["clipboard-read", "clipboard-write"]
    )
    for title, text in (("In position", "AsQd,JJ"), ("bet 50", "AsQd:0.25,JJ:0.25")):
        (copy := button(page, f"Copy the range: {title}")).click()
        expect(copy).to_have_text("Copied")
        assert page.evaluate("navigator.clipboard.readText()") == text
    page.evaluate("delete Navigator.prototype.clipboard")  # As on a page from another machine.
    button(page, "Copy the range: In position").click()
    expect(page.locator("textarea")).to_have_value("AsQd,JJ")


def test_slow_values_are_computed_on_request(visit, monkeypatch):
    monkeypatch.setattr("distcfr.families.poker.evaluation.explorer._LARGEST_WALK", 0)
    page = visit("always_call", game=RIVER)
    button(page, "Compute the values").click()
    expect(page.locator(".seats .value")).to_have_text(["50.00", "50.00"])
    click(page, "check")
    expect(page.locator(".seats .value")).to_have_text(["50.00", "50.00"])


def test_colours_and_numbers_are_the_same_at_every_node(visit):
    def colours():
        swatches = page.locator(".choices .swatch")
        return swatches.evaluate_all("all => all.map((s) => getComputedStyle(s).backgroundColor)")

    page = visit("uniform", game=WEIGHTED)
    check, half_pot, pot, all_in = colours()
    assert len({check, half_pot, pot, all_in}) == 4
    expect(page.locator(".stack").first).to_have_text("10000")
    expect(page.locator(".choices .name").last).to_have_text("bet 10000 all-in")
    click(page, "bet 50")
    assert colours()[1:] == [check, pot, all_in]


def test_on_a_phone_the_chosen_hands_table_comes_into_view_and_fits(visit):
    page = visit("uniform", game=WEIGHTED, **PHONE)
    expect(page.locator(".worth").first).to_be_attached()
    cell_of(page, "76s").tap()
    expect(page.locator(".combinations th").first).to_have_text("76s")
    expect(page.locator(".combinations table")).to_be_in_viewport(ratio=0.99)
    parts = page.locator("html, .totals, .combinations, .combinations :is(th, td)")
    too_wide = "all => all.filter((p) => p.scrollWidth > p.clientWidth).map((p) => p.innerText)"
    assert parts.evaluate_all(too_wide) == []


@pytest.mark.parametrize("game", ["phantom_ttt", "dark_hex"])
def test_a_phantom_game_is_played_on_a_board(visit, monkeypatch, game):
    """The policy takes the first cell that it may, so it is on cell 0 before the person is."""
    monkeypatch.setattr("distcfr.policies.agents.draw", lambda choices, _: min(choices))
    page = visit("uniform", "#play", game)
    squares = page.locator(".square")

    def marks():
        return "".join(squares.evaluate_all("all => all.map((cell) => cell.dataset.mark || '.')"))

    for number, cell in enumerate((8, 0, 5), 1):
        squares.nth(cell).click()
        expect(page.locator(".moves li")).to_have_count(number)
    assert marks() == "o....x..x"
    expect(squares.first).to_have_accessible_name("Row 1, column 1, o, taken")
    squares.nth(2).click()
    expect(page.locator(".result")).to_have_text("You win 1.")
    assert marks() == "oox..x..x"
    page.get_by_role("link", name="Explore").click()
    page.locator("a.square").nth(4).click()
    expect(page.locator("h2")).to_have_text("Player 1 to act")
    expect(squares).to_have_text(["11.1%"] * 9)


def test_the_header_names_the_policy_that_is_shown(visit, tmp_path):
    run = solved("kuhn", tmp_path / "run", 1)
    with (run / "metrics.jsonl").open("a") as metrics:  # A run's rows are ahead of its policy.
        metrics.write(json.dumps({"iteration": 7, "seconds": 1}) + "\n")
    page = visit(run, "#explore/2.0.0.1")
    expect(page.locator("#run")).to_have_text("kuhn · dcfr · policy of iteration 1")
    assert shown(page.locator(".side .share")) == said(run, 2, 0, 0, 1)
    distcfr.resume(run, iterations=300)
    next_poll(page)
    expect(page.locator("#run")).to_have_text("kuhn · dcfr · policy of iteration 300")
    assert page.locator(".side .share").last.inner_text() == "100.0%"
    page.get_by_role("link", name="Progress").click()
    expect(page.locator(".latest")).to_contain_text("at iteration 300")
    assert page.locator(".chart circle").count() >= 2
    shutil.rmtree(run)
    distcfr.train(game="leduc", algorithm="cfr", iterations=3, out=run)
    next_poll(page)
    expect(page.locator("#run")).to_have_text("leduc · cfr · policy of iteration 3")
    expect(page.locator(".latest")).to_contain_text("at iteration 3")


def test_progress_says_whether_the_run_trains_and_labels_small_figures(visit, tmp_path):
    def watch(iteration):
        next_poll(page)
        expect(page.locator(".status")).to_contain_text("The run is training")

    run = solved("kuhn", tmp_path, 1)
    page = visit(run, "#progress")
    expect(page.locator(".status")).to_contain_text("The run has ended")
    distcfr.resume(run, iterations=2, callback=watch)
    rows = ({"iteration": n, "seconds": n, "exploitability": 0.1**n} for n in range(1, 7))
    (run / "metrics.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    next_poll(page)
    expect(page.locator(".status")).to_have_text("The run has ended. It has reached iteration 6.")
    expect(page.locator(".chart text", has_text="1e-6")).to_have_count(1)
    assert page.locator(".chart text").evaluate_all("all => all.every((t) => t.getBBox().x >= 0)")


def test_the_first_policy_is_shown_once_it_is_saved(visit, site, tmp_path):
    """It may be saved between the start of the server and the page's first question."""
    run = solved("kuhn", tmp_path, 1)
    (run / "policy.msgpack").rename(run / "aside")
    page = visit(run)
    expect(page.get_by_role("alert")).to_contain_text("has not saved a policy yet")
    address = site.start(run)
    (run / "aside").rename(run / "policy.msgpack")
    page.goto(address)
    next_poll(page)
    expect(page.locator("h2")).to_have_text("Choose player 0's card")
    expect(page.get_by_role("alert")).to_be_hidden()


@pytest.mark.cluster
def test_a_server_that_is_slow_or_restarted_is_reported(visit, site):
    page = visit("always_raise", "#play", "fhp")
    site.is_answering.clear()
    button(page, "fold").click()
    expect(page.locator("#waiting")).to_be_visible()
    site.is_answering.set()
    expect(page.locator(".result")).to_have_text("You lose 50.")
    expect(page.locator("#waiting")).to_be_hidden()
    page.context.set_offline(True)
    next_poll(page)
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    address = site.start("always_raise", "fhp")
    page.context.set_offline(False)
    next_poll(page)
    expect(page.get_by_role("alert")).to_contain_text("Each start of the server makes a new one")
    page.context.new_page().goto(address)  # The first tab then has the new token too.
    next_poll(page)
    expect(page.locator(".notice")).to_contain_text("Score -50 after 1 hand")
    expect(page.get_by_role("alert")).to_be_hidden()
    site.is_answering.clear()
    with page.expect_request("**/progress"):
        next_poll(page)
    page.clock.fast_forward(4000)
    expect(page.locator("#waiting")).to_be_visible()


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


def test_the_table_of_boards_leads_to_each_board_and_its_locks(visit, tmp_path):
    """Kings must call, so on the first board aces win 200 of the pot and queens nothing. On the
    second both win 200. All of those pots are raked 5.
    """
    game = RIVER.replace("raises=[]", "raises=[],rake=0.1,rake_cap=5,locks=[bet;KK;call:1]")
    distcfr.train_boards(game=game, boards="4c4d4h5c5d,Qc8d7h3c2s", target="0.001%", out=tmp_path)
    page = visit(tmp_path, "#boards")
    expect(page.locator("tbody tr").first).to_contain_text("97.50")
    page.get_by_role("button", name="oop value").click()
    expect(page.locator("tbody tr").first).to_contain_text("195.00")
    page.locator("tbody a").first.click()
    expect(page.locator(".dealt")).to_have_text("Board Q♣ 8♦ 7♥ 3♣ 2♠")
    expect(page.locator(".locks summary")).to_contain_text("1 lock(s) elsewhere")
    expect(page.locator("main")).to_contain_text("195.00")
    page.get_by_role("link", name="bet 100 all-in").click()
    expect(page.locator(".locks .notice")).to_contain_text("with KK: call 100 100.0%")
    page.get_by_role("link", name="Boards").click()
    expect(page.locator("tfoot")).to_contain_text("146.25")
