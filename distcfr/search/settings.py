"""How subgames are solved, in self-play and by a saved policy."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from distcfr.base.settings import Count, Fraction, Positive, Settings

Steps = Annotated[Count, Field(ge=2, le=1_000_000)]
SolverName = Literal["cfr_d", "hedge", "cfr_avg", "cfr_avg_modified", "fp", "linear_fp", "flop"]

WARM_ITERATIONS = 15
"""What a warm start counts for (Appendix J)."""


class Method(NamedTuple):
    leaves: Literal["current", "both", "difference", "average"]
    """At which beliefs the value network is asked about a leaf.

    current      those of the current strategies (CFR-D)
    both         the average's and the current ones, for a network that reads both (CFR-AVG)
    difference   the average's; the current value is the change since the last step
    average      the average's, for a best response to it (fictitious play)
    """
    gamma: int = 1
    """Iteration t has weight t^gamma."""
    optimistic: bool = False
    """Whether fictitious play expects the opponent's last strategy once more (FLOP)."""
    hedges: bool = False
    """Whether Hedge takes the place of regret matching. Its regrets have equal weights."""

    @property
    def is_fictitious_play(self) -> bool:
        return self.leaves == "average"

    @property
    def belief_pairs(self) -> int:
        """How many the value network reads."""
        return 2 if self.leaves == "both" else 1


METHODS: dict[SolverName, Method] = {
    "cfr_d": Method("current"),
    "hedge": Method("current", gamma=2, hedges=True),
    "cfr_avg": Method("both"),
    "cfr_avg_modified": Method("difference"),
    "fp": Method("average", gamma=0),
    "linear_fp": Method("average"),
    "flop": Method("average", optimistic=True),
}


class SearchSettings(Settings):
    solver: SolverName = "cfr_d"
    depth: Count | None
    """Actions from a subgame's root to its leaves; null for the end of the betting round."""
    warm_start: bool = False
    """Whether a policy network is trained, and starts each subgame off."""
    steps: Steps
    """One player's updates, in turns, for each subgame of self-play."""
    exploration: Fraction
    """The share of uniform play of one player in each game of self-play."""
    boards: Count
    """How many deals are solved for the value of a state before the deal."""
    board_steps: Steps
    """Steps for each of those. With no network at their leaves, they need fewer."""
    opening_steps: Steps | None = None
    """For a game's first subgame; null for `steps`."""
    belief_noise: Fraction = 0.0
    """The share of self-play's leaves at which the beliefs are moved towards random ones."""
    weighted_stops: bool = False
    """Whether self-play draws the step at which it stops as play does, or uniformly."""
    zero_sum: bool = False
    """Whether the value network's outputs are shifted, so that the players' means add up to 0."""
    random_boards: bool = False
    """Whether each game of self-play draws the public cards with which the game begins."""
    least_stack: Positive = 1.0
    """Each game of self-play draws its stacks, from this many times the game's own."""
    most_stack: Positive = 1.0
    """And up to this many times."""
    size_noise: Fraction = 0.0
    """Each game of self-play moves each bet size by up to this many pots."""

    @model_validator(mode="after")
    def _stacks_are_in_order(self) -> Self:
        if self.least_stack > self.most_stack:
            raise ValueError("search.least_stack must not be over search.most_stack")
        return self

    @model_validator(mode="after")
    def _zero_sum_has_one_pair_of_beliefs(self) -> Self:
        if self.zero_sum and METHODS[self.solver].belief_pairs > 1:
            raise ValueError(
                f"search.zero_sum does not suit search.solver={self.solver}, whose values are "
                "against other beliefs than those that it solves for"
            )
        return self

    def steps_in(self, is_opening: bool) -> int:
        return self.opening_steps if is_opening and self.opening_steps else self.steps


class PlaySettings(Settings):
    """For the saved policy. Training does not depend on them."""

    steps: Steps = 1024
    board_steps: Steps | None = None
    """Steps in the last round, where search goes round by round; null for `steps`."""
    safe: bool = True
    """Whether search stops at a sampled iteration, or passes on its final average's beliefs."""
    playthroughs: Annotated[Count, Field(le=100_000)] = 1024
    """How many are averaged where the policy has to give probabilities."""
