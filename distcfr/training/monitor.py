"""The figures and pictures that a run logs about each policy that it saves."""

import dataclasses

from distcfr.base.threads import Spread
from distcfr.evaluation.exploitability import Evaluation, evaluate_exactly, evaluate_locally
from distcfr.evaluation.match import play_match, searches
from distcfr.games.holdem.cards import RANKS
from distcfr.policies.base import SavedPolicy, SearchingPolicy
from distcfr.policies.holdem.base import HoldemPolicy
from distcfr.policies.uniform import UniformPolicy
from distcfr.training.config import Config

SAMPLED_AFTER_SECONDS = 20.0
"""A run that is shorter is not worth the time that sampled figures take."""
_HANDS = 2000


class Monitor:
    was_rough = False
    """Whether the latest figures were a looser bound than `evaluate` would give."""

    def __init__(self, config: Config, is_new: bool) -> None:
        self._game, self._run = config.game, config.run
        # Networks begin with uniform play, so that is what the first policy plays against.
        self._earlier: SavedPolicy | None = UniformPolicy(self._game.rules) if is_new else None
        if config.method.backend != "holdem" and self._game.tree is not None:
            # Thrown away: compiling its kernels would make the first evaluation look costly.
            evaluate_exactly(UniformPolicy(self._game.rules), self._game)

    def figures(
        self, policy: SavedPolicy, seconds: float, spread: Spread, in_full: bool
    ) -> dict[str, float]:
        game, run = self._game, self._run
        on_ranges = isinstance(policy, HoldemPolicy) and policy.is_quick
        is_asked_for = run.target is not None or run.evaluate_every is not None
        can_be_walked = isinstance(policy, HoldemPolicy) and game.can_be_walked
        if (can_be_walked and (on_ranges or is_asked_for)) or game.tree is not None:
            found = dataclasses.asdict(self._exactly(policy, spread, in_full))
            return {name: x for name, x in found.items() if isinstance(x, float)}
        earlier, self._earlier = self._earlier, policy
        if seconds < SAMPLED_AFTER_SECONDS and not is_asked_for:
            return {}
        if on_ranges:
            found = dataclasses.asdict(evaluate_locally(policy, game.rules, _HANDS, 0, spread))
            return {f"lbr/{name}": found[name] for name in ("exploitability_mbb", "stderr_mbb")}
        if earlier is None or searches(policy):
            return {}
        played = play_match(policy, earlier, game.rules, _HANDS, run.seed)
        return {"match/against_earlier": played.mean, "match/stderr": played.stderr}

    def pictures(self, policy: SavedPolicy) -> dict[str, bytes]:
        """The starting hands of the first to act, and of the other against a raise."""
        if not (isinstance(policy, HoldemPolicy) and policy.holdem.definition.ranks == len(RANKS)):
            return {}
        from distcfr.plots import hand_chart, picture

        known = hand_chart.sequences(policy.holdem) if hand_chart.has_chart(policy) else {}
        return {
            f"starting_hands/{name}": picture.rendered(hand_chart.draw_chart(policy, moves), "png")
            for name, moves in (("first_to_act", ""), ("against_a_raise", "r"))
            if moves in known
        }

    def _exactly(self, policy: SavedPolicy, spread: Spread, in_full: bool) -> Evaluation:
        """All of a search's playthroughs take long."""
        shown = policy.rough() if isinstance(policy, SearchingPolicy) and not in_full else policy
        self.was_rough = shown is not policy
        return evaluate_exactly(shown, self._game, spread)
