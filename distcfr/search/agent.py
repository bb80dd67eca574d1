"""An agent that plays by searching. It stops each subgame's solver at a sampled iteration, and
passes that iteration's beliefs down to the next subgame.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pyspiel

from distcfr.base.arrays import Array
from distcfr.public_tree.game import NO_DEAL, PublicGame, PublicInfoset
from distcfr.public_tree.tree import DEAL
from distcfr.search.beliefs import normalised
from distcfr.search.searcher import Searcher, StoppedSubgames
from distcfr.search.settings import PlaySettings
from distcfr.search.subgames import LEAF


class _Subgame:
    """The part of a solved subgame that one game needs. It is kept small, because thousands are
    held at once.
    """

    def __init__(self, stopped: StoppedSubgames, number: int, seat: int, hand: int) -> None:
        first, last = stopped.subgames.first[number : number + 2]
        self.player = stopped.subgames.tree.player[first:last]
        self.children = stopped.subgames.tree.children[first:last] - first
        self.state = stopped.subgames.state[first:last]
        self.plan = stopped.acting[seat, first:last, hand].astype(np.float64)
        self.leaves = np.flatnonzero(self.player == LEAF)
        self.believed = stopped.believed[:, first + self.leaves]


@dataclass
class _Line:
    """The agent's place in one game: the root of its latest subgame, and the beliefs there."""

    seat: int
    beliefs: Array
    state: int = 0
    moves: int = 0
    deal: int = NO_DEAL
    subgame: _Subgame | None = None

    def strategy(self, game: PublicGame, infoset: PublicInfoset) -> Array | None:
        """Returns the probabilities of the legal actions, or None if a subgame has to be solved
        first.

        The array is empty if the seat has made a move to which this subgame's strategy gives no
        probability.
        """
        if (subgame := self.subgame) is None:
            return None
        node, moves = 0, self.moves
        while subgame.player[node] != LEAF:
            if moves == len(infoset.moves):
                children = subgame.children[node]
                amounts = subgame.plan[children[children > 0]]
                return np.asarray(amounts / amounts.sum()) if amounts.any() else amounts[:0]
            node, moves = subgame.children[node, infoset.moves[moves]], moves + 1
        reach = self.beliefs * subgame.believed[:, subgame.leaves.searchsorted(node)]
        self.beliefs, self.subgame = normalised(reach, game.prior), None
        self.state, self.moves = int(subgame.state[node]), moves
        self.deal = infoset.deal if game.opening.tree.player[self.state] == DEAL else NO_DEAL
        return None


class SearchAgent:
    """Plays many games at once. It keeps its place in each game under that game's name, so a name
    must not be used again for another game.
    """

    def __init__(
        self, searcher: Searcher[PublicGame], settings: PlaySettings, rng: np.random.Generator
    ) -> None:
        self._searcher, self._settings, self._rng = searcher, settings, rng
        self._lines: dict[Hashable, _Line] = {}

    def __call__(
        self, states: Mapping[Hashable, pyspiel.State]
    ) -> dict[Hashable, dict[int, float]]:
        game, answers = self._searcher.game, dict[Hashable, dict[int, float]]()
        infosets = {
            name: game.locate(s.history(), s.current_player()) for name, s in states.items()
        }
        for name in states.keys() - self._lines.keys():
            self._lines[name] = _Line(states[name].current_player(), np.tile(game.prior, (2, 1)))
        while len(answers) < len(states):
            unsolved = defaultdict(list)
            for name in (name for name in states if name not in answers):
                line = self._lines[name]
                if (shares := line.strategy(game, infosets[name])) is None:
                    unsolved[line.deal].append((line, infosets[name]))
                else:
                    answers[name] = dict(
                        zip(states[name].legal_actions(), shares.tolist(), strict=False)
                    )
            for deal, waiting in unsolved.items():
                self._solve(deal, waiting)
        return answers

    def _solve(self, deal: int, waiting: list[tuple[_Line, PublicInfoset]]) -> None:
        game, lines = self._searcher.game, [line for line, _ in waiting]
        stage, beliefs = game.opening, np.array([line.beliefs for line in lines])
        if deal != NO_DEAL:
            dealt = game.opening.deal(deal)
            stage, beliefs = dealt.stage, dealt.reach_after(beliefs)
        states, seats = np.array([(line.state, line.seat) for line in lines]).T
        requests = states, beliefs, seats, self._rng.random(len(lines))
        for rows, stopped in self._searcher.play(stage, *requests, self._settings):
            for number, row in enumerate(rows):
                line, infoset = waiting[row]
                hand = infoset.hand if deal == NO_DEAL else infoset.dealt_hand
                line.subgame = _Subgame(stopped, number, line.seat, hand)
