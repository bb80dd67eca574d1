"""Dealers on loopback, written from the ACPC protocol's specification (version 2.0.0)."""

import contextlib
import random
import re
import socket
from concurrent.futures import ThreadPoolExecutor

import pyspiel


@contextlib.contextmanager
def dealing(deal):
    """Gives an address, at which `deal(send, receive)` talks with one client after its version."""

    def serve():
        connection, _ = listener.accept()
        connection.settimeout(120)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with connection, connection.makefile("r", newline="") as received:
            assert received.readline() == "VERSION:2.0.0\r\n"
            deal(lambda text: connection.sendall(text.encode()), received.readline)

    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as thread:
        listener.settimeout(120)
        served = thread.submit(serve)
        yield f"127.0.0.1:{listener.getsockname()[1]}"
        served.result()


def transcript(*lines):
    """Returns a dealer that sends these lines, and expects those that end with a move."""

    def deal(send, receive):
        for line in lines:
            if line.startswith("MATCHSTATE") and line.count(":") == 5:
                assert receive() == f"{line}\r\n"
            else:
                send(f"{line}\r\n")

    return deal


class Dealer:
    """Deals to the client and to an opponent who moves at random, with any legal size.

    The rules, the text of the betting and the payoffs are those of the competition's own C code,
    which is inside OpenSpiel's `universal_poker`.
    """

    def __init__(self, game, hands):
        self._game, self._hands, self._random = pyspiel.load_game(game), hands, random.Random(0)
        given = self._game.get_parameters()
        self._is_limit, self._hole = given["betting"] == "limit", given["numHoleCards"]
        self._boards = [int(count) for count in given["numBoardCards"].split()]
        ranks, suits = "23456789TJQKA"[-given["numRanks"] :], "cdhs"[-given["numSuits"] :]
        self._deck = [rank + suit for rank in ranks for suit in suits]
        self.winnings, self.bettings, self.decisions = [], [], []

    def __call__(self, send, receive):
        for hand in range(self._hands):
            state, position = self._game.new_initial_state(), hand % 2
            while True:
                while state.is_chance_node():
                    state.apply_action(self._random.choice(state.legal_actions()))
                line = f"MATCHSTATE:{position}:{hand}:{_betting(state)}:"
                line += self._cards(state, position)
                send(f"{line}\r\n")
                if state.is_terminal():
                    break
                if state.current_player() == position:
                    move = re.fullmatch(rf"{re.escape(line)}:([fcr])(\d*)\r\n", receive())
                    assert bool(move[2]) == (move[1] == "r" and not self._is_limit)
                    action = int(move[2] or "fcr".index(move[1]))
                    assert action in state.legal_actions()
                    self.decisions.append((state.clone(), action))
                else:
                    action = self._opponents_action(state.legal_actions())
                state.apply_action(action)
            self.winnings.append(state.returns()[position])
            self.bettings.append(_betting(state))

    def _opponents_action(self, legal):
        """Mostly calls. A raise is the least, a small one, any one, or all-in."""
        raises = [action for action in legal if action > 1] or [1]
        some = [raises[0], *map(self._random.choice, (raises[:300], raises)), raises[-1]]
        return self._random.choice([legal[0], 1, 1, 1, 1, 1, *some])

    def _cards(self, state, position):
        dealt = (self._deck[step.action] for step in state.full_history() if step.player < 0)
        sizes = [self._hole, self._hole, *self._boards[1 : _betting(state).count("/") + 1]]
        groups = ["".join(next(dealt) for _ in range(size)) for size in sizes]
        if not state.is_terminal() or _betting(state).endswith("f"):
            groups[1 - position] = ""
        return "/".join(["|".join(groups[:2]), *groups[2:]])


def _betting(state):
    return re.search(r"ACPC State: STATE:\d+:([^:]*):", str(state))[1]
