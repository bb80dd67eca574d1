"""Learners in separate processes exchange tensors, through Ray or through torch.distributed."""

import dataclasses
import os
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
import ray
import torch
from helpers import run_spec_of
from processes import listening_ports

from distcfr.base.errors import WorkerLostError
from distcfr.base.timing import OverdueError, given_up_when
from distcfr.networks.teams import thread_teams
from distcfr.runtime.learner import Learner
from distcfr.runtime.nodes import this_machine
from distcfr.runtime.plan import Cluster, Workload, make_plan
from distcfr.runtime.ray_runner import learner_group
from distcfr.runtime.ray_runner.actors import spawn
from distcfr.runtime.ray_runner.private import private_ray
from distcfr.runtime.ray_runner.teams import Inbox, NcclTeam, socket_settings
from distcfr.runtime.settings import RuntimeSettings

SIZE = 3


def exchange(_, team):
    """Returns sums and the leader's values. Ray sends the largest through its object store."""
    generator, results = torch.Generator().manual_seed(team.rank), []
    kinds = [((), torch.float64), ((3, 5), torch.bfloat16), ((50_000,), torch.float32)]
    for shape, dtype in kinds:
        for operation in (team.add_up, team.follow_leader):
            operation(values := torch.randn(shape, generator=generator).to(dtype))
            results.append(values.tolist())
    return results


def in_threads():
    with thread_teams(SIZE) as teams, ThreadPoolExecutor(SIZE) as pool:
        return list(pool.map(exchange, teams, teams))


@pytest.mark.ray
@pytest.mark.cluster
class TestOnRay:
    @pytest.fixture(scope="class")
    @classmethod
    def form_team(cls):
        """Returns a function that joins the same learners into a new team."""
        run_spec, asked = (
            run_spec_of("kuhn", "merged"),
            RuntimeSettings(device="cpu", learners=SIZE),
        )
        plan = make_plan(asked, run_spec, Cluster([this_machine()]), "ray", Workload(1))

        def formed(timeout=120, nccl=False):
            group = learner_group.LearnerGroup(
                actors, dataclasses.replace(plan, nccl=nccl), timeout
            )
            group.form_team(120)
            return group

        with private_ray(this_machine()), pytest.MonkeyPatch.context() as patch:
            # The workers cannot import this module.
            patch.setattr(exchange, "__module__", "__main__")
            host = learner_group.LearnerHost
            actors = [
                spawn(Learner, {"num_cpus": 0}, run_spec, None, plan, rank, None, host=host)
                for rank in range(SIZE)
            ]
            yield formed

    def test_ray_gives_the_bits_of_a_team_of_threads_and_opens_no_port(self, form_team):
        group = form_team()
        assert group.together(exchange) == in_threads()
        learners = map(psutil.Process, group.together(lambda *_: os.getpid()))
        # Every Ray worker has one port, which asks for the token.
        assert [len(listening_ports(learner)) for learner in learners] == [1] * SIZE
        assert ray.nodes()[0]["MetricsExportPort"] == -1

    def test_a_stuck_learner_is_noticed_and_an_overdue_wait_is_given_up(self, form_team):
        with pytest.raises(WorkerLostError, match=r"made no progress|did not answer"):
            form_team(timeout=2).together(lambda *_: time.sleep(5))
        group, answers = form_team(), iter([False, True])
        with pytest.raises(OverdueError), given_up_when(lambda: next(answers)):
            group.together(lambda *_: time.sleep(2))

    def test_torch_distributed_gives_them_too_and_listens_only_where_ray_does(
        self, form_team, monkeypatch
    ):
        """Gloo stands in for NCCL, which needs several GPUs."""

        class GlooTeam(NcclTeam):
            backend = "gloo"

            def __init__(self, *arguments):
                os.environ["GLOO_SOCKET_IFNAME"] = "lo"
                super().__init__(*arguments)

        monkeypatch.setattr(learner_group, "NcclTeam", GlooTeam)
        group = form_team(nccl=True)
        assert group.together(exchange) == in_threads()
        leader = psutil.Process(group.call(0, lambda _: os.getpid()))
        assert len(listening_ports(leader)) > 1
        assert {port.ip for port in listening_ports(leader)} <= {"127.0.0.1", "::ffff:127.0.0.1"}


def test_messages_may_come_in_any_order_and_a_missing_one_is_a_lost_learner():
    inbox = Inbox()
    inbox.put((2, 0), "later")
    inbox.put((1, 0), "earlier")
    assert [inbox.take((number, 0), 1) for number in (1, 2)] == ["earlier", "later"]
    with pytest.raises(WorkerLostError, match="got no message from learner 0"):
        inbox.take((2, 0), 0.01)


def test_nccl_uses_the_interface_that_ray_uses(monkeypatch):
    (loopback, *_), *_ = psutil.net_if_addrs().values()
    addresses = {"lo": "127.0.0.1", "docker0": "192.0.2.1", "ens5": "192.0.2.7"}
    found = {name: [loopback._replace(address=address)] for name, address in addresses.items()}
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: found)
    monkeypatch.delenv("NCCL_SOCKET_IFNAME", raising=False)
    assert socket_settings("192.0.2.7") == {"NCCL_SOCKET_IFNAME": "ens5"}
    monkeypatch.setenv("NCCL_SOCKET_IFNAME", "ib0")
    assert socket_settings("192.0.2.7") == {}
    assert socket_settings("127.0.0.1") == {"NCCL_SOCKET_IFNAME": "lo"}
