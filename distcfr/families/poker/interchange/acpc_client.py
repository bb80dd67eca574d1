"""Plays a policy at a dealer that speaks the protocol of the Annual Computer Poker Competition.

The client sends its version. From then on the dealer sends a match state after each move, and the
client, when it is to act, sends that state back with its move. The dealer ends the match by closing
the connection.
"""

import logging
import random
import re
import socket
from collections.abc import Iterator

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.base.errors import InputError, ProtocolError
from distcfr.base.seeding import stream
from distcfr.base.storage import PathLike
from distcfr.families.poker.interchange.match_states import (
    MatchState,
    different_game,
    first_seat,
    read_state,
)
from distcfr.families.poker.narrator import Translation
from distcfr.families.poker.notation.game_strings import BET_MENUS
from distcfr.families.poker.policies.translation import translated
from distcfr.families.poker.recognition import acpc_definition
from distcfr.families.poker.rules.any_size import AnySizeHand, AnySizeState
from distcfr.families.poker.rules.cards import NO_CARD, mask_of, showdown
from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.holdem import Holdem
from distcfr.families.poker.rules.moves import path_to
from distcfr.families.poker.rules.positions import SHOWDOWN, Payoffs
from distcfr.families.poker.rules.raising import RAISE
from distcfr.games.loading.names import load_rules
from distcfr.policies.agents import agent_of, draw
from distcfr.policies.base import EnginePolicy, SavedPolicy

log = logging.getLogger(__name__)

_LONGEST_LINE = 4096
"""The competition's dealer sends no longer line."""
_SECONDS_TO_CONNECT = 30


class Player:
    """Chooses a policy's moves in match states."""

    def __init__(
        self, policy: SavedPolicy, holdem: Holdem, translate: Translation, seed: int
    ) -> None:
        if holdem.definition.board_cards[0]:
            raise InputError(
                f"The ACPC protocol cannot deal {policy.rules.name}, which has board cards before "
                "the first decision."
            )
        self.holdem, self._policy, self._translate = holdem, policy, translate
        self._agent = agent_of(policy, stream(seed, "agent"), policy.rules)
        self._chooser = random.Random(f"{seed}/moves")

    def move(self, state: MatchState) -> str:
        action = draw(self._choices(state), self._chooser)
        if action < RAISE or self.holdem.definition.is_limit:
            return "fcr"[action]
        return f"r{action}"

    def _choices(self, state: MatchState) -> dict[int, float]:
        """Returns each move's probability. A no-limit raise is the stake that it raises to."""
        seen, moves = state.seen[state.seat], state.positions[1:]
        if self.holdem.definition.is_limit:
            return self._on_the_menu(state, [move.action for move in moves])
        hand = AnySizeState(self.holdem, state.seen)
        for move in moves:
            hand.apply_action(move.action if move.action < RAISE else int(move.top_stake))
        if isinstance(self._policy, EnginePolicy):
            return self._agent({state.hand: hand})[state.hand]

        # Any other policy knows only OpenSpiel's states, with their menu of sizes.
        def strategy_at(nodes: Array, _: Array) -> Array:
            betting = self.holdem.betting
            shares = self._on_the_menu(state, betting.action[path_to(betting, nodes[0])].tolist())
            return np.array([[shares.get(action, 0.0) for action in range(betting.num_actions)]])

        actions = hand.legal_actions()
        shares = translated(self.holdem, strategy_at, AnySizeHand(hand.positions, seen), actions)
        return dict(zip(actions, shares.tolist(), strict=True))

    def _on_the_menu(self, state: MatchState, actions: list[int]) -> dict[int, float]:
        """Returns the policy's choices after the tree's `actions`, with the state's cards."""
        deck, seen = self.holdem.deck, state.seen[state.seat]
        own, board = np.split(deck.cards.searchsorted(seen[seen != NO_CARD]), deck.ends[:1])
        # The policy cannot see the opponent's cards, so any that are left will do.
        hidden = np.setdiff1d(np.arange(len(deck.cards)), [*own, *board])[: len(own)]
        cards = np.hstack([hidden, own, board] if state.seat else [own, hidden, board]).tolist()
        replayed, waiting = self._policy.rules.new_state(), list(actions)
        while waiting or replayed.is_chance_node():
            if replayed.is_chance_node():
                replayed.apply_action(cards.pop(0))
            else:
                by_meaning = {self._meaning(replayed, a): a for a in replayed.legal_actions()}
                replayed.apply_action(by_meaning[waiting.pop(0)])
        choices = self._agent({state.hand: replayed})[state.hand]
        return {self._meaning(replayed, action): share for action, share in choices.items()}

    def _meaning(self, state: pyspiel.State, action: int) -> int:
        """Returns the betting tree's action for one of the OpenSpiel game."""
        return self._translate([*state.history(), action])[-1]


def play_at_dealer(player: Player, address: str, dealer_game: PathLike | None) -> Iterator[float]:
    """Yields the player's winnings in each hand, until the dealer ends the match."""
    rules = player.holdem.definition
    seat_at_0 = first_seat(rules, None if dealer_game is None else _definition_of(dealer_game))
    if dealer_game is None:
        log.info(
            "The dealer is taken to have the policy's game, in which its position 0 posts %d and "
            "acts %s. --dealer-game FILE checks that.",
            rules.blinds[seat_at_0],
            "first" if rules.first_players[0] == seat_at_0 else "second",
        )
    try:
        with _connect(address) as connection:
            connection.settimeout(None)  # An opponent may take minutes to join, or to move.
            connection.sendall(b"VERSION:2.0.0\r\n")
            yield from _play(player, seat_at_0, connection)
    except OSError as error:
        cause = error.strerror or str(error)
        raise ProtocolError(
            f"The connection to the dealer at {address} failed: {cause}."
        ) from error


def _play(player: Player, seat_at_0: int, connection: socket.socket) -> Iterator[float]:
    state, open_hand, sent = None, None, list[str]()
    for line in _lines(connection):
        state = read_state(player.holdem, seat_at_0, line)
        if open_hand not in (None, state.hand):
            raise ProtocolError(f"The dealer began hand {state.hand} before {open_hand} was over.")
        # The dealer mends an illegal move without a word, and ignores one that is out of turn.
        if sent and state.moves[: len(sent)] != sent:
            difference = (
                f"it did not take the policy's move {sent[-1]}, so its seats, blinds, stacks or "
                "raises differ"
            )
            raise different_game(player.holdem.definition, difference, line)
        open_hand, to_act = state.hand, state.positions[-1].player
        if to_act == state.seat:
            sent = [*state.moves, player.move(state)]
            connection.sendall(f"{line}:{sent[-1]}\r\n".encode())
        elif to_act < 0:
            open_hand, sent = None, []
            yield _winnings(state)
    if state is None:
        raise ProtocolError("The dealer closed the connection before the first hand.")
    if open_hand is not None:
        raise ProtocolError(
            f"The dealer closed the connection in the middle of hand {open_hand}. Its log says why."
        )


def _winnings(state: MatchState) -> float:
    won = float(Payoffs.of(state.positions).amount[-1])
    if state.positions[-1].player == SHOWDOWN:
        won *= showdown(*map(mask_of, state.seen))
    return won * (1 - 2 * state.seat)


def _definition_of(game: PathLike) -> Definition:
    if (rules := acpc_definition(load_rules(game).original, tuple(BET_MENUS))) is None:
        raise InputError(
            f"--dealer-game needs an ACPC game definition with equal stacks, and {game} is not one."
        )
    return rules


def _connect(address: str) -> socket.socket:
    found = re.fullmatch(r"\[?([\w%:-]{1,63}(?:\.[\w-]{1,63})*\.?)\]?:(\d{1,5})", address, re.ASCII)
    if found is None or not 0 < int(found[2]) < 2**16:
        raise InputError(f"--acpc needs HOST:PORT, such as localhost:18791, and not '{address}'.")
    return socket.create_connection((found[1], int(found[2])), _SECONDS_TO_CONNECT)


def _lines(connection: socket.socket) -> Iterator[str]:
    """Yields the dealer's lines, without their endings and without comments."""
    with connection.makefile("rb") as received:
        while line := received.readline(_LONGEST_LINE):
            if not line.endswith(b"\n"):
                if len(line) < _LONGEST_LINE:
                    raise ProtocolError("The dealer closed the connection in the middle of a line.")
                raise ProtocolError(f"The dealer sent a line of over {_LONGEST_LINE:,} bytes.")
            if (text := line.decode(errors="replace").strip()) and text[0] not in "#;":
                yield text
