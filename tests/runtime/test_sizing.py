"""Where roles go, how work is cut, and what a run says held it back."""

import pytest
from helpers import QUICK, run_spec_of

import distcfr
from distcfr.runtime.nodes import Node, cpu_learner_nodes, shard_nodes
from distcfr.runtime.plan import Cluster, Workload, make_plan
from distcfr.runtime.ray_runner.traverser_pool import shrinking_batches
from distcfr.runtime.settings import RuntimeSettings

HEAD, STEADY = Node("head", 0, 0, 10e9), Node("steady", 2, 0, 8e9)
SPOTS = [Node(f"spot {number}", 16, 0, 30e9, is_spot=True) for number in (1, 2)]


@pytest.mark.parametrize(
    ("nodes", "shard_bytes", "expected"),
    [
        ([HEAD, STEADY, *SPOTS], 1e9, [STEADY, STEADY]),
        ([HEAD, STEADY, *SPOTS], 6e9, [HEAD, STEADY]),
        ([HEAD, *SPOTS], 1e9, [HEAD, HEAD]),
        ([HEAD, *SPOTS], 6e9, SPOTS),
    ],
)
def test_shards_avoid_spot_nodes_where_they_fit_elsewhere(nodes, shard_bytes, expected):
    assert shard_nodes(nodes, 2, shard_bytes) == expected


def test_cpu_learners_avoid_spot_nodes_if_another_has_cores():
    assert cpu_learner_nodes([HEAD, STEADY, *SPOTS], 2) == [STEADY, STEADY]
    assert cpu_learner_nodes([HEAD, *SPOTS], 2) == SPOTS


@pytest.mark.parametrize(("is_joined", "running", "cores_each"), [(False, 8, 0.25), (True, 2, 1)])
def test_traversers_share_cores_only_if_no_more_can_come(is_joined, running, cores_each):
    """Eight traversers are asked for, on a node with two cores."""
    cluster, asked = Cluster([STEADY], is_joined), RuntimeSettings(traversers=8)
    plan = make_plan(asked, run_spec_of("kuhn", "merged"), cluster, "ray", Workload(1))
    assert (plan.traversers, plan.running_traversers) == (8, running)
    assert plan.cores_per_traverser == cores_each


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"traversals": 60_000, "sampler.chunk": 3000, "regret.steps": 1}, "--traversers"),
        ({"traversals": 10, "regret.steps": 300}, "--device cuda"),
        (
            {"traversals": 10, "average.steps": 300, "average.steps_per_iteration": None},
            "evaluate_every",
        ),
    ],
)
def test_a_run_ends_by_naming_its_bottleneck(settings, words, tmp_path, caplog):
    given = QUICK | {"game": "leduc", "iterations": 3, "traversers": 1} | settings
    with caplog.at_level("INFO", "distcfr"):
        distcfr.train(out=tmp_path, **given)
    assert caplog.messages[-1].startswith("Bottleneck: ")
    assert words in caplog.messages[-1]


@pytest.mark.parametrize(
    ("least", "most", "sizes"),
    [(0, 100, [36, 18, 9, 4, 2, 1, 1]), (8, 100, [36, 18, 9, 8]), (50, 30, [30, 30, 11])],
)
def test_batches_halve_within_their_bounds_and_take_every_chunk_once(least, most, sizes):
    batches = list(shrinking_batches(3 * 71, 3, least, most))
    assert [len(batch) for batch in batches[::3]] == sizes
    assert sorted(number for batch in batches for number in batch) == list(range(3 * 71))
