"""Rake and locks, beside toy games that are solved on paper and OpenSpiel's best response."""

import numpy as np
import pytest
from helpers import command
from open_spiel.python.algorithms import best_response, expected_game_score
from test_spots import spot

import distcfr
from distcfr.games.loading.names import load_rules

RIVER, TURN = "2c2d2h3c3d", "2c2d2h3c"


def polarized(more, board=RIVER):
    return spot(board, "AA QQ", "KK", stack=100, bets="allin", more=more)


def share_of_bets(node, rank):
    return np.mean(
        [row[1] for hand, row in zip(node.hands, node.strategy, strict=True) if hand[0] == rank]
    )


def test_a_raked_river_that_is_solved_on_paper(tmp_path):
    """A pot of 100 is raked 10, and one of 300 the cap of 20.

    A bluff wins 90 or loses 100, so kings call 9 times in 19. A call wins 180 or loses 100, so
    there are 5 bluffs for 9 value bets. Queens get 0 of the pot, aces 90 + 90 × 9 / 19, and kings
    90 when queens check.
    """
    run = distcfr.train(game=polarized(",rake=10%,rake_cap=20"), iterations=2000, out=tmp_path)
    first = distcfr.node_at(run)
    found = share_of_bets(first, "Q"), share_of_bets(first.after("all-in"), "K")
    assert found == pytest.approx([5 / 9, 9 / 19], abs=0.01)
    shares_of_the_pot = (90 + 90 * 9 / 19) / 2, 90 * 4 / 9 / 2
    values = run.metrics["value"] + 50, run.metrics["opponent_value"] + 50
    assert values == pytest.approx(shares_of_the_pot, abs=0.1)
    assert np.nanmean(first.values, axis=1) == pytest.approx(shares_of_the_pot, abs=0.1)
    assert 0 <= run.exploitability < 0.1


def test_raked_figures_equal_openspiels(tmp_path):
    """These hands can tie, and a called bet takes the rake over its cap."""
    more = ",rake=0.1,rake_cap=25"
    game = spot("Ts9s4d2h", "AsKs", "AdKd QcQs:0.5", bets="][1", raises="", stack=150, more=more)
    policy = distcfr.load_policy(distcfr.train(game=game, iterations=5, out=tmp_path))
    found, root = distcfr.evaluate(policy), policy.game.new_initial_state()
    answers, ask = {}, policy.action_probabilities

    def remembered(state, player_id=None):
        key = state.information_state_string()
        return answers[key] if key in answers else answers.setdefault(key, ask(state))

    policy.action_probabilities = remembered
    values = expected_game_score.policy_value(root, [policy] * 2)
    best = [best_response.BestResponsePolicy(policy.game, p, policy).value(root) for p in (0, 1)]
    assert [found.value, found.opponent_value] == pytest.approx(values, rel=1e-5)
    assert found.nash_conv == pytest.approx(sum(best) - sum(values), rel=1e-5)


@pytest.mark.parametrize(
    ("locks", "value", "bluffs"),
    [
        # Kings who call too seldom are always bluffed: aces win 50 + 25, and queens 50 - 50.
        ("[all-in;all;fold:75% call:25%]", (75 + 0) / 2, 1),
        # Kings who always call are never bluffed.
        ("[all-in;KK;call:1]", (150 - 50) / 2, 0),
        # Queens who bluff too seldom are never called. The first lock that names a hand holds.
        ("[;QQ;check:0.8 bet:0.2][;all;bet:1]", (50 + 0.2 * 50 - 0.8 * 50) / 2, 0.2),
    ],
)
def test_a_locked_river_that_is_solved_on_paper(locks, value, bluffs, tmp_path):
    run = distcfr.train(game=polarized(f",locks={locks}"), iterations=300, out=tmp_path)
    assert run.metrics["value"] == pytest.approx(value, abs=0.05)
    assert share_of_bets(distcfr.node_at(run), "Q") == pytest.approx(bluffs, abs=0.01)
    assert 0 <= run.exploitability + 1e-5 < 0.05
    assert "against the" in command("evaluate", run.folder)


@pytest.mark.parametrize(("card", "rivers"), [("any", 44), ("7d", 1)])
def test_a_lock_after_a_card_holds_on_that_card_or_on_any(card, rivers, tmp_path):
    """Four aces cannot lose. Kings who must call a river bet pay 100 more on those rivers."""
    lock = f",locks=[check check {card} bet;all;call:1]"
    game = spot("AsAh2c3d", "AcAd", "KK", stack=100, bets="][allin", more=lock)
    run = distcfr.train(game=game, iterations=200, out=tmp_path)
    assert run.metrics["value"] == pytest.approx(50 + 100 * rivers / 44, abs=0.02)
    assert abs(run.exploitability) < 0.02
    facing = distcfr.node_at(run, "check, check, 7c, bet")
    assert share_of_bets(facing, "K") == pytest.approx(float(card == "any"), abs=0.01)


def test_a_best_response_keeps_to_locks_at_several_depths():
    """Against uniform play, a seat whose every move is locked wins what those moves win."""
    locks = ",locks=[;all;check:1][check bet;AA;fold:1][check bet;QQ;call:1]"
    found = distcfr.evaluate("uniform", polarized(locks))
    # After a check, aces win 50 and queens lose 50. After a bet, aces lose 50 and queens 150.
    assert found.value == pytest.approx((0 - 100) / 2)
    assert found.nash_conv == pytest.approx(100 - 50)
    assert share_of_bets(distcfr.node_at("uniform", "check, bet", polarized(locks)), "Q") == 1


def test_locks_in_a_file_are_recorded_with_the_policy(tmp_path):
    text = (
        f"board: {TURN}\npot: 100\nstack: 300\nranges: {{oop: 'AA, QQ', ip: KK}}\n"
        "bets: [50%]\nlocks:\n  - line: check, bet 50%\n    hands: QQ\n"
        "    strategy: {fold: 33%, call: 33%, raise by 150: 33%}\n"
        "  - line: check, check, any\n    strategy: check\n"
    )
    (tmp_path / "spot.yaml").write_text(text)
    run = distcfr.train(game=tmp_path / "spot.yaml", iterations=2, out=tmp_path / "run")
    rules = distcfr.load_policy(run).rules
    assert load_rules(rules.game).identity == rules.identity
    assert distcfr.resume(run, iterations=3).metrics["locks"] == 2
    assert share_of_bets(distcfr.node_at(run, "check, bet"), "Q") == pytest.approx(1 / 3, abs=1e-4)
    (tmp_path / "spot.yaml").write_text(text.partition("locks")[0])
    with pytest.raises(distcfr.InputError, match="is for holdem_spot"):
        distcfr.evaluate(run, tmp_path / "spot.yaml")


@pytest.mark.parametrize(
    ("lock", "message"),
    [
        ("[call;all;check:1]", "'call' is not a move"),
        ("[check check;all;check:1]", "where a card is due"),
        ("[check check any;all;fold:1]", "After check, check, any, 'fold' is not a move"),
        ("[any;all;check:1]", "none is due there"),
        ("[all-in fold;all;check:1]", "ends the hand"),
        ("[;KK;check:1]", "no effect. oop acts there"),
        ("[;all;check:1][;AA;bet:1]", "lock 2: it would have no effect"),
        ("[check check any;all;check:1][check check 7d;AA;bet:1]", "lock 2: it would have no"),
        ("[;AA:0.5;check:1]", "take no weights"),
        ("[;AA;check:0.5]", "adds up to 50%"),
        ("[;AA;check:0.5 check:0.5]", "must name one move"),
        ("[;AA;check]", "is not a strategy"),
    ],
)
def test_a_faulty_lock_is_refused(lock, message):
    with pytest.raises(distcfr.InputError, match=message):
        load_rules(polarized(f",locks={lock}", TURN))


@pytest.mark.parametrize(("more", "name"), [(",rake=5%", "rake"), (",locks=[;AA;bet:1]", "locks")])
def test_what_would_ignore_them_refuses(more, name, tmp_path):
    game, message = polarized(more), f"would ignore this game's {name}"
    for algorithm in ("deep_dcfr_plus", "rebel"):
        with pytest.raises(distcfr.InputError, match=message):
            distcfr.train(game=game, algorithm=algorithm, iterations=1, out=tmp_path)
    for method in ("lbr", "learned"):
        with pytest.raises(distcfr.InputError, match=message):
            distcfr.evaluate("uniform", game, method=method)
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.match("uniform", "always_call", game)
