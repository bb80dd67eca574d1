import pickle
import random

import msgpack
import pyspiel
import pytest
from helpers import NEURAL, QUICK, TINY_POKER, game_of, policy_bytes, quick
from open_spiel.python.policy import Policy

import distcfr


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return distcfr.train(game="leduc", iterations=2, out=tmp_path_factory.mktemp("run"), **QUICK)


def test_a_loaded_policy_acts_on_openspiels_states(run):
    policy = distcfr.load_policy(f"{run.folder}/policy.msgpack")
    assert isinstance(policy, Policy)
    state = pyspiel.load_game("leduc_poker").new_initial_state().child(0).child(3)
    shares = policy.action_probabilities(state)
    assert list(shares) == [1, 2]
    assert sum(shares.values()) == pytest.approx(1)
    assert policy.action_probabilities(state, 0) == shares
    assert policy.action_probabilities(state, 1) == {}


@pytest.mark.parametrize("game", ["leduc", TINY_POKER], ids=["leduc", "holdem"])
@pytest.mark.parametrize("algorithm", ["deep_cfr", "sd_cfr", "rebel", "cfr", None])
def test_every_kind_of_policy_can_be_sent_to_a_worker(algorithm, game, tmp_path):
    given = quick(algorithm) if algorithm in NEURAL else {"algorithm": algorithm}
    source = (
        distcfr.train(game=game, iterations=1, out=tmp_path, **given) if algorithm else "uniform"
    )
    policy, tree = distcfr.load_policy(source, game), game_of(game).tree
    assert (pickle.loads(pickle.dumps(policy)).table(tree) == policy.table(tree)).all()


def test_other_rules_with_the_same_input_size_are_refused(run):
    assert distcfr.evaluate(run, "leduc_poker(players=2)").exploitability == run.exploitability
    with pytest.raises(distcfr.InputError, match=r"is for leduc_poker.*not for"):
        distcfr.evaluate(run, "leduc_poker(starting_player=1)")


def test_any_damage_is_noticed(run, tmp_path):
    data, chooser, file = policy_bytes(run), random.Random(0), tmp_path / "policy.msgpack"
    for position in [*range(130), *chooser.sample(range(len(data)), 100)]:
        flipped = bytearray(data)
        flipped[position] ^= 1 << chooser.randrange(8)
        for damaged in (flipped, data[:position]):
            file.write_bytes(damaged)
            with pytest.raises(distcfr.InputError, match=r"is damaged|format version"):
                distcfr.load_policy(file)


def test_a_newer_format_asks_for_an_upgrade(run, tmp_path):
    newer = msgpack.unpackb(policy_bytes(run)) | {"version": 99}
    (tmp_path / "policy.msgpack").write_bytes(msgpack.packb(newer))
    with pytest.raises(distcfr.InputError, match=r"format version 99.*Upgrade"):
        distcfr.load_policy(tmp_path)


@pytest.mark.parametrize(
    ("source", "message"),
    [("unifrom", "Did you mean 'uniform'"), ("uniform", "needs a game"), (".", "holds no policy")],
)
def test_policies_that_cannot_be_found(source, message):
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.load_policy(source)
