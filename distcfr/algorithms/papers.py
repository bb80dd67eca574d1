"""The published settings of each neural algorithm, which the setting `paper` puts in force.

A value is under `stated` only if the source gives it, in a paper or in its authors' program. A run
announces every other setting that affects its result.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from distcfr.base.errors import SettingError, in_words
from distcfr.base.settings import flatten, overlay
from distcfr.defaults.choices import Choices
from distcfr.games.families import needs_an_engine
from distcfr.games.game import Game

Values = dict[str, Any]


class Paper(NamedTuple):
    source: str
    stated: Values
    assumed: Values
    """Our choices for settings that the source leaves open, where the default would not suit it."""
    differences: tuple[str, ...]
    """How the algorithm here differs from the source, in ways that no setting changes."""

    def values(self) -> Values:
        """Returns the settings to give. No paper's networks are told the strength of a hand."""
        return overlay({"hand_strength": False} | self.assumed, self.stated)


_NOT_OF_THE_METHOD = (
    "backend",
    "search.on_gpu",
    "sampler.chunk",
    "effort",
    "learning_rate",
    "observations",
    "recall",
)
"""These settings say how the work is done, or act only through other settings."""
_PLAIN = {"anneal": False, "precision": "float32", "merge_repeats": False}
"""The papers fit on plain minibatches, at a constant learning rate."""
_PERCEPTRON = {"kind": "perceptron", "width": 64, "depth": 3}
_OWN_AVERAGES = "Each player has their own average network and memory, where the paper has one."
_SCALED_PAYOFFS = "Payoffs are scaled to about ±1, which changes the effect of gradient clipping."
_IMPORTANCE_WEIGHTS = (
    "The traverser's importance weight multiplies the loss of each advantage and strategy."
)
_HISTORY_VALUES = (
    "The value network reads the acting player's features and the moves so far, where the authors' "
    "program gives it both players' tensors. That program takes 1,000 steps in place of 10,000."
)


def _adam(steps: int, batch_size: int, rate: float = 1e-3, **more: Any) -> Values:
    fit = {"steps": steps, "batch_size": batch_size, "optimizer": "adam", "learning_rate": rate}
    return fit | _PLAIN | more


def _with_card_network(paper: Paper, game: Game, choices: Choices) -> Paper:
    """Adds the Deep CFR paper's network, or a perceptron in a game that has no cards for it."""
    engine = game.rules.engine
    by_cards = engine and choices.backend in (None, engine.name) and choices.sampler != "range"
    if by_cards and not choices.observations:
        # The width is that of the Neural ReCFR-B program. Deep CFR's text and listing disagree.
        network = {"network": {"kind": "embedding"}}
        assumed = paper.assumed | {"network": {"width": 64}}
        return paper._replace(stated=paper.stated | network, assumed=assumed)
    missing = f"The paper's network embeds cards and bets, and needs {needs_an_engine()}."
    assumed = paper.assumed | {"network": _PERCEPTRON}
    return paper._replace(assumed=assumed, differences=(missing, *paper.differences))


def _deep_cfr(game: Game, choices: Choices) -> Paper:
    if choices.sampler == "outcome":
        regret = {"regret": _adam(750, 2048, warm_start=False), "linear_weights": True}
        return _deep_pdcfr("OS-DeepCFR", regret, _IMPORTANCE_WEIGHTS)
    stated = {
        "iterations": 450,
        "traversals": 10_000,
        "sampler": {"kind": "external", "stratified": False},
        "memory": {"kind": "reservoir", "capacity": 40_000_000},
        "regret": _adam(4000, 10_000, clip_norm=1, warm_start=False),
        "average": _PLAIN | {"loss": "squared_probabilities", "steps_per_iteration": None},
        "linear_weights": True,
        "fallback": "best",
    }
    # Section 5.2 describes only the regret network's fit. The average's is taken to be the same.
    assumed = {"average": _adam(4000, 10_000, clip_norm=1)}
    source = "Brown et al. 2019, Sections 5 and 6, for FHP"
    paper = Paper(source, stated, assumed, (_OWN_AVERAGES, _SCALED_PAYOFFS))
    return _with_card_network(paper, game, choices)


def _sd_cfr(game: Game, choices: Choices) -> Paper:
    stated = {
        "traversals": 1500,
        "sampler": {"kind": "external", "stratified": False},
        "memory": {"kind": "reservoir", "capacity": 1_000_000},
        "network": {"width": 64},
        "regret": _PLAIN | {"steps": 750, "batch_size": 2048, "warm_start": True},
        "linear_weights": True,
        "fallback": "best",
    }
    assumed = {"iterations": 5000, "network": _PERCEPTRON, "regret": _adam(750, 2048)}
    return Paper("Steinberger 2019, as in its author's program for Leduc", stated, assumed, ())


def _deep_pdcfr(column: str, own: Values, *differences: str) -> Paper:
    stated = {
        "episodes": 10_000_000,
        "traversals": 10_000,
        "sampler": {"kind": "outcome", "exploration": 0.6, "stratified": False},
        "memory": {"kind": "reservoir", "capacity": 1_000_000},
        "network": _PERCEPTRON,
        "average": _adam(5000, 2048, loss="squared_probabilities", steps_per_iteration=None),
        "fallback": "best",
    }
    source = f"{column} in Table 2 of Xu et al. (DeepPDCFR), and their program"
    return Paper(source, stated | own, {}, (_OWN_AVERAGES, *differences))


def _with_history_values(column: str, warm_start: bool, own: Values, *differences: str) -> Paper:
    value = _adam(10_000, 2048, capacity=1_000_000, warm_start=False, keep=True, target_steps=50)
    fits = {"regret": _adam(750, 2048, warm_start=warm_start), "value": value}
    return _deep_pdcfr(column, fits | own, _HISTORY_VALUES, _IMPORTANCE_WEIGHTS, *differences)


def _dream(game: Game, choices: Choices) -> Paper:
    original = "Steinberger et al.'s own DREAM averages stored networks, and has other sizes."
    return _with_history_values("DREAM", False, {"linear_weights": True}, original)


def _vr_deep_cfr(game: Game, choices: Choices) -> Paper:
    own: Values = {"gamma": 2, "clip": True, "baseline": True, "advantages": True}
    if choices.algorithm == "vr_deep_dcfr_plus":
        return _with_history_values("VR-DeepDCFR+", True, own | {"alpha": 2, "predict": False})
    own |= {"alpha": 2.3, "predict": True, "fresh_predictions": True}
    return _with_history_values("VR-DeepPDCFR+", True, own)


def _escher(game: Game, choices: Choices) -> Paper:
    sizes = {"regret": (375, 256), "value": (512, 256), "average": (2500, 256)}
    fits = {name: _PLAIN | {"steps": n, "batch_size": rows} for name, (n, rows) in sizes.items()}
    stated = {
        "traversals": 1024,
        "sampler": {"kind": "outcome", "exploration": 1, "stratified": False},
        "memory": {"kind": "reservoir"},
        "network": {"kind": "perceptron", "width": 64, "depth": 1},
        "regret": {"warm_start": False},
        "value": {"warm_start": False},
        "average": {"loss": "squared_probabilities", "steps_per_iteration": None},
        "linear_weights": True,
    }
    assumed = {name: _adam(*size) for name, size in sizes.items()}
    assumed["value"] |= {"capacity": 10_000, "target_steps": 50}
    difference = (
        "The value network learns Q(h, a) from the regret episodes, where the original fits V(h) "
        "to 512 episodes of its own."
    )
    more = {"iterations": 100, "memory": {"capacity": 1_000_000}}
    source = "OpenSpiel's port of McAleer et al.'s program, for Kuhn"
    return Paper(source, overlay(stated, fits), assumed | more, (difference,))


def _dncfr(game: Game, choices: Choices) -> Paper:
    # DNCFR fits once to each visited information set, which is what unweighted merged rows do.
    fit = _adam(400, 10_000, merge_repeats=True, weight_power=0)
    stated = {
        "traversals": 10_000,
        "sampler": {"kind": "robust", "stratified": False},
        "regret": fit,
        "average": fit,
        "clip": True,
    }
    assumed = {
        "iterations": 1000,
        "memory": {"kind": "reservoir", "capacity": 10_000_000},
        "gamma": 0,
    }
    differences = (
        "Li et al.'s own network is recurrent.",
        "The average is added up at the opponent's decisions, as often as they are visited.",
    )
    paper = Paper("DNCFR in Table I of Liu et al., for FHP", stated, assumed, differences)
    return _with_card_network(paper, game, choices)


def _anticipatory(group: str, fit: Values, own: Values) -> Values:
    return own | {
        "sampler": {"kind": "outcome", "stratified": False},
        "memory": {"kind": "reservoir", "capacity": 10_000_000},
        "eta": 0.1,
        "gamma": 0,
        group: fit | {"warm_start": True},
    }


_WHOLE_STRATEGIES = "The average learns whole strategies, where the paper stores sampled actions."


def _nfsp(game: Game, choices: Choices) -> Paper:
    # The table's 1,000 plays serve both players, and `traversals` counts half of them.
    value = _adam(16, 128, capacity=1_000_000, keep=True)
    stated = _anticipatory("value", value, {"traversals": 500, "average": _adam(16, 128)})
    stated |= {"epsilon": 0.06, "final_epsilon": 0.001, "epsilon_episodes": 10_000_000}
    source = "NFSP in Table I of Liu et al., for FHP, with the exploration in Table 3 of Xu et al."
    paper = Paper(source, stated, {"episodes": 10_000_000}, (_WHOLE_STRATEGIES,))
    return _with_card_network(paper, game, choices)


def _neural_recfr_b(game: Game, choices: Choices) -> Paper:
    rsv = _adam(32, 128, clip_norm=1, capacity=1_000_000, keep=False, target_steps=1)
    own: Values = {"traversals": 1000, "initial_lambda": 1e-5, "adaptive_lambda": True}
    own |= {"average": _adam(16, 128, clip_norm=1)}
    stated = _anticipatory("rsv", rsv, own | {"learning": "asymmetric", "threshold_of": "next"})
    differences = (
        "A fit of the RSVs takes 32 steps, which are the paper's two epochs only in FHP.",
        "Thresholds use the game's range of payoffs, and the reach of a uniform opponent.",
        _WHOLE_STRATEGIES,
        _SCALED_PAYOFFS,
    )
    source = "Liu et al., Section VII and Table I, for FHP"
    return _with_card_network(
        Paper(source, stated, {"episodes": 10_000_000}, differences), game, choices
    )


def _policy_gradient(game: Game, choices: Choices) -> Paper:
    is_qpg = choices.algorithm == "qpg"
    batch_size, critic_steps = (64, 128) if is_qpg else (128, 64)
    stated = {
        "episodes": 10_000_000,
        "sampler": {"kind": "outcome", "stratified": False},
        "network": _PERCEPTRON,
        "objective": "value" if is_qpg else "regret",
        "critic": _PLAIN | {"steps": critic_steps, "batch_size": batch_size, "learning_rate": 0.01},
        "policy": _PLAIN | {"steps": 1, "batch_size": batch_size, "learning_rate": 0.05},
    }
    sgd = {"optimizer": "sgd"}
    assumed = {"traversals": 2048, "entropy": 0.01, "entropy_decay": 0, "rate_decay": 0}
    difference = "The players take turns, each on a batch of episodes that was sampled beforehand."
    source = f"{str(choices.algorithm).upper()} in Table 3 of Xu et al. (DeepPDCFR)"
    return Paper(source, stated, assumed | {"critic": sgd, "policy": sgd}, (difference,))


def _ppo(game: Game, choices: Choices) -> Paper:
    # Four epochs of four minibatches, of which each player has about half.
    fit = _adam(16, 128, 2.5e-4, clip_norm=0.5)
    iterations = 10_000_000 // 1024
    stated = {
        "iterations": iterations,
        "anneal_over": iterations,
        "rate_decay": 0,
        "traversals": max(1, round(1024 / 2 / max(game.size.episode_decisions, 1))),
        "sampler": {"kind": "outcome", "stratified": False},
        "network": {"kind": "perceptron_tanh", "width": 512, "depth": 3},
        "clip_range": 0.1,
        "entropy": 0.05,
        "proximity": 0.05 if choices.algorithm == "mmd" else 0,
        "discount": 0.99,
        "trace_decay": 0.95,
        "policy": fit,
        "critic": fit,
    }
    differences = (
        "A batch is whole episodes, which have about 1,024 decisions under uniform play.",
        "Each player has their own networks, and policy and critic are clipped separately.",
        "A minibatch takes evenly spaced rows, not random ones.",
    )
    return Paper("the benchmark of Rudolph et al.", stated, {}, differences)


_OF_SEARCH = (
    "The learning rate falls smoothly, where the paper halves it in steps.",
    "docs/rebel.md#differences-from-the-paper has the differences in the search.",
)


def _rebel(game: Game, choices: Choices) -> Paper:
    """An iteration of ReBeL is the paper's epoch."""
    if game.rules.engine is not None and choices.network != "perceptron":
        from distcfr.algorithms.rebel.policy import search_game  # Imports PyTorch.

        return _rebel_by_rounds(is_whole_game=search_game(game.rules, "paper").rounds > 2)
    search = {"solver": "cfr_d", "depth": 2, "steps": 1024, "exploration": 0.25}
    search |= {"opening_steps": None, "belief_noise": 0.0}
    stated = {
        "iterations": 1000,
        "sampler": {"kind": "outcome", "stratified": False},
        "memory": {"kind": "ring", "capacity": 2_000_000},
        "network": {"kind": "paper", "width": 256, "depth": 2},
        "search": search | dict.fromkeys(("weighted_stops", "zero_sum", "warm_start"), False),
        "play": {"steps": 1024, "playthroughs": 1024, "safe": True},
        "value": _adam(50, 512, 3e-4, clip_norm=5),
        "value_loss": "huber",
        "rate_halved_at": 400,
        "recency": None,
    }
    source = "Brown et al. 2020, Appendix E, and their program for a game without a board"
    return Paper(source, stated, {"traversals": 800}, _OF_SEARCH)


def _rebel_by_rounds(is_whole_game: bool) -> Paper:
    search = {"solver": "cfr_avg_modified", "exploration": 0.25, "random_boards": True}
    search |= {"least_stack": 0.25, "most_stack": 1.25 if is_whole_game else 2.5, "size_noise": 0.1}
    search |= {"entropy": 0.0}
    stated = {
        "iterations": 1750 if is_whole_game else 300,
        "memory": {"kind": "ring", "capacity": 12_000_000},
        "network": {"kind": "paper", "width": 1536, "depth": 6},
        "search": search,
        "value": _adam(2500, 1024, 3e-4 if is_whole_game else 4e-4),
        "rate_halved_at": 800 if is_whole_game else 100,
        "play": {"gadget": False},
        "recency": None,
    }
    assumed = {"traversals": 2000, "stage_iterations": 1, "value_loss": "huber"}
    assumed |= {"search": {"steps": 1024, "board_steps": 1024}, "play": {"board_steps": None}}
    no_policy = "The policy network, which starts each search off, is left out."
    source = f"Brown et al. 2020, Appendices C to E, for {'HUNL' if is_whole_game else 'TEH'}"
    return Paper(source, stated, assumed, (no_policy, *_OF_SEARCH))


PAPERS: dict[str, Callable[[Game, Choices], Paper]] = {
    "deep_cfr": _deep_cfr,
    "sd_cfr": _sd_cfr,
    "vr_deep_dcfr_plus": _vr_deep_cfr,
    "vr_deep_pdcfr_plus": _vr_deep_cfr,
    "dream": _dream,
    "escher": _escher,
    "dncfr": _dncfr,
    "nfsp": _nfsp,
    "neural_recfr_b": _neural_recfr_b,
    "qpg": _policy_gradient,
    "rpg": _policy_gradient,
    "ppo": _ppo,
    "mmd": _ppo,
    "rebel": _rebel,
}


def paper_of(game: Game, choices: Choices) -> Paper:
    if choices.algorithm not in PAPERS:
        problem = f"There are no published settings for {choices.algorithm} here"
        remedy = f"Leave out --paper, or choose --algorithm {in_words(PAPERS, 'or')}."
        raise SettingError({"paper": f"{problem}. {remedy}"})
    return PAPERS[choices.algorithm](game, choices)


def notes_on(paper: Paper, settings: Mapping[str, Any]) -> tuple[str, ...]:
    """Says how a run differs from its paper. `settings` are those with an effect, by dotted key."""
    stated = flatten(paper.stated)
    changed = [
        f"{k}={v} (paper: {stated[k]})" for k, v in settings.items() if stated.get(k, v) != v
    ]
    others = [
        f"{key}={value}"
        for key, value in settings.items()
        if key not in stated and key not in _NOT_OF_THE_METHOD
        # These two switch off something that a paper would have mentioned.
        if (key.rpartition(".")[2], value) not in (("hand_strength", False), ("clip_norm", None))
    ]
    lists = {"Changed from the paper": changed, "Not from the paper": others}
    return (
        f"The settings are those of {paper.source}".removesuffix(".") + ".",
        *(f"{title}: {', '.join(items)}." for title, items in lists.items() if items),
        *(f"No setting changes this: {difference}" for difference in paper.differences),
    )
