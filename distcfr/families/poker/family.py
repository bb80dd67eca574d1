"""What poker offers the core. Kuhn and Leduc poker have no engine, because they compile at once."""

import functools
from collections.abc import Iterator
from typing import ClassVar, Self

import pyspiel

from distcfr.algorithms.rebel.game import Searchable, SearchGame
from distcfr.base.storage import PathLike
from distcfr.evaluation.interchange import HandLog, Interchange
from distcfr.families.poker import menu_game  # noqa: F401 (It registers its games.)
from distcfr.families.poker.evaluation.board_lists import SpotBoards
from distcfr.families.poker.evaluation.evaluators import HoldemEvaluators
from distcfr.families.poker.holdem_engine import HoldemEngine
from distcfr.families.poker.interchange.acpc_client import Player, play_at_dealer
from distcfr.families.poker.interchange.phh import PhhLog
from distcfr.families.poker.narrator import PokerNarrator, Translation
from distcfr.families.poker.notation import acpc, game_strings, no_limit, spot_files, subgames
from distcfr.families.poker.policies.players import HABITS, STYLES
from distcfr.families.poker.recognition import holdem_for
from distcfr.families.poker.rules.cards import RANKS
from distcfr.families.poker.rules.definition import Definition
from distcfr.families.poker.rules.holdem import Holdem, holdem_of
from distcfr.families.poker.rules.raising import CALL, FOLD, RAISE, Limit
from distcfr.families.poker.search.game import PokerGame, network_kinds
from distcfr.games.family import Family, Notation
from distcfr.policies.base import SavedPolicy

_POLICIES = "distcfr.families.poker.policies"
_SEARCH_POLICY = "distcfr.families.poker.search.policy"
_KUHN = Definition(
    blinds=(1, 1),
    raising=Limit((1,)),
    first_players=(0,),
    most_raises=(1,),
    board_cards=(0,),
    hole_cards=1,
    suits=1,
    ranks=3,
)
_LEDUC = Definition(
    blinds=(1, 1),
    raising=Limit((2, 4)),
    first_players=(0, 0),
    most_raises=(2, 2),
    board_cards=(0, 1),
    hole_cards=1,
    suits=2,
    ranks=3,
)
_ACPC = Notation(
    game_names=game_strings.POKER_NAMES,
    parameters=game_strings.poker_parameters,
    notes=game_strings.poker_notes,
    action_abstraction=game_strings.bet_menu,
    translate=subgames.subgame_as_spot,
    advice_after_fault=game_strings.advice_after_fault,
    file_format="an ACPC poker definition (.game)",
    file_endings=(".game", ".acpc"),
    recognizes=acpc.looks_like_acpc,
    read=acpc.read_acpc,
)
_MENUS = Notation(
    game_names=tuple(no_limit.DEFAULTS),
    parameters=no_limit.no_limit_parameters,
    notes=no_limit.no_limit_notes,
    action_abstraction=no_limit.bet_menu,
    file_format="a spot of no-limit hold'em (.yaml)",
    file_endings=(".yaml", ".yml"),
    recognizes=spot_files.looks_like_a_spot,
    read=spot_files.read_spot,
)

_search_game = functools.lru_cache(maxsize=8)(PokerGame)


def _holdem(
    raise_sizes: str, first_players: str, most_raises: str, board_cards: str, ranks: int = 13
) -> str:
    return (
        f"universal_poker(betting=limit,numPlayers=2,numRounds={len(board_cards.split())},"
        f"blind=50 100,raiseSize={raise_sizes},firstPlayer={first_players},maxRaises={most_raises},"
        f"numSuits=4,numRanks={ranks},numHoleCards=2,numBoardCards={board_cards})"
    )


class Poker(Family, Searchable, Interchange):
    presets: ClassVar = {
        "kuhn": "kuhn_poker",
        "leduc": "leduc_poker",
        "fhp": _holdem("100 100", "1 2", "3 3", "0 3"),
        "fhp_cap4": _holdem("100 100", "1 2", "3 4", "0 3"),
        "hulh": _holdem("100 100 200 200", "1 2 2 2", "3 3 4 4", "0 3 1 1"),
        "hulh_small": _holdem("100 100 200 200", "1 2 2 2", "3 3 4 4", "0 3 1 1", ranks=4),
        "hunl": "no_limit_holdem(blinds=[50 100],stack=20000,bets=[0.5 1 allin],raises=[1 allin])",
        "hunl_small": "no_limit_holdem(ranks=3,stack=2000,bets=[1 allin],raises=[1 allin])",
        "teh": (
            "holdem_spot(board=3s7hTdKs,pot=2000,stack=19000,bets=[0.5 1 allin],"
            "raises=[0.75 allin])"
        ),
    }
    notations = (_MENUS, _ACPC)
    backends: ClassVar = {HoldemEngine.name: "hold'em within the limits in docs/holdem.md"}
    network_kinds = ("embedding",)
    players = (*HABITS, *STYLES)
    policy_kinds: ClassVar = {
        "search": "distcfr.algorithms.rebel.policy:SearchPolicy",
        "holdem_network": f"{_POLICIES}.networks:HoldemNetworkPolicy",
        "holdem_mixture": f"{_POLICIES}.networks:HoldemMixturePolicy",
        "holdem_table": f"{_POLICIES}.stage_tables:from_holdem_table",
        "holdem_stage_tables": f"{_POLICIES}.stage_tables:StageTablePolicy",
        "holdem_resolved_tables": f"{_POLICIES}.resolved_tables:ResolvedTablePolicy",
        "holdem_abstraction": f"{_POLICIES}.abstraction:HoldemAbstractionPolicy",
        "holdem_search": f"{_SEARCH_POLICY}:HoldemSearchPolicy",
        "holdem_round_search": f"{_SEARCH_POLICY}:migrated_round_search",
    }
    games_for_cfr = (*game_strings.POKER_NAMES, *no_limit.DEFAULTS, "leduc_poker", "repeated_poker")
    searched_games = (
        "kuhn, leduc, and hold'em on its engine, such as fhp, hulh, teh and hunl, unless a board "
        "is dealt before its first decision"
    )

    def __init__(self, holdem: Holdem, translate: Translation, ranks: str) -> None:
        self._holdem, self._translate, self.parts = holdem, translate, (self,)
        self.narrator = PokerNarrator(holdem, translate, ranks)

    @classmethod
    def recognize(cls, game: pyspiel.Game, name: str, is_built_in: bool) -> Self | None:
        if (holdem := holdem_for(game)) is not None:
            poker, engine = cls(holdem, list, RANKS), HoldemEngine(holdem, name)
            poker.engine, poker.search_policy_kind = engine, "holdem_search"
            poker.parts = poker, engine, HoldemEvaluators(holdem)
            poker.parts += (SpotBoards(holdem),) if holdem.definition.spot else ()
            return poker
        if is_built_in and _has_usual_parameters(game, "kuhn_poker"):
            return cls(holdem_of(_KUHN), _from_kuhn, "JQK")
        if is_built_in and _has_usual_parameters(game, "leduc_poker"):
            return cls(holdem_of(_LEDUC), list, "JQK")
        return None

    def search_networks(self) -> tuple[str, ...]:
        return network_kinds(self._holdem, has_engine=self.engine is not None)

    def search_game(self, network_kind: str) -> SearchGame:
        by_rounds = self.engine is not None and network_kind != "perceptron"
        return _search_game(self._holdem, self._translate, network_kind if by_rounds else None)

    def hand_log(self, names: tuple[str, str], most_deals: int) -> HandLog:
        return PhhLog(self._holdem, names, most_deals)

    def play_at_dealer(
        self, policy: SavedPolicy, address: str, dealer_game: PathLike | None, seed: int
    ) -> Iterator[float]:
        player = Player(policy, self._holdem, self._translate, seed)
        return play_at_dealer(player, address, dealer_game)


def _has_usual_parameters(game: pyspiel.Game, short_name: str) -> bool:
    """Returns whether the game is OpenSpiel's game of that name, with its default parameters."""
    if game.get_type().short_name != short_name:
        return False
    return bool(game.get_parameters() == pyspiel.load_game(short_name).get_parameters())


def _from_kuhn(history: list[int]) -> list[int]:
    """Translates a history of OpenSpiel's Kuhn poker, whose actions put in no chip or one."""
    cards, bets = history[:2], history[2:]
    moves, faces_bet = [], False
    for puts_in in bets:
        moves.append(CALL if puts_in == faces_bet else RAISE if puts_in else FOLD)
        faces_bet = faces_bet or bool(puts_in)
    return cards + moves
