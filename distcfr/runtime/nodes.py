"""Describes the nodes of a run, and chooses the nodes for the shards and the learners."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from distcfr.base import machine
from distcfr.networks.devices import find_gpus


class Node(NamedTuple):
    name: str
    cores: float
    gpus: float
    memory_bytes: float
    is_spot: bool = False
    """Whether the node may be preempted at any time."""


def this_machine() -> Node:
    return Node("local", machine.cores(), find_gpus().usable, machine.memory_bytes())


def count_cores(nodes: Sequence[Node]) -> int:
    return int(sum(node.cores for node in nodes))


def count_gpus(nodes: Sequence[Node]) -> int:
    return int(sum(node.gpus for node in nodes))


def share_for_each(workers: int, units: int) -> float:
    """Returns each worker's share of a core or a GPU, when there are `units` of those.

    The share is 1/n for a whole number n, since Ray never spreads a share over two GPUs or cores.
    """
    return 1 / math.ceil(workers / units) if units else 0


def shard_nodes(nodes: Sequence[Node], shards: int, shard_bytes: float) -> list[Node]:
    """Returns a node for each shard, assigned round-robin from the node with the most memory down.

    The shards go to the first of these groups in whose memory they fit: non-spot nodes with cores,
    all non-spot nodes, all nodes with cores, and all nodes. Losing a shard forces a rollback to a
    checkpoint, so a non-spot node without cores is better than a spot node.
    """
    steady = [node for node in nodes if not node.is_spot]
    for kind in filter(None, (_with_cores(steady), steady, _with_cores(nodes), nodes)):
        by_size = sorted(kind, key=lambda node: -node.memory_bytes)
        hosts = [by_size[shard % len(by_size)] for shard in range(shards)]
        if all(hosts.count(node) * shard_bytes <= node.memory_bytes for node in by_size):
            break
    return hosts


def cpu_learner_nodes(nodes: Sequence[Node], learners: int) -> list[Node]:
    """Gives one learner after another the node on which it would have the most cores to itself."""
    steady = _with_cores([node for node in nodes if not node.is_spot])
    guests, hosts = dict.fromkeys(steady or nodes, 0), []
    for _ in range(learners):
        hosts.append(host := max(guests, key=lambda node: node.cores / (guests[node] + 1)))
        guests[host] += 1
    return hosts


def _with_cores(nodes: Sequence[Node]) -> list[Node]:
    return [node for node in nodes if node.cores > 0]
