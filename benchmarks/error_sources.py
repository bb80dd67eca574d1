"""Where the default algorithm's exploitability comes from, in flop hold'em.

python benchmarks/error_sources.py [--ranks N] [--iterations T]

With 13 ranks the game is `fhp`. There an iteration on exact regrets takes minutes.
"""

import argparse
import tempfile
from dataclasses import dataclass
from functools import partial

import numpy as np
from common import print_row, solver_of

import distcfr
from distcfr.algorithms.parts.average import AVERAGE, average_policy, both_weights, matching_policy
from distcfr.algorithms.parts.regrets import REGRET, RowBuilder
from distcfr.algorithms.protocol import Samples
from distcfr.evaluation.exploitability import evaluate_exactly
from distcfr.families.poker.engine.range_sampling import traverse_boards
from distcfr.families.poker.engine.sampled_boards import sample_boards, with_sampled_hands
from distcfr.families.poker.rules.keys import FIRST_CARD, nodes_of
from distcfr.games.families import presets
from distcfr.sampling.traversal import Traversals, join_visits
from distcfr.training.config.resolution import resolve


@dataclass(frozen=True)
class ExactRegrets:
    """Stands in for a collector: every hand on every distinct board."""

    sampled: object

    def __call__(self, simulator, count, rng):
        game, builder, parts = simulator.game, self.sampled.row_builder, []
        strategy_at = partial(simulator.strategy_at, self.sampled.strategies)
        for board, copies in zip(*game.holdem.boards, strict=True):
            boards = with_sampled_hands(game.inputs, board[None], len(game.holdem.hands), rng)
            *visits, _ = traverse_boards(boards, strategy_at, builder.player, rng)
            parts.append([rows._replace(weights=rows.weights * copies) for rows in visits])
        return Samples(builder.rows(Traversals(*map(join_visits, zip(*parts, strict=True)), 0)), 0)


@dataclass(frozen=True)
class Teacher:
    """Collects the strategies of a given policy, as CFR collects those of its iterates."""

    policy: object
    hands: int

    def __call__(self, simulator, count, rng):
        boards = sample_boards(simulator.game.inputs, simulator.device, self.hands, count, rng)
        rows = {}
        for player in (0, 1):
            walked = traverse_boards(boards, self.strategy_at, player, rng)
            rows |= RowBuilder(player, 1, 1, 1).rows(walked)
        return Samples({name: rows[name] for name in AVERAGE}, 0)

    def strategy_at(self, player, keys):
        holdem = self.policy.holdem
        nodes = holdem.betting.decisions[holdem.betting.block_of(nodes_of(keys)), player]
        seen = keys[:, FIRST_CARD : FIRST_CARD + holdem.deck.ends[-1]]
        rows, heads = np.nonzero(nodes >= 0)
        answers = np.zeros((len(keys), holdem.betting.num_actions, nodes.shape[1]), np.float32)
        answers[rows, :, heads] = self.policy.at(nodes[rows, heads], seen[rows])
        return answers.reshape(len(keys), -1)


def distilled(config, teacher):
    """With as many rows and steps as the average of a whole default run gets."""
    settings = config.method
    with solver_of(config) as solver:
        solver._workers.sample(
            Teacher(teacher, settings.sampler.hands), 0, 50 * settings.traversals
        )
        return average_policy(solver._workers, settings, settings.average, config.game, 1000)


def averages(config, iterations):
    """The exact average of the iterates, and the average networks of the same run."""
    iterates = []
    with solver_of(config) as solver:
        for _ in range(iterations):
            before = both_weights(solver._workers, REGRET)
            solver.advance(1)
            # A player's strategy is stored in the other's turn, and player 0 has the first.
            iterates.append(np.stack([solver._workers.weights(REGRET[0]), before[1]]))
        shares = [t**config.method.gamma for t in range(1, iterations + 1)]
        return matching_policy(config.method, config.game, iterates, shares, True), solver.policy()


def on_exact_regrets(config, iterations):
    with solver_of(config) as solver:
        sample = solver._workers.sample
        solver._workers.sample = lambda sampled, player, _: sample(ExactRegrets(sampled), player, 1)
        solver.advance(iterations)
        return solver.policy()


def with_descent(game, iterations):
    with solver_of(resolve({"game": game})) as solver:
        solver.advance(iterations)
        return solver.policy()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", type=int, default=6)
    parser.add_argument("--iterations", type=int, default=100)
    given = parser.parse_args()
    game = presets()["fhp"].replace("numRanks=13", f"numRanks={given.ranks}")
    config = resolve({"game": game, "algorithm": "deep_dcfr_plus"})

    def report(name, policy):
        print_row(name, f"{evaluate_exactly(policy, config.game).nash_conv_mbb:.1f}")

    def table(iterations):
        with tempfile.TemporaryDirectory() as out:
            settings = {"algorithm": "dcfr", "backend": "holdem", "evaluate_every": iterations}
            return distcfr.load_policy(
                distcfr.train(game=game, iterations=iterations, out=out, **settings)
            )

    print_row("Policy", "NashConv, mbb/g")
    report("The tabular solution", truth := table(300))
    report("Distilled into the average networks", distilled(config, truth))
    report(f"Tabular DCFR, {given.iterations} iterations", table(given.iterations))
    report("Networks on exact regrets", on_exact_regrets(config, given.iterations))
    exact_average, networks = averages(config, given.iterations)
    report("Networks on sampled regrets: the exact average", exact_average)
    report("The same: the average networks", networks)
    report("With descent", with_descent(game, given.iterations))


if __name__ == "__main__":
    main()
