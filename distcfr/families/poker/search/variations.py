"""Random boards, stacks and sizes, with which self-play sees many games (ReBeL, Appendix C.2)."""

import dataclasses

import numpy as np

from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.holdem import Holdem, holdem_of
from distcfr.families.poker.rules.raising import Menu, Sizes
from distcfr.search.settings import SearchSettings

_SMALLEST_SIZE = 0.01


def with_random_board(holdem: Holdem, settings: SearchSettings, rng: np.random.Generator) -> Holdem:
    rules, spot = holdem.definition, holdem.definition.spot
    if spot is None or not settings.random_boards:
        return holdem
    while True:
        cards = rng.choice(holdem.deck.cards, len(spot.board), replace=False).tolist()
        moved = dataclasses.replace(spot, board=tuple(cards), allows_symmetry=False)
        if moved.can_be_dealt:
            return holdem_of(dataclasses.replace(rules, spot=moved))


def with_random_betting(
    rules: Definition, settings: SearchSettings, rng: np.random.Generator
) -> Definition:
    if not isinstance(menu := rules.raising, Menu):
        return rules
    noise = settings.size_noise

    def perturbed(by_round: tuple[Sizes, ...]) -> tuple[Sizes, ...]:
        moved = (sizes + rng.uniform(-noise, noise, len(sizes)) for sizes in by_round)
        return tuple(tuple(np.sort(sizes).clip(_SMALLEST_SIZE).tolist()) for sizes in moved)

    stack = round(menu.stack * rng.uniform(settings.least_stack, settings.most_stack))
    stack_with_room_to_bet = max(stack, min(menu.stack, 2 * max(rules.blinds)))
    bets, raises = perturbed(menu.bets), perturbed(menu.raises)
    varied = Menu(bets, raises, stack_with_room_to_bet, menu.big_blind)
    return dataclasses.replace(rules, raising=varied)
