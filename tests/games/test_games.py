import numpy as np
import pyspiel
import pytest
from helpers import batched_game, game_of

from distcfr import InputError
from distcfr.games.batched.interface import UniformDraws
from distcfr.games.compiled import compiler
from distcfr.games.compiled.compiler import cached_tree
from distcfr.games.compiled.tree import TERMINAL
from distcfr.games.encoding import Encoding
from distcfr.games.game import open_game
from distcfr.games.loading.names import load_rules

# DeepPDCFR, Table 1: histories, information sets, outcomes, depth, largest information set.
TABLE_1 = {
    "kuhn": (58, 12, 30, 6, 2),
    "leduc": (9_457, 936, 5_520, 12, 5),
    "liars_dice_5": (51_181, 5_120, 25_575, 14, 5),
    "liars_dice_6": (294_883, 24_576, 147_420, 16, 6),
    "goofspiel_5": (26_931, 2_124, 14_400, 9, 46),
    "goofspiel_6": (969_523, 34_482, 518_400, 11, 230),
    "battleship_2": (10_069, 3_286, 5_568, 9, 4),
    "battleship_3": (732_607, 81_027, 552_132, 9, 7),
}


@pytest.mark.parametrize("preset", TABLE_1)
def test_presets_have_the_published_sizes(preset):
    tree = game_of(preset).tree
    nodes, depth = tree.nodes, 0
    ancestors = np.arange(len(nodes.player))
    while len(ancestors):
        ancestors, depth = nodes.parent[ancestors[ancestors > 0]], depth + 1
    largest = np.bincount(nodes.infoset[nodes.infoset >= 0]).max()
    found = (len(nodes.player), tree.num_infosets, (nodes.player == TERMINAL).sum(), depth, largest)
    assert found == TABLE_1[preset]
    assert tree.leak is None


@pytest.mark.parametrize("backend", ["tree", "openspiel"])
@pytest.mark.parametrize("name", ["goofspiel_5", "battleship_2", "dark_hex(num_rows=2,num_cols=2)"])
def test_backends_play_as_openspiel_does(name, backend):
    game = game_of(name)
    batched, rng = batched_game(game, backend), np.random.default_rng(0)
    states = [game.rules.game.new_initial_state() for _ in range(50)]
    level = batched.start(50, UniformDraws(rng))
    while states:
        features, legal = batched.decode(level.keys)
        assert level.players.tolist() == [state.current_player() for state in states]
        assert legal.tolist() == level.legal.tolist() == [s.legal_actions_mask() for s in states]
        tensors = [state.information_state_tensor() for state in states]
        assert features[:, : game.encoding.tensor_size].tolist() == tensors
        # Two children of each state, to exercise the copying.
        parents = np.repeat(np.arange(len(states), dtype=np.int32), 2)[:100]
        actions = np.array([rng.choice(states[p].legal_actions()) for p in parents], np.int32)
        children = [states[p].child(a) for p, a in zip(parents, actions, strict=True)]
        level = batched.step(level, parents, actions, UniformDraws(rng))
        assert level.payoffs.tolist() == [s.returns()[0] * s.is_terminal() for s in children]
        states = [children[move] for move in level.live]
        assert len(states) == sum(not state.is_terminal() for state in children)


def test_size_chooses_the_backend():
    assert game_of("phantom_ttt").tree is None
    with pytest.raises(InputError, match=r"too large to compile.*backend=replica"):
        game_of("phantom_ttt").on_tree()


def test_the_compiler_gives_up_at_its_limits(monkeypatch):
    monkeypatch.setattr(compiler, "MAX_HISTORIES", 5000)
    assert compiler.compile_tree(load_rules("leduc")) is None
    assert compiler.compile_tree(load_rules("kuhn")) is not None
    monkeypatch.setattr(compiler, "MAX_INFOSET_BYTES", 1000)
    assert compiler.compile_tree(load_rules("kuhn")) is None


def test_a_cached_tree_is_reused_and_a_damaged_one_rebuilt(tmp_path, monkeypatch):
    monkeypatch.setenv("DISTCFR_CACHE", str(tmp_path))
    rules = load_rules("goofspiel_5")
    fresh = cached_tree(rules)
    (file,) = tmp_path.iterdir()
    written, contents = file.stat().st_mtime_ns, file.read_bytes()
    again = cached_tree(rules)
    assert file.stat().st_mtime_ns == written
    assert (again.names, again.encoding) == (fresh.names, fresh.encoding)
    assert all(map(np.array_equal, again.sequences, fresh.sequences))
    file.write_bytes(contents[:-100])
    assert cached_tree(rules).names == fresh.names
    assert file.read_bytes() == contents


def test_spellings_of_one_game_have_one_identity():
    spellings = ["leduc", "leduc_poker", "leduc_poker(players=2)", pyspiel.load_game("leduc_poker")]
    assert len({load_rules(game).identity for game in spellings}) == 1
    assert load_rules("leduc_poker(suit_isomorphism=True)").identity != load_rules("leduc").identity


def test_simultaneous_moves_become_turns_with_a_note(caplog):
    game = open_game(load_rules("goofspiel(num_cards=4,imp_info=True)"))
    assert game.rules.game.get_type().dynamics == pyspiel.GameType.Dynamics.SEQUENTIAL
    assert game.tree.num_infosets > 0
    assert "converted to turns" in caplog.text


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("kuhn_poker(players=3)", "not two-player zero-sum"),
        ("sheriff", "not two-player zero-sum"),
        ("tiny_hanabi", "not two-player zero-sum"),
        ("matrix_pd", "not two-player zero-sum"),
        ("dark_hex_ir(num_rows=2,num_cols=2)", "imperfect recall"),
        ("dark_hex_ir", "imperfect recall"),
        ("liars_dice_ir", "imperfect recall"),
        ("huge_tensor", "1,000,000,000 values"),
        ("ledcu", "Did you mean 'leduc'"),
        ("hunl(stack=300)", "preset hunl takes no parameters. It stands for no_limit_holdem"),
        ("leduc_poker(suits=3)", "Unknown parameter 'suits'"),
        ("leduc_poker(players=2", "cannot load"),
        ("", "Unknown game"),
    ],
)
def test_unsuitable_games_are_refused(name, message):
    with pytest.raises(InputError, match=message):
        open_game(load_rules(name)).check_features()


@pytest.mark.parametrize(
    ("name", "message"),
    [("dark_hex_ir(num_rows=2,num_cols=2)", "imperfect recall"), ("matrix_pd", "not two-player")],
)
def test_the_compiler_refuses_what_playouts_could_miss(name, message):
    with pytest.raises(InputError, match=message):
        compiler.compile_tree(load_rules(name))


def test_large_tensor_values_are_scaled():
    raw = np.array([0, 0.5, 1, 20_000, -100], np.float32).tobytes()
    expected = [0, 0.5, 1, 1 + np.log(20_000), -1 - np.log(100)]
    assert Encoding(5).features([raw])[0] == pytest.approx(expected)
