"""Lets runs on one Ray take over each other's processes, which spend seconds on importing PyTorch.

The actors are real, and each role is still sent to its process and built there.
"""

import contextlib

import pytest


@contextlib.contextmanager
def shared_actors():
    import ray

    from distcfr.runtime.ray_runner import actors, runner

    @ray.remote(num_cpus=0, concurrency_groups={"aside": 1})
    class SharedHost(actors.LearnerHost):
        def take_role(self, make_role, *arguments):
            super().__init__(make_role, *arguments)

    idle, in_use, kill = [], [], ray.kill

    def spawn(role, options, *arguments):
        same_role = [entry for entry in idle if entry[0] is role]
        entry = same_role[0] if same_role else (role, SharedHost.remote(dict))
        in_use.append(idle.pop(idle.index(entry)) if same_role else entry)
        ray.get(entry[1].take_role.remote(role, *arguments))
        return entry[1]

    def release(actor):
        for entry in in_use:
            if entry[1] is actor:
                return idle.append(in_use.pop(in_use.index(entry)))
        return kill(actor)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runner, "spawn", spawn)
        patch.setattr(ray, "kill", release)
        yield
