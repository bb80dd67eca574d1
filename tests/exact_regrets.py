"""What samplers estimate, worked out on OpenSpiel's states."""

import numpy as np


def exact_sums(game, table, player, tries):
    """Counterfactual regrets and reach-weighted strategies, by recursion in OpenSpiel.

    They are scaled by the reach of a traverser who takes `tries` actions at random.
    """
    number = {name: index for index, name in enumerate(game.tree.names)}
    regrets, strategies = np.zeros((2, *table.shape))

    def walk(state, reach):
        if state.is_terminal():
            return state.returns()[player]
        if state.is_chance_node():
            return sum(p * walk(state.child(a), reach * p) for a, p in state.chance_outcomes())
        infoset, actions = number[state.information_state_string()], state.legal_actions()
        shares = table[infoset, actions]
        if state.current_player() != player:
            strategies[infoset, actions] += reach * shares
            return sum(
                p * walk(state.child(a), reach * p) for a, p in zip(actions, shares, strict=True)
            )
        below = reach * min(1, tries / len(actions))
        values = np.array([walk(state.child(action), below) for action in actions])
        regrets[infoset, actions] += reach * (values - shares @ values)
        return shares @ values

    walk(game.rules.game.new_initial_state(), 1.0)
    return regrets, strategies
