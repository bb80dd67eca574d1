"""The hold'em engine's cards and rules, beside known counts and OpenSpiel."""

import itertools

import numba
import numpy as np
import pyspiel
import pytest
from helpers import TINY_POKER, game_of, poker

import distcfr
from distcfr.algorithms.registry import ALGORITHMS
from distcfr.base.keys import number_keys
from distcfr.families.poker.engine.batched import BatchedHoldem
from distcfr.families.poker.engine.inputs import Inputs
from distcfr.families.poker.public_tree.showdown import hand_values
from distcfr.families.poker.recognition import holdem_in
from distcfr.families.poker.rules.cards import CATEGORY_SHIFT, card_bit, hand_value
from distcfr.families.poker.rules.keys import make_keys
from distcfr.families.poker.rules.strength import STRENGTH_UNIT
from distcfr.games.batched.interface import UniformDraws
from distcfr.games.loading.names import load_rules
from distcfr.runtime.run_spec import RunSpec
from distcfr.training.config.resolution import resolve

GAMES = {
    "fhp": "fhp",
    "fhp_cap4": "fhp_cap4",
    "hulh": "hulh",
    "openspiels_hulh": pyspiel.hulh_game_string("fullgame"),
    "small_deck": poker(numRanks=5, numSuits=2),
    "one_card": poker(numRanks=4, numSuits=3, numHoleCards=1, numBoardCards="1 2", blind="1 1"),
    "big_blind_first": poker(firstPlayer="2 1", maxRaises="0 2", raiseSize="30 70"),
}


def test_the_known_counts_of_five_card_hands():
    @numba.njit
    def all_values():
        values = []
        for a in range(52):
            for b in range(a):
                for c in range(b):
                    for d in range(c):
                        four = card_bit(a) | card_bit(b) | card_bit(c) | card_bit(d)
                        values.extend([hand_value(four | card_bit(e)) for e in range(d)])
        return np.array(values)

    values = all_values()
    # From high card to straight flush, as in any table of poker odds.
    expected = [1_302_540, 1_098_240, 123_552, 54_912, 10_200, 5_108, 3_744, 624, 40]
    assert np.bincount(values >> CATEGORY_SHIFT).tolist() == expected
    assert (len(values), len(np.unique(values))) == (2_598_960, 7_462)


def test_seven_cards_are_worth_their_best_five():
    cards = np.random.default_rng(0).permuted(np.tile(np.uint8(range(52)), (50_000, 1)), axis=1)
    fives = (
        hand_values(cards[:, five], cards[0, :0]) for five in itertools.combinations(range(7), 5)
    )
    assert (hand_values(cards[:, :7], cards[0, :0]) == np.max(list(fives), axis=0)).all()


@pytest.mark.parametrize("name", GAMES.values(), ids=GAMES)
def test_rules_and_payoffs_equal_openspiels(name):
    rules, rng = load_rules(name), np.random.default_rng(0)
    holdem, hole = holdem_in(rules), holdem_in(rules).definition.hole_cards
    engine = BatchedHoldem(Inputs(holdem, "head", hand_strength=True))
    level, entered = engine.start(3000, UniformDraws(rng)), 0
    games = []
    for seen in holdem.deck.cards.searchsorted(level.states.deals.seen).tolist():
        games.append((rules.game.new_initial_state(), iter(seen[0][:hole] + seen[1])))
    moves = [None] * len(games)
    while games:
        for (state, cards), move in zip(games, moves, strict=True):
            if move is not None:
                state.apply_action(move)
            while state.is_chance_node():
                state.apply_action(next(cards))
        entered += level.nodes - sum(len(s.history()) + 1 for s, _ in games if s.is_terminal())
        assert level.payoffs.tolist() == [s.returns()[0] * s.is_terminal() for s, _ in games]
        assert level.live.tolist() == [n for n, (s, _) in enumerate(games) if not s.is_terminal()]
        games = [games[row] for row in level.live]
        assert level.players.tolist() == [s.current_player() for s, _ in games]
        assert [np.flatnonzero(row).tolist() for row in level.legal] == [
            s.legal_actions() for s, _ in games
        ]
        for (state, _), key in zip(games[:20], level.keys, strict=False):
            node, seen = holdem.read(state.history(), state.current_player())
            (expected,) = make_keys(holdem.deck, holdem.betting.round[[node]], seen[None], True)
            assert key.tolist() == [node % 256, node // 256, *expected[2:]]
        # Folding is rare here, so that many hands reach a showdown.
        moves = (rng.random(level.legal.shape) * level.legal * [0.5, 1, 1]).argmax(axis=1)
        level = engine.step(level, np.arange(len(games)), moves, UniformDraws(rng))
    assert entered == 0


def test_the_size_of_flop_holdem():
    holdem = holdem_in(game_of("fhp").rules)
    decisions = np.bincount(holdem.betting.round[holdem.betting.tree.player >= 0])
    # DeepPDCFR, Table 1.
    assert decisions @ [1326, 22_100 * 1176] == pytest.approx(1.455e9, rel=1e-3)
    boards, counts = holdem.boards
    assert (len(boards), counts.sum(), holdem.hand_classes.max() + 1) == (1755, 22_100, 169)


def test_keys_tell_apart_all_but_suits():
    holdem = holdem_in(game_of("fhp").rules)
    seen = np.vstack([holdem.with_board(holdem.hands_beside(b), b) for b in holdem.boards[0]])
    keys = make_keys(holdem.deck, np.ones(len(seen)), seen, with_strength=False)
    assert len(number_keys(keys)[1]) == 1_286_792  # Waugh (2013), hands on the flop.


@pytest.mark.parametrize("form", ["head", "embedding"])
def test_features_ignore_suits_and_keep_the_streets_apart(form):
    holdem = holdem_in(game_of("hulh").rules)
    inputs = Inputs(holdem, form, hand_strength=True)
    cards = np.random.default_rng(0).permuted(np.tile(np.uint8(range(52)), (500, 1)), axis=1)[:, :7]

    def features(seen):
        return inputs.decode(make_keys(holdem.deck, np.full(500, 3), seen, True))[0]

    other_suits = cards & 0b111100 | np.uint8([2, 0, 3, 1])[cards & 3]
    assert (features(other_suits[:, [1, 0, 4, 2, 3, 5, 6]]) == features(cards)).all()
    differ = (features(cards[:, [0, 1, 2, 3, 4, 6, 5]]) != features(cards)).any(axis=1)
    assert differ[cards[:, 5] >> 2 != cards[:, 6] >> 2].all()
    assert np.abs(features(cards)).max() <= 3


@pytest.mark.parametrize("round_", [1, 2, 3])
def test_hand_strength_is_the_share_of_hands_beaten(round_):
    holdem, rng = holdem_in(game_of("hulh").rules), np.random.default_rng(round_)
    for _ in range(100):
        board = rng.permutation(holdem.deck.cards)[: round_ + 2]
        hands = holdem.hands_beside(board)
        values = hand_values(holdem.hands[hands], board)
        expected = (np.sign(values[:, None] - values).mean(axis=1) + 1) / 2
        keys = make_keys(
            holdem.deck, np.full(len(hands), round_), holdem.with_board(hands, board), True
        )
        np.testing.assert_allclose(keys.view(np.uint16)[:, 1] / STRENGTH_UNIT, expected, atol=2e-5)


def test_a_regret_sample_is_small():
    config = resolve({"game": "fhp", "algorithm": "deep_cfr"})
    layout = ALGORITHMS["deep_cfr"].load().layout
    run_spec = RunSpec.of(config.game, config.method, layout, seed=0)
    assert run_spec.row_bytes("regret_0") <= 32


ACPC = """# Flop hold'em, écrit à la main
GAMEDEF
limit
numPlayers = 2
numRounds = 2
blind = 50 100
raiseSize = 100 100
firstPlayer = 1, 2
maxRaises = 3 3
numSuits = 4
numRanks = 13
numHoleCards = 2
numBoardCards = 0 3
END GAMEDEF
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_an_acpc_definition_is_read_as_meant(encoding, tmp_path, caplog):
    file = tmp_path / "flop.game"
    file.write_bytes(ACPC.replace("\n", "\r\n").encode(encoding))
    with caplog.at_level("INFO", "distcfr"):
        game = resolve({"game": str(file)}).game
    assert game.rules.identity == load_rules("fhp").identity
    assert "seat 0/1 first" in caplog.text
    assert str(tmp_path) not in game.rules.name


def test_an_acpc_definition_of_one_round(tmp_path):
    text = "limit\nnumPlayers=2\nnumRounds=1\nblind=1 1\nraiseSize=1\nmaxRaises=1\nnumSuits=1\n"
    (tmp_path / "kuhn.game").write_text(text + "numRanks=3\nnumHoleCards=1\n")
    found = distcfr.evaluate("uniform", tmp_path / "kuhn.game")
    assert found.nash_conv == pytest.approx(0.916666667)  # OpenSpiel's figure for Kuhn poker.


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("blind = 50 100", "blinds = 50 100"), "line 6: 'blinds = 50 100' is not part of"),
        (("numRanks = 13", "numRanks = 13\nnumRanks = 5"), "line 12: numRanks is set twice"),
        (("numSuits = 4\n", ""), "does not set numSuits"),
    ],
)
def test_a_faulty_acpc_definition_is_refused(change, message, tmp_path):
    (tmp_path / "flop.game").write_text(ACPC.replace(*change), "utf-8")
    with pytest.raises(distcfr.InputError, match=message):
        load_rules(str(tmp_path / "flop.game"))


def test_a_comma_in_a_game_string_is_refused():
    with pytest.raises(distcfr.InputError, match="Write 'firstPlayer=1, 2' with spaces alone"):
        load_rules(TINY_POKER.replace("firstPlayer=1 2", "firstPlayer=1, 2"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"numSuits": 5}, "numSuits must be from 1 to 4"),
        ({"firstPlayer": "0 1"}, "firstPlayer counts seats from 1"),
        ({"numRounds": 3}, "numBoardCards needs a number for each of the 3 rounds"),
        ({"numRanks": 1}, "more cards than the deck has"),
        ({"blind": "1 2 3"}, "more blinds than players"),
    ],
    ids=str,
)
def test_rules_that_would_crash_openspiel_are_refused(change, message):
    with pytest.raises(distcfr.InputError, match=message):
        load_rules(poker(**change))


def test_a_loaded_game_has_the_rules_of_its_string():
    text = pyspiel.hulh_game_string("fullgame")
    assert load_rules(pyspiel.load_game(text)).identity == load_rules(text).identity
