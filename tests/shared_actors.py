"""Lets runs on one Ray take over each other's processes, which spend seconds on importing PyTorch.

The actors are real, and each role is still sent to its process and built there.
"""

import contextlib

import pytest


@contextlib.contextmanager
def shared_actors():
    import ray

    from distcfr.runtime.ray_runner import actors, runner
    from distcfr.runtime.ray_runner.learner_group import LearnerHost

    @ray.remote(num_cpus=0, concurrency_groups=dict.fromkeys(LearnerHost.extra_threads, 1))
    class SharedHost(LearnerHost):
        def take_role(self, make_role, *arguments):
            super().__init__(make_role, *arguments)

    idle, in_use, kill = [], [], ray.kill

    def spawn(role, options, *arguments, host=None):
        """Prefers a process that has had this role, since it has loaded the role's kernels."""
        idle.sort(key=lambda entry: entry[0] is role)
        actor = idle.pop()[1] if idle else SharedHost.remote(dict)
        try:
            ray.get(actor.take_role.remote(role, *arguments))
        except ray.exceptions.ActorDiedError:  # A test has killed it.
            return spawn(role, options, *arguments)
        in_use.append((role, actor))
        return actor

    def release(actor):
        for entry in in_use:
            if entry[1] is actor:
                return idle.append(in_use.pop(in_use.index(entry)))
        return kill(actor)

    with pytest.MonkeyPatch.context() as patch:
        for module in (runner, actors):
            patch.setattr(module, "spawn", spawn)
        patch.setattr(ray, "kill", release)
        yield
