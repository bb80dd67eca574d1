import numpy as np
import pyspiel
import pytest
import yaml
from helpers import LARGE_GAME, QUICK, architecture_of, metrics_of, policy_bytes

import distcfr
from distcfr.base.storage import Location
from distcfr.training.config.file import parse_assignments, read_config
from distcfr.training.config.resolution import resolve


def read(tmp_path, contents):
    file = tmp_path / "config.yaml"
    file.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return read_config(Location.of(file))


@pytest.mark.parametrize("count", ["1e4", "10_000", "1.0e+4", "10000.0", "1E4"])
def test_numbers_are_read_as_people_write_them(count, tmp_path):
    config = resolve(read(tmp_path, f"game: kuhn\nlearning_rate: 1e-3\ntraversals: {count}"))
    assert repr(config.method.traversals) == "10000"
    assert config.method.regret.learning_rate == config.method.average.learning_rate == 0.001
    assert (
        resolve({"game": "kuhn"} | parse_assignments([f"traversals={count}"])).method.traversals
        == 10_000
    )


@pytest.mark.parametrize("count", ["1e4", "10000", 1e4, np.int32(10_000), np.float64(10_000)])
def test_a_program_may_give_a_count_as_text_or_from_numpy(count):
    assert repr(resolve({"game": "kuhn", "traversals": count}).method.traversals) == "10000"


@pytest.mark.parametrize("word", ["null", "None"])
def test_null_may_be_given_as_text(word):
    method = resolve({"game": "kuhn", "average": {"steps_per_iteration": word}}).method
    assert method.average.steps_per_iteration is None


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format: 2", "format: 3", "format version 3.*Upgrade"),
        ("format: 2", "format: two", "'format' is the version.*cannot be 'two'"),
        ("traversals: 50\n", "", "'traversals' is missing"),
        ("traversals: 50", "traversals: many", r"config.yaml, line \d+: .*'traversals' cannot be"),
    ],
)
def test_a_saved_config_that_cannot_be_used_is_refused(old, new, message, tmp_path):
    distcfr.train(game="kuhn", algorithm="mccfr", traversals=50, iterations=1, out=tmp_path)
    file = tmp_path / "config.yaml"
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.resume(tmp_path, iterations=2)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends(encoding, tmp_path):
    text = "# réglages\r\ngame: kuhn\r\nmemory.kind: ring\r\n"
    assert read(tmp_path, text.encode(encoding)) == {"game": "kuhn", "memory": {"kind": "ring"}}


def test_no_break_spaces_from_a_web_page(tmp_path):
    text = "game:\xa0kuhn\nmemory:\n\xa0\xa0kind: \xa0ring\n"
    assert read(tmp_path, text.encode()) == {"game": "kuhn", "memory": {"kind": "ring"}}


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("seed: 1\nseed: 2", "line 2: 'seed' is set twice"),
        ("memory:\n\tkind: ring", "line 2.*not tabs"),
        ("- kuhn", "key: value"),
        ("seed: 1\ngame: é.efg".encode("cp1252"), "line 2.*Save the file as UTF-8"),
        ("memory: {kind: ring}\n\nmemory.kind: ring", r"line 3: 'memory.kind' is set twice"),
        ("a: [" + "1," * 100_000 + "]", "far more values"),
        ("seed: 1\n\x01", "line 2: this is not text"),
        ("a: &a [1]\nb: *a", "aliases"),
        ("a: " + "[" * 5000 + "]" * 5000, "nested"),
        ("game: !!python/object:os.system x", "line 1"),
        ("#" * 2**21, "too large"),
    ],
    ids=range(11),
)
def test_unreadable_files(contents, message, tmp_path):
    with pytest.raises(distcfr.InputError, match=message):
        read(tmp_path, contents)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"traversal": 5}, "Did you mean 'traversals'"),
        ({"iteratoins": 5}, "Did you mean 'iterations'"),
        ({"memory.knid": "ring"}, "Did you mean 'memory.kind'"),
        ({"memroy.kind": "ring"}, "Did you mean 'memory.kind'"),
        ({"width": 5}, "Did you mean 'network.width'"),
        ({"game": None, "gmae": "kuhn"}, "Did you mean 'game'"),
        ({"game": None}, "No game was given"),
        ({"game": None, "algorithm": "cfr_plus", "gamma": 1.5}, "^No game was given"),
        ({"algorithm": "deep_cfr", "gamma": 1.5}, "'gamma' for deep_cfr. It belongs to .*dcfr"),
        ({"iterations": "1,000"}, "'iterations' cannot be '1,000'"),
        ({"algorithm": "deepcfr"}, "Did you mean 'deep_cfr'"),
        ({"memory": "ring"}, "group of settings"),
        ({"regret": 3}, "group of settings"),
        ({"memory.kind": "heap"}, "'merged', 'reservoir' or 'ring'"),
        ({"backend": "trees"}, "'tree', 'openspiel', 'replica' or 'holdem'"),
        ({"backend": ["tree"]}, "'backend' cannot be"),
        ({"sampler.kind": "chance"}, "'external', 'outcome', 'robust' or"),
        ({"traversals": 0}, "'traversals' cannot be 0"),
        ({"traversals": 1.5}, "'traversals' cannot be 1.5"),
        ({"traversals": True}, "'traversals' cannot be True"),
        ({"learning_rate": "fast"}, "cannot be 'fast'"),
        ({"memory.capacity": 1000}, "'memory.capacity' would have no effect"),
        ({"seed": -1}, "'seed' cannot be -1"),
        ({"time_limit": float("nan")}, "'time_limit' cannot be nan"),
        ({"backend": "openspiel", "memory.kind": "merged"}, "memory.kind=reservoir"),
        ({"runner": "inline", "address": "auto"}, "cannot go with --runner inline"),
        ({"address": "ray://127.0.0.1:10001"}, "ray job submit"),
        ({"memory.kind": "ring", "memory.capacity": 10**13}, "Lower memory.capacity"),
        ({"network.width": 16_384, "network.depth": 64}, "of memory"),
        ({"game": LARGE_GAME, "target": 0.1}, "Exact evaluation.*--time-limit"),
        ({"game": "hulh", "target": 0.1}, "Exact evaluation.*--method lbr"),
        ({"game": "phantom_ttt", "backend": "tree"}, "backend=replica"),
        (
            {"game": pyspiel.hunl_game_string("fullgame"), "sampler.kind": "external"},
            "outcome sampling.*bet abstraction",
        ),
    ],
    ids=lambda value: str(value)[:40],
)
def test_bad_settings_are_refused_before_anything_is_written(settings, message, tmp_path):
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.train(out=tmp_path / "run", **({"game": "kuhn"} | settings))
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("memory:\n  capacity: many", "line 3: The setting 'memory.capacity' cannot be 'many'"),
        ("seed: 1\nnetwork.width: [3]", "line 3: The setting 'network.width'"),
        ("iterations: no", "line 2: The setting 'iterations' cannot be False"),
        ("regret: {step: 3}", "line 2: Unknown setting 'regret.step'"),
        ("algorithm: deepcfr", "line 2: Unknown algorithm"),
    ],
)
def test_a_wrong_value_is_named_with_its_line(lines, message, tmp_path):
    (tmp_path / "run.yaml").write_text(f"game: kuhn\n{lines}")
    with pytest.raises(distcfr.InputError, match=f"run.yaml, {message}"):
        distcfr.train(tmp_path / "run.yaml", out=tmp_path / "run")


def test_what_can_mean_only_one_thing_is_read(tmp_path):
    loose = (
        "game: Leduc\nalgorithm: Deep-CFR\niterations: '20'\ntime_limit: '1e2'\nrunner: Inline\n"
        "backend: Auto\nlinear_weights: 'False'\nlearning_rate: '0.01'\nmemory.kind: RING\n"
        "memory.capacity: '10_000'"
    )
    exact = (
        "game: leduc\nalgorithm: deep_cfr\niterations: 20\ntime_limit: 100.0\nrunner: inline\n"
        "linear_weights: false\nlearning_rate: 0.01\nmemory: {kind: ring, capacity: 10000}"
    )
    assert resolve(read(tmp_path, loose)).values() == resolve(read(tmp_path, exact)).values()
    found = distcfr.evaluate("Uniform", "Kuhn_Poker(players=2)", method="Exact")
    assert found.nash_conv == pytest.approx(11 / 12)  # OpenSpiel's figure.


@pytest.mark.parametrize(
    ("game", "metric"), [(LARGE_GAME, "match/against_earlier"), ("hulh", "lbr/stderr_mbb")]
)
def test_evaluate_every_gives_sampled_figures(game, metric, tmp_path, monkeypatch):
    monkeypatch.setattr("distcfr.training.loop.monitor._HANDS", 20)
    settings = QUICK | {"traversals": 8, "runner": "inline", "evaluate_every": 2}
    run = distcfr.train(game=game, iterations=4, out=tmp_path, **settings)
    assert [row["iteration"] for row in metrics_of(run) if metric in row] == [2, 4]


def test_the_file_is_not_blamed_for_a_flag(tmp_path):
    (tmp_path / "run.yaml").write_text("game: kuhn\nseed: 1")
    with pytest.raises(distcfr.InputError, match=r"^The setting 'seed'"):
        distcfr.train(tmp_path / "run.yaml", out=tmp_path / "run", seed=-1)


def test_auto_chooses_by_the_game():
    auto = {"backend": "auto", "memory": {"kind": "auto"}, "sampler": {"kind": "auto"}}
    chosen = [resolve(auto | {"game": game}).method for game in ("leduc", "phantom_ttt")]
    assert [(m.backend, m.memory.kind, m.sampler.kind) for m in chosen] == [
        ("tree", "merged", "external"),
        ("replica", "ring", "outcome"),
    ]


def test_openspiels_enormous_holdem_tensor_is_not_used():
    config = resolve({"game": pyspiel.hulh_game_string("fullgame")})
    assert architecture_of(config).inputs < 1000  # That tensor has 644 million.


def test_any_stopping_rule_replaces_the_default_budget():
    assert resolve({"game": "kuhn"}).run.iterations > 0
    assert resolve({"game": "kuhn", "time_limit": 5}).run.iterations is None


def test_the_saved_config_repeats_the_run(tmp_path):
    first = distcfr.train(game="kuhn", iterations=3, seed=7, out=tmp_path / "first", **QUICK)
    saved = yaml.safe_load((tmp_path / "first/config.yaml").read_text())
    assert (saved["backend"], saved["memory"]["kind"], saved["shards"]) == ("tree", "merged", 1)
    again = distcfr.train(tmp_path / "first/config.yaml", out=tmp_path / "again")
    assert policy_bytes(again) == policy_bytes(first)
