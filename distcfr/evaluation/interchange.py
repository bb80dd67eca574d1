"""How a family's policies meet other programs: by a log of a match, and at a dealer's table."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import pyspiel

from distcfr.base.errors import InputError
from distcfr.base.storage import PathLike
from distcfr.games.family import FamilyPart
from distcfr.games.rules import Rules
from distcfr.policies.base import SavedPolicy
from distcfr.sampling.traversal import ForwardPass


class HandLog(ABC):
    """Keeps the hands of a match. Each is known by its deal and by the first policy's `seat`."""

    file_ending: str

    @abstractmethod
    def add_state(self, deal: int, seat: int, state: pyspiel.State) -> None:
        """Keeps the hand that ended in this state."""

    @abstractmethod
    def add_episodes(self, first_deal: int, seat: int, forward: ForwardPass) -> None:
        """Keeps hands that were played on the game's engine, whose deals follow one another."""

    @abstractmethod
    def blocks(self) -> Iterator[bytes]:
        """Yields the contents of the log's file."""


class Interchange(FamilyPart, ABC):
    @staticmethod
    def for_game(rules: Rules, purpose: str) -> "Interchange":
        """Returns this part of the game's family, or refuses a game that has none."""
        if (part := Interchange.of(rules.family)) is None:
            raise InputError(
                f"{purpose} does not work in {rules.name}. docs/interchange.md lists the games."
            )
        return part

    @abstractmethod
    def hand_log(self, names: tuple[str, str], most_deals: int) -> HandLog:
        """Returns an empty log for two named policies, or refuses a game that it cannot express."""

    @abstractmethod
    def play_at_dealer(
        self, policy: SavedPolicy, address: str, dealer_game: PathLike | None, seed: int
    ) -> Iterator[float]:
        """Plays at the dealer that listens at HOST:PORT, and yields each hand's winnings."""
