"""How subgames are solved, in self-play and by a saved policy."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from distcfr.base.settings import Count, Fraction, Positive, Settings

Steps = Annotated[Count, Field(ge=2, le=1_000_000)]
SolverName = Literal["cfr_d", "hedge", "cfr_avg", "cfr_avg_modified", "fp", "linear_fp", "flop"]

WARM_ITERATIONS = 15
"""The number of iterations that a warm start counts for (ReBeL, Appendix J)."""


class Method(NamedTuple):
    leaves: Literal["current", "both", "difference", "average"]
    """The beliefs at which the value network is evaluated at a leaf.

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
        """The number of pairs of beliefs that the value network reads."""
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
    """The number of actions from a subgame's root to its leaves; null for the end of the round."""
    warm_start: bool = False
    """Whether a policy network is trained, and gives each subgame's solver a warm start."""
    steps: Steps
    """The solver's steps for each subgame of self-play. A step updates one player."""
    exploration: Fraction
    """How often the exploring player, one in each game of self-play, acts uniformly at random."""
    boards: Count
    """How many deals are solved to estimate the value of a state before the deal."""
    board_steps: Steps
    """The solver's steps after the last deal. These subgames use no network, and need fewer."""
    opening_steps: Steps | None = None
    """The solver's steps for the first subgame of a game; null for `steps`."""
    belief_noise: Fraction = 0.0
    """The share of self-play's leaves at which the beliefs are moved towards random ones."""
    weighted_stops: bool = False
    """Whether self-play draws its stopping step as the saved policy does. If not, it is uniform."""
    zero_sum: bool = False
    """Whether the value network's outputs are shifted, so that the expected values sum to 0."""
    random_boards: bool = False
    """Whether each game of self-play draws the public cards with which the game begins."""
    least_stack: Positive = 1.0
    """The smallest stacks that a game of self-play draws, as a multiple of the game's own."""
    most_stack: Positive = 1.0
    """The largest stacks that a game of self-play draws, as a multiple of the game's own."""
    size_noise: Fraction = 0.0
    """Each game of self-play changes each bet size at random, by up to this fraction of the pot."""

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
    """How the saved policy searches. Training does not depend on these settings."""

    steps: Steps = 1024
    board_steps: Steps | None = None
    """The solver's steps in the last round, where search goes round by round; null for `steps`."""
    safe: bool = True
    """Whether search stops at a sampled iteration. If not, it passes on its average's beliefs."""
    playthroughs: Annotated[Count, Field(le=100_000)] = 1024
    """How many playthroughs of the game are averaged where the policy has to give probabilities."""
