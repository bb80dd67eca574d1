"""The architecture for each form of input."""

from distcfr.families.poker.engine.inputs import STREET_FEATURES, Inputs
from distcfr.families.poker.networks.card_network import CardArchitecture
from distcfr.families.poker.networks.heads import HeadArchitecture
from distcfr.networks.architecture import Architecture
from distcfr.networks.registry import network_kind


def holdem_architecture(inputs: Inputs, kind: str, width: int, depth: int) -> Architecture:
    """Returns the architecture for `inputs`. The forms "block" and "head" have the same weights."""
    betting = inputs.holdem.betting
    if inputs.form == "embedding":
        bets = inputs.betting_features.shape[1]
        return CardArchitecture(
            inputs.size, betting.num_actions, width, depth, STREET_FEATURES, bets
        )
    make, outputs = network_kind(kind), betting.num_actions * betting.heads
    if inputs.form == "head":
        return HeadArchitecture(inputs.size, outputs, width, depth, betting.heads, make)
    return make(inputs.size, outputs, width, depth)
