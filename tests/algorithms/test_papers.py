"""The setting `paper`. The expected values are copied from the tables and sections named."""

import pytest
from helpers import ROOT, TINY_POKER, game_of, quick

import distcfr
from distcfr.algorithms.papers import PAPERS
from distcfr.base.settings import flatten, nest
from distcfr.base.storage import Location
from distcfr.training.config.file import read_config
from distcfr.training.config.resolution import resolve


def published(game, algorithm, **settings):
    return resolve(nest(settings | {"algorithm": algorithm, "paper": True}), game_of(game))


@pytest.mark.parametrize(
    ("game", "algorithm", "expected"),
    [
        (  # Brown et al. 2019, Sections 5.1, 5.2 and 6.
            "fhp",
            "deep_cfr",
            "traversals=10000 sampler.kind=external memory.kind=reservoir memory.capacity=40000000 "
            "regret.steps=4000 regret.batch_size=10000 regret.optimizer=adam regret.clip_norm=1.0 "
            "regret.learning_rate=0.001 regret.warm_start=False network.kind=embedding "
            "hand_strength=False",
        ),
        (  # Xu et al., Table 2.
            "leduc",
            "vr_deep_pdcfr_plus",
            "episodes=10000000 traversals=10000 sampler.exploration=0.6 alpha=2.3 gamma=2.0 "
            "memory.capacity=1000000 value.capacity=1000000 regret.steps=750 average.steps=5000 "
            "value.steps=10000 value.batch_size=2048 regret.warm_start=True fresh_predictions=True "
            "network.width=64 network.depth=3",
        ),
        (  # Xu et al., Table 3.
            "leduc",
            "rpg",
            "critic.steps=64 critic.batch_size=128 critic.learning_rate=0.01 "
            "policy.learning_rate=0.05",
        ),
        (  # Liu et al., Section VII and Table I.
            "fhp",
            "neural_recfr_b",
            "traversals=1000 rsv.batch_size=128 average.steps=16 memory.capacity=10000000 eta=0.1 "
            "initial_lambda=1e-05 rsv.keep=False average.clip_norm=1.0",
        ),
        (  # Brown et al. 2020, Appendices C and E: stacks of 5,000 to 25,000, in place of 20,000.
            "hunl",
            "rebel",
            "iterations=1750 network.width=1536 network.depth=6 memory.capacity=12000000 "
            "value.learning_rate=0.0003 rate_halved_at=800 search.most_stack=1.25",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_the_values_are_the_papers(game, algorithm, expected):
    values = flatten(published(game, algorithm).values())
    assert set(expected.split()) <= {f"{key}={value}" for key, value in values.items()}


@pytest.mark.parametrize(
    ("game", "algorithm"),
    [*(("kuhn", name) for name in PAPERS), *((TINY_POKER, name) for name in ("nfsp", "rebel"))],
    ids=lambda value: value[:18],
)
def test_each_runs(game, algorithm, tmp_path):
    small = quick(algorithm) | {"traversals": 8, "memory.capacity": 1000, "runner": "inline"}
    small |= {"search.steps": 4, "play.steps": 4} if algorithm == "rebel" else {}
    if (game, algorithm) == (TINY_POKER, "rebel"):
        small |= {"traversals": 2, "value.batch_size": 8, "search.board_steps": 4}
    run = distcfr.train(game=game, paper=True, out=tmp_path, iterations=1, **small)
    assert distcfr.resume(run, iterations=2).metrics["iteration"] == 2


def test_a_run_cannot_become_the_papers(tmp_path):
    distcfr.train(game="kuhn", iterations=1, out=tmp_path, **quick("deep_cfr"))
    with pytest.raises(distcfr.InputError, match="'paper' is chosen when a run begins"):
        distcfr.resume(tmp_path, paper=True)


def test_the_run_says_what_is_not_the_papers():
    config = published("leduc", "deep_cfr", traversals=50, time_limit=1e6, learning_rate=0.01)
    source, changed, others, network, *_ = config.notes
    assert "Brown et al. 2019" in source
    assert changed.endswith(
        "traversals=50 (paper: 10000), regret.learning_rate=0.01 (paper: 0.001)."
    )
    assert "network.width=64" in others
    assert "regret.steps" not in others
    assert "No setting changes this: The paper's network embeds cards" in network
    assert (config.run.iterations, config.method.effort) == (None, 1)


@pytest.mark.parametrize("algorithm", ["deep_dcfr_descent", "regularized_pg", "cfr_plus"])
def test_an_algorithm_without_a_paper_is_refused(algorithm):
    with pytest.raises(distcfr.InputError, match=f"no published settings for {algorithm}"):
        published("kuhn", algorithm)


@pytest.mark.parametrize("file", sorted(ROOT.glob("configs/*.yaml")), ids=lambda file: file.stem)
def test_the_configs_that_the_first_release_named_still_give_the_papers(file):
    assert resolve(read_config(Location.of(file))).notes[0].startswith("The settings are those of")
