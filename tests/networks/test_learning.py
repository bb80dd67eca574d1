"""Networks, optimizers and learners."""

import contextlib

import numpy as np
import pytest
import torch
from helpers import run_spec_of
from small_network import SHAPE, random_batch, random_weights

import distcfr
from distcfr.algorithms.protocol import Fit, Layout
from distcfr.families.poker.engine.inputs import Inputs
from distcfr.families.poker.networks import CardArchitecture, HeadArchitecture, holdem_architecture
from distcfr.families.poker.recognition import holdem_in
from distcfr.families.poker.rules.keys import nodes_of
from distcfr.games.loading.names import load_rules
from distcfr.networks.fitting import Batch, Fitter, NetworkState, weighted_batches
from distcfr.networks.losses import LOSSES
from distcfr.networks.mlp import Perceptron, TrainableMlp, forward
from distcfr.networks.optimizers import Adam, Soap
from distcfr.networks.registry import ModuleArchitecture
from distcfr.networks.settings import FitSettings
from distcfr.networks.teams import Alone
from distcfr.runtime.inline import InlineRunner
from distcfr.runtime.learner import FitJob, Learner
from distcfr.runtime.nodes import this_machine
from distcfr.runtime.plan import Cluster, Workload, make_plan
from distcfr.runtime.refs import LocalRef
from distcfr.runtime.run_spec import RunSpec
from distcfr.runtime.settings import RuntimeSettings
from distcfr.runtime.shard import Shard
from distcfr.training.config.resolution import resolve

NAME = "regret_0"


def fitter_of(device="cpu", dtype=torch.float32, **settings):
    settings = FitSettings(**({"steps": 100, "batch_size": 40, "learning_rate": 0.01} | settings))
    start = NetworkState(SHAPE.initial_weights(np.random.default_rng(0)), {})
    return Fitter(SHAPE, start, settings, "squared", torch.device(device), dtype, Alone())


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float32, 1e-5), (torch.bfloat16, 0.1)])
@pytest.mark.parametrize("name", LOSSES)
def test_gradients_equal_autograds(name, dtype, tolerance):
    features, legal, targets, _ = random_batch()
    weights = torch.tensor(random_weights(SHAPE), requires_grad=True)
    LOSSES[name].value(forward(SHAPE.layers(weights), features), targets, legal).sum().backward()
    model = TrainableMlp(SHAPE, weights.detach(), dtype)
    model.backward(LOSSES[name].gradient(model.forward(features.to(dtype)), targets, legal))
    assert (model.gradient - weights.grad).norm() < tolerance * weights.grad.norm()


def test_the_gradient_where_a_row_has_several_decisions_of_unequal_weight():
    loss = LOSSES["cross_entropy"]
    generator = torch.Generator().manual_seed(0)
    logits, targets = torch.rand(2, 20, 3, 5, generator=generator)
    legal = torch.ones(20, 3, 5)
    legal[::2, 0] = 0
    loss.value(logits.requires_grad_(), targets * legal, legal).sum().backward()
    found = loss.gradient(logits.detach(), targets * legal, legal)
    torch.testing.assert_close(found, logits.grad)


@pytest.mark.parametrize(
    "shape",
    [
        HeadArchitecture(7, 12, 16, 2, heads=4, kind=Perceptron),
        CardArchitecture(7, 3, 16, 2, street_size=2, bets_size=2),
    ],
    ids=["heads", "cards"],
)
def test_the_holdem_models_gradients_equal_autograds(shape):
    features, _, targets, _ = random_batch()
    features[:, -2], features[:, -1] = 0, torch.arange(40) % 4
    weights = torch.tensor(random_weights(shape), requires_grad=True)
    (shape.forward(shape.layers(weights), features) * targets).sum().backward()
    model = shape.trainable(weights.detach(), torch.float32)
    model.forward(features)
    model.backward(targets)
    torch.testing.assert_close(model.gradient, weights.grad)


def test_every_head_keeps_its_own_outputs_in_bfloat16():
    """The game has 496 heads, and bfloat16 holds whole numbers only up to 256."""
    game = "no_limit_holdem(blinds=[1 2],stack=100,bets=[0.5 1 allin],raises=[0.5 1 allin])"
    inputs = Inputs(holdem_in(load_rules(game)), "head", hand_strength=False)
    betting, shape = inputs.holdem.betting, holdem_architecture(inputs, "perceptron", 8, 1)
    deciding = np.flatnonzero(betting.tree.player >= 0)
    keys = np.zeros((len(deciding), inputs.holdem.deck.key_bytes), np.uint8)
    nodes_of(keys)[:] = deciding
    _, columns = shape.split(torch.tensor(inputs.decode(keys)[0]).bfloat16())
    assert betting.heads == 496
    assert columns[:, 0].tolist() == betting.head_of(deciding).tolist()


@pytest.mark.parametrize(("precision", "may_round"), [("auto", True), ("float32", False)])
def test_traversers_follow_the_setting_precision(precision, may_round):
    config = resolve({"game": "fhp", "regret": {"precision": precision}})
    run_spec = RunSpec.of(config.game, config.method, Layout(("regret_0",), ()), seed=0)
    assert run_spec.allows_bfloat16 == may_round


class Recurrent(torch.nn.Module):
    def __init__(self, inputs, width, depth):
        super().__init__()
        self.cell = torch.nn.GRU(1, width, num_layers=2, dropout=0.5, batch_first=True)

    def forward(self, features):
        assert self.cell.training  # cuDNN has no gradient otherwise.
        return self.cell(features[..., None])[0][:, -1]


@pytest.mark.parametrize("place", ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def test_a_recurrent_network_has_a_gradient_and_no_dropout(place):
    shape = ModuleArchitecture(7, 3, 8, 1, "recurrent", Recurrent)
    features, _, targets, _ = (column.to(place) for column in random_batch())
    model = shape.trainable(torch.tensor(random_weights(shape), device=place), torch.float32)
    assert torch.equal(model.forward(features), model.forward(features))
    model.backward(targets)
    assert shape.layers(model.gradient)[0].any()


def test_adam_equals_pytorchs():
    ours, theirs = torch.tensor(random_weights(SHAPE)), torch.tensor(random_weights(SHAPE))
    theirs.grad = torch.zeros_like(theirs)
    adam, reference = Adam(SHAPE, ours, theirs.grad, {}), torch.optim.Adam([theirs], lr=0.01)
    for step in range(20):
        theirs.grad.copy_(torch.sin(ours * step))
        adam.step(0.01)
        reference.step()
    torch.testing.assert_close(ours, theirs)


def test_soap_fits_far_more_closely_than_adam():
    def loss_after_fit(optimizer):
        fitter, batch = fitter_of(optimizer=optimizer, steps=200), random_batch()
        for _ in range(200):
            fitter.step(batch)
        return fitter.finish(batch)[1]

    assert loss_after_fit("soap") < loss_after_fit("adam") / 10


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
@pytest.mark.parametrize("optimizer", ["adam", "soap"])
def test_steps_stay_on_the_device_and_read_nothing_back(optimizer, dtype):
    """Meta tensors have no values: reading one raises, and so does mixing devices."""
    fitter, rows = (
        fitter_of("meta", dtype, optimizer=optimizer, clip_norm=1.0),
        random_batch(device="meta"),
    )
    rows = rows._replace(features=rows.features.to(dtype))
    for batch in weighted_batches(rows, np.ones(40), np.zeros(4), 10, Alone()):
        fitter.step(batch)
    assert fitter.model.gradient.is_meta
    with pytest.raises(NotImplementedError, match="meta"):
        fitter.finish(batch)


def test_rows_are_drawn_in_proportion_to_their_weights():
    rows = Batch(*[torch.arange(4.0)[:, None]] * 4)
    batches = weighted_batches(
        rows, np.array([1, 0, 6, 3]), np.random.default_rng(0).random(500), 7, Alone()
    )
    drawn = torch.cat([batch.features for batch in batches]).long().ravel().bincount()
    assert (drawn / drawn.sum()).tolist() == pytest.approx([0.1, 0, 0.6, 0.3], abs=0.01)


def first_gradient(memory_kind, batch_size=10_000, learners=1, loss="squared", merge=False):
    """The gradient of a learner's first step, read from Adam's first moment, and the step."""
    run_spec, rng = run_spec_of("leduc", memory_kind), np.random.default_rng(0)
    asked = RuntimeSettings(shards=2, learners=learners, traversers=1, device="cpu")
    plan = make_plan(asked, run_spec, Cluster([this_machine()]), "inline", Workload(1))
    with contextlib.closing(InlineRunner(run_spec, plan)) as runner:
        runner.start()
        for shard in (0, 1):
            keys = rng.integers(50, size=2000, dtype=np.int32)
            targets = rng.random((2000, 3), np.float32) * run_spec.game.decode(keys)[1]
            targets /= targets.sum(axis=1, keepdims=True)
            rows = {
                "keys": keys,
                "targets": targets,
                "weights": rng.random(2000, np.float32) * keys + 1,
            }
            runner.shards.call(Shard.add, {shard: (0, {NAME: rows})})
        settings = FitSettings(
            steps=1,
            batch_size=batch_size,
            optimizer="adam",
            learning_rate=0.01,
            weight_power=1.0,
            merge_repeats=merge,
        )
        start = random_weights(run_spec.architecture)
        job = FitJob(Fit(NAME, settings, True, loss), 1, LocalRef(start), LocalRef({}))
        (result,) = runner.learners.fit([job])
        optimizer = runner.learners.call(0, Learner.publish_optimizer, NAME).open()
    gradient = optimizer["first_moment"] / (1 - Adam.first_decay)
    assert np.abs(gradient).max() > 0.01
    return gradient, result.weights.open() - start


# The gradient of the Huber loss is not linear in the targets, so merging changes it.
@pytest.mark.parametrize("loss", [name for name in LOSSES if name != "huber"])
def test_merged_and_reservoir_memories_give_the_same_gradient(loss):
    merged, reservoir = (first_gradient(kind, loss=loss)[0] for kind in ("merged", "reservoir"))
    np.testing.assert_allclose(merged, reservoir, atol=1e-5)
    np.testing.assert_allclose(
        first_gradient("reservoir", loss=loss, merge=True)[0], reservoir, atol=1e-5
    )


@pytest.mark.parametrize("merge", [False, True])
def test_streamed_rows_give_that_gradient_on_average(merge):
    whole, drawn = (
        first_gradient("reservoir")[0],
        first_gradient("reservoir", 3000, learners=2, merge=merge)[0],
    )
    assert 0 < np.linalg.norm(drawn - whole) < 0.1 * np.linalg.norm(whole)


@pytest.mark.parametrize("batch_size", [10_000, 21])
def test_two_learners_take_the_step_of_one_on_the_joined_batch(batch_size):
    """That Ray's learners take the same steps as these, bit for bit, is in test_ray.py."""
    one, two = (first_gradient("merged", batch_size, learners) for learners in (1, 2))
    np.testing.assert_allclose(two[0], one[0], atol=1e-5)
    np.testing.assert_allclose(two[1], one[1], atol=1e-4)


@pytest.mark.ray
@pytest.mark.gpu
@pytest.mark.parametrize(("runner", "learners"), [("inline", 1), ("ray", 1), ("ray", 2)])
@pytest.mark.parametrize("memory", ["merged", "reservoir"])
def test_training_on_a_gpu(memory, runner, learners, tmp_path):
    settings = {"device": "cuda", "runner": runner, "learners": learners, "memory.kind": memory}
    run = distcfr.train(game="kuhn", iterations=80, out=tmp_path, **settings)
    assert run.exploitability < 0.025  # Uniform play has 0.458.


@pytest.mark.parametrize(("inputs", "outputs"), [(1500, 2), (2, 1500)])
def test_soap_fits_a_layer_that_is_too_long_to_rotate(inputs, outputs):
    shape, generator = Perceptron(inputs, outputs, 16, 1), torch.Generator().manual_seed(0)
    features, targets = (torch.randn(2, size, generator=generator) for size in (inputs, outputs))
    model = shape.trainable(
        torch.tensor(shape.initial_weights(np.random.default_rng(0))), torch.float32
    )
    optimizer = Soap(shape, model.weights, model.gradient, {})
    for step in range(300):
        model.backward(model.forward(features) - targets)
        optimizer.step(0.02 * (1 - step / 300))
    assert (model.forward(features) - targets).abs().mean() < 0.1 * targets.abs().mean()
    assert max(max(x.shape) for name, x in optimizer.state().items() if "basis" in name) == 17
