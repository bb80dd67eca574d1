"""ReBeL's settings: of training, of search in self-play, and of search by a saved policy."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from distcfr.algorithms.parts.settings import NeuralSettings
from distcfr.base.settings import Count, Fraction, NonNegative, Positive, Settings
from distcfr.memory.settings import MemorySettings
from distcfr.networks.settings import FitSettings, NetworkSettings
from distcfr.sampling.settings import EpisodeSettings

Steps = Annotated[Count, Field(ge=2, le=1_000_000)]
SolverName = Literal["cfr_d", "hedge", "cfr_avg", "cfr_avg_modified", "fp", "linear_fp", "flop"]
ValueNetworkKind = Literal["perceptron", "paper", "by_hand"]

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


class SolverSettings(Settings):
    """The settings of search that a saved policy shares with self-play."""

    solver: SolverName = "cfr_d"
    """Subgames are solved by the method of this name.

    The default is `hedge` in a game with no board, and otherwise `cfr_d`. The others are `cfr_avg`,
    `cfr_avg_modified`, `fp`, `linear_fp` and `flop`. Search round by round does not take `cfr_avg`.
    See docs/rebel.md#subgame-solvers.
    """
    depth: Count | None
    """A subgame spans this many actions from its root to its leaves.

    With `null`, it spans the rest of the betting round. That is the default unless the game has
    its own: see docs/rebel.md#games. Search round by round takes only `null`.
    """
    warm_start: bool = False
    """If true, a policy network is trained, and gives each subgame its first strategy.

    Search round by round does not support this.
    """
    zero_sum: bool = False
    """If true, the value network's outputs are shifted so that the players' means add up to 0.

    It is true by default only with no board and the solver `hedge`, and it does not work with
    `cfr_avg`. Search round by round does not take this setting, but its network `by_hand` always
    makes the shift.
    """
    entropy: Annotated[float, Field(ge=0, le=1)] = 0.0
    """A search rewards each hand for spreading its play over the leaves, by this share of the pot.

    That keeps a search from relying on the value network's errors. It applies only round by round,
    where the default is 0.008 in no-limit betting. See docs/rebel.md#the-entropy-bonus.
    """


class SearchSettings(SolverSettings):
    steps: Steps
    """The solver takes this many steps in each subgame of self-play.

    A step updates one player. The default is 384 with no board (256 with a solver other than
    `hedge`), 1,024 with one deal, and 96 round by round.
    """
    exploration: Fraction
    """In each game of self-play, this share of one player's play is uniformly random.

    Round by round, it is the share of leaves that are drawn uniformly. The default is 0.5 with no
    board, 0.25 with one deal, and 0.4 round by round.
    """
    boards: Count
    """The value of a state before a deal is estimated from this many sampled boards.

    The default is 8 with one deal. Round by round it is 49, which is every turn or river, and a
    flop with cards to come counts as six.
    """
    board_steps: Steps
    """The solver takes this many steps in a subgame of the last round, which uses no network.

    With one deal the default is 128, or 64 if there are over 100 boards. Round by round it is 200.
    """
    opening_steps: Steps | None = None
    """The solver takes this many steps in the first subgame of each game of self-play.

    With `null`, it takes `search.steps`. The default is 1,024 with no board and a solver other than
    `hedge`, and equals the default of `play.steps` in limit betting round by round. Otherwise it is
    `null`.
    """
    belief_noise: Fraction = 0.0
    """At this share of self-play's leaves, the beliefs are moved towards random ones.

    With no board the default is 0.15, or 0.25 with a solver other than `hedge`. Otherwise it is 0.
    """
    weighted_stops: bool = False
    """If true, self-play draws the step at which it stops a search as the saved policy does.

    Otherwise it draws that step uniformly. It is true by default only with no board and the solver
    `hedge`.
    """
    random_boards: bool = False
    """If true, each game of self-play draws a new board for the spot that is being solved.

    It applies only round by round.
    """
    least_stack: Positive = 1.0
    """Each game of self-play draws stacks of at least this multiple of the game's own.

    It applies only to no-limit betting round by round.
    """
    most_stack: Positive = 1.0
    """Each game of self-play draws stacks of at most this multiple of the game's own.

    It applies only to no-limit betting round by round.
    """
    size_noise: Fraction = 0.0
    """Each game of self-play moves each bet size at random, by up to this fraction of the pot.

    It applies only to no-limit betting round by round.
    """
    on_gpu: bool = False
    """If true, self-play solves its subgames on the run's GPUs, and not on CPU traversers.

    It is refused if the run has no GPU. See docs/gpu.md#rebel.
    """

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
    """The saved policy's solver takes this many steps in each subgame.

    The default is 384 with no board (1,024 with a solver other than `hedge`), and 1,024 with one
    deal. Round by round it is 192 in a game of over two rounds, and otherwise 256 in limit betting
    and 512 in no-limit.
    """
    board_steps: Steps | None = None
    """The saved policy's solver takes this many steps in the last round.

    With `null`, it takes `play.steps`. It applies only round by round, where the default is 768.
    """
    safe: bool = True
    """If true, the search is safe: it has a gadget, or else it stops at a sampled iteration.

    Otherwise a search passes on the beliefs of its average strategy.
    """
    gadget: bool = False
    """If true, safe search plays average strategies, and solves each subgame behind a gadget.

    Otherwise it stops at a sampled iteration, as in the paper. It applies only round by round,
    where it is the default unless you set `play.playthroughs`.
    """
    playthroughs: Annotated[Count, Field(le=100_000)] = 1024
    """Where the policy has to give probabilities, it averages this many searches of the game.

    The default is 1,024, or 8 with one deal of over 100 boards, and 32 round by round. There
    it needs `play.gadget=false`, which setting it implies in a new run.
    """


class ExampleSettings(MemorySettings):
    kind: Literal["reservoir", "ring"]
    """ReBeL keeps the newest examples in a `ring`, or a uniform sample in a `reservoir`."""


class ValueNetworkSettings(NetworkSettings):
    kind: ValueNetworkKind = "perceptron"
    """ReBeL's value network is a `perceptron`, the `paper`'s network, or `by_hand`.

    The perceptron is a ReLU network on the beliefs. `by_hand` is one network that all hands share.
    It needs the game's own engine, and is the default for search round by round. See
    docs/rebel.md#games.
    """


class RebelSettings(NeuralSettings):
    sampler: EpisodeSettings
    memory: ExampleSettings
    network: ValueNetworkSettings
    hand_strength: Literal[False] = False
    observations: Literal[False] = False
    recall: None = None
    search: SearchSettings
    """This group says how self-play solves subgames."""
    play: PlaySettings
    """This group says how the saved policy searches. Training does not depend on it."""
    value: FitSettings
    """This group says how ReBeL's value network is fitted."""
    policy: FitSettings
    """This group says how ReBeL's policy network is fitted. It needs `search.warm_start=true`."""
    value_loss: Literal["squared", "huber"] = "squared"
    """The value network's loss is `squared` or `huber`.

    The default is `huber` round by round, and otherwise `squared`.
    """
    rate_halved_at: Count = 30
    """In iteration t, the value network's learning rate is divided by 1 + t / this number.

    The default is 50 round by round, and otherwise 30.
    """
    recency: NonNegative | None = None
    """The saved policy has a running mean of the value network's weights.

    In that mean, iteration t has a weight of about t to this power. With `null`, the policy has the
    last weights. The default is 4, except for a perceptron in a game with a board.
    """
    stage_iterations: Count = 3
    """The network begins to learn at one more boundary each time this many iterations have passed.

    A boundary is the start or the end of a round, and the last comes first. This applies only round
    by round, where the default is 2.
    """

    @property
    def needs_gpu_workers(self) -> bool:
        return self.search.on_gpu

    @model_validator(mode="after")
    def _a_gpu_does_not_merge_beliefs(self) -> Self:
        if self.search.on_gpu and (self.value.merge_repeats or self.policy.merge_repeats):
            raise ValueError("merge_repeats needs search.on_gpu=false")
        return self
