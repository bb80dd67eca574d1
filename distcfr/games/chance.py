"""Some games list chance outcomes of probability 0, and may have no rules for what follows them."""

import pyspiel


def possible_actions(state: pyspiel.State) -> list[int]:
    """Returns the legal actions, without the chance outcomes of probability 0."""
    actions: list[int] = state.legal_actions()
    if not state.is_chance_node():
        return actions
    impossible = {action for action, probability in state.chance_outcomes() if probability <= 0}
    return [action for action in actions if action not in impossible]
