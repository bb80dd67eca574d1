"""Random hands a second: the engine beside OpenSpiel from Python, both reading what a player sees.

python benchmarks/holdem_engine.py
"""

import random

import numba
import numpy as np
from common import print_row, rate

from distcfr.base.machine import keep_freed_memory
from distcfr.families.poker.engine.batched import BatchedHoldem
from distcfr.families.poker.engine.inputs import Inputs
from distcfr.families.poker.recognition import holdem_in
from distcfr.games.batched.interface import UniformDraws
from distcfr.games.loading.names import load_rules

BATCH = 20_000


def openspiel(rules):
    chooser = random.Random(0)

    def hand():
        state = rules.game.new_initial_state()
        while not state.is_terminal():
            if not state.is_chance_node():
                state.information_state_tensor()
            state.apply_action(chooser.choice(state.legal_actions()))
        return 1

    return hand


@numba.njit
def random_actions(legal, draws):
    """Calling is always legal, so the legal actions are a run around it."""
    actions = np.empty(len(legal), np.int32)
    for row in range(len(legal)):
        actions[row] = 1 - legal[row, 0] + int(draws[row] * (1 + legal[row, 0] + legal[row, 2]))
    return actions


def engine(rules, hand_strength):
    batched = BatchedHoldem(Inputs(holdem_in(rules), "head", hand_strength))
    uniforms = UniformDraws(np.random.default_rng(0))

    def hands():
        level = batched.start(BATCH, uniforms)
        while count := len(level.live):
            actions = random_actions(level.legal, uniforms.rng.random(count, np.float32))
            level = batched.step(level, np.arange(count), actions, uniforms)
        return BATCH

    return hands


def main():
    keep_freed_memory()  # As a traverser does.
    print_row("Game", "OpenSpiel", "The engine", "With hand strength")
    for name in ("fhp", "hulh"):
        rules = load_rules(name)
        works = [openspiel(rules), engine(rules, False), engine(rules, True)]
        # In turns, so that a change in the machine's speed meets all three.
        peer, *ours = np.median([[rate(work, 0.3) for work in works] for _ in range(9)], axis=0)
        print_row(f"`{name}`", f"{peer:,.0f}", *(f"{x:,.0f} ({x / peer:.0f}×)" for x in ours))


if __name__ == "__main__":
    main()
