"""Random hands a second: the engine beside OpenSpiel from Python, both reading what a player sees.

python benchmarks/holdem_engine.py
"""

import random

import numpy as np
from common import print_row, rate

from distcfr.games.dice import Dice
from distcfr.games.holdem.engine import HoldemEngine
from distcfr.games.holdem.inputs import Inputs
from distcfr.games.rules import load_rules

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

    return rate(hand)


def engine(rules, hand_strength):
    batched = HoldemEngine(Inputs(rules.holdem, "head", hand_strength))
    dice = Dice(np.random.default_rng(0))

    def hands():
        level = batched.start(BATCH, dice)
        while count := len(level.live):
            folds, _, raises = level.legal.view(np.uint8).T
            actions = (
                1 - folds + dice.rng.integers(6, size=count, dtype=np.uint8) % (1 + folds + raises)
            )
            level = batched.step(level, np.arange(count), actions, dice)
        return BATCH

    return rate(hands)


def main():
    print_row("Game", "OpenSpiel", "The engine", "With hand strength")
    for name in ("fhp", "hulh"):
        rules = load_rules(name)
        peer, ours = openspiel(rules), [engine(rules, strength) for strength in (False, True)]
        print_row(f"`{name}`", f"{peer:,.0f}", *(f"{x:,.0f} ({x / peer:.0f}×)" for x in ours))


if __name__ == "__main__":
    main()
