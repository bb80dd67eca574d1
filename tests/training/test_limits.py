"""Every count has a stated limit, or costs no memory."""

import pytest
from helpers import ROOT, TINY_POKER, quick
from pydantic import TypeAdapter

import distcfr
from distcfr.algorithms.registry import ALGORITHMS
from distcfr.base.settings import nest
from distcfr.training.config.resolution import resolve
from distcfr.training.config.settings import RunSettings
from distcfr.training.config.validation import fields_of

HUGE = 10**18
RANGES = {"game": TINY_POKER, "traversals": 4, "descent.after": 1}
# Runs in which counts without a limit are in play.
FREE = {
    "deep_dcfr_descent": (RANGES, ["sampler.hands", "descent.hands"]),
    "deep_cfr": (
        {"sampler.kind": "robust"},
        [
            "sampler.actions",
            "average.steps_per_iteration",
            "episodes",
            "nodes",
            "seed",
            "evaluate_every",
        ],
    ),
    "nfsp": ({}, ["epsilon_episodes", "value.target_steps", "keep_checkpoints", "max_rollbacks"]),
    "ppo": ({}, ["anneal_over", "decay_after"]),
    "rebel": ({"game": "leduc"}, ["search.depth", "search.boards", "rate_halved_at"]),
}
ONLY_COMPARED = {"iterations", "descent.after", "stage_iterations", "rsv.target_steps"}
CHECKED_AGAINST_MEMORY = {
    "memory.capacity": {"algorithm": "deep_cfr", "memory.kind": "reservoir"},
    "value.capacity": {"algorithm": "dream"},
    "rsv.capacity": {"algorithm": "neural_recfr_b"},
    "buckets": {"algorithm": "abstraction", "game": TINY_POKER},
}


def limits():
    """The key and the limit of every setting that is a whole number."""
    for model in (RunSettings, *(entry.load().Settings for entry in ALGORITHMS.values())):
        for key, field in fields_of(model):
            schema = TypeAdapter(field.rebuild_annotation()).json_schema()
            for choice in schema.get("anyOf", [schema]):
                if choice.get("type") == "integer" and "enum" not in choice:
                    yield key, min(choice.get(word, HUGE) for word in ("maximum", "le"))


def test_no_count_is_left_out():
    free = {key for _, keys in FREE.values() for key in keys}
    unlimited = {key for key, limit in limits() if limit > 10**9}
    assert unlimited == free | ONLY_COMPARED | CHECKED_AGAINST_MEMORY.keys()


def test_the_limits_are_the_documented_ones():
    page = (ROOT / "docs/configuration.md").read_text()
    rows = page.partition("## Limits")[2].splitlines()
    for key, limit in set(limits()):
        if 1 < limit <= 10**9:
            names = f"`{key}`", f"`{key.partition('.')[2]}`"
            own = [row for row in rows if row.startswith(f"| {limit:,} |")]
            assert any(name in row for row in own for name in names), (key, limit)


@pytest.mark.parametrize("algorithm", FREE)
def test_a_count_without_a_limit_costs_nothing(algorithm, tmp_path):
    settings, keys = FREE[algorithm]
    settings = quick(algorithm) | {"game": "kuhn"} | settings | dict.fromkeys(keys, HUGE)
    assert distcfr.train(iterations=2, out=tmp_path, **settings).metrics["iteration"] == 2


@pytest.mark.parametrize("key", CHECKED_AGAINST_MEMORY)
def test_a_size_beyond_the_machines_memory_is_refused(key, tmp_path):
    settings = {"game": "kuhn", key: 10**12} | CHECKED_AGAINST_MEMORY[key]
    with pytest.raises(distcfr.InputError, match="of memory"):
        distcfr.train(out=tmp_path, **settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"traversals": 1e12}, "'traversals' cannot be .* or equal to 1000000000"),
        ({"traversals": 1e9, "sampler.chunk": 100}, "at least traversals / 100,000"),
        ({"algorithm": "mccfr", "traversals": 1e9, "sampler.chunk": 1}, "at least traversals"),
        ({"game": "fhp", "traversals": 1e6, "sampler.chunk": 1e6}, "at most 10,000"),
        ({"algorithm": "rebel", "traversals": 1e6, "sampler.chunk": 1e6}, "at most 10,000"),
    ],
    ids=str,
)
def test_too_many_or_too_large_chunks_are_refused(settings, message):
    with pytest.raises(distcfr.InputError, match=message):
        resolve(nest({"game": "kuhn"} | settings))


def test_too_many_hands_are_refused():
    with pytest.raises(distcfr.InputError, match="'hands' cannot be"):
        distcfr.match("uniform", "uniform", "kuhn", hands=10**12)
    with pytest.raises(distcfr.InputError, match="'hands' cannot be"):
        distcfr.evaluate("uniform", "fhp", method="lbr", hands=10**12)
