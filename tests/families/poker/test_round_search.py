"""ReBeL round by round: its parts beside known values, and its policy beside OpenSpiel."""

import itertools

import numpy as np
import pyspiel
import pytest
import torch
from helpers import command, metrics_of, openspiels_nash_conv
from strict_device import strict_device
from test_no_limit import FULL_GAME, dealt, no_limit
from test_spots import TURN, spot

import distcfr
from distcfr.algorithms.rebel.beliefs import carried, rows_of, symmetric, zero_sum
from distcfr.algorithms.rebel.policy import search_game
from distcfr.algorithms.rebel.resolving import alternatives_after, resolve_subgames
from distcfr.algorithms.rebel.round_play import RoundPlay
from distcfr.algorithms.rebel.searcher import Models, Searcher
from distcfr.algorithms.rebel.settings import METHODS, PlaySettings
from distcfr.base.devices import HOST
from distcfr.families.poker.public_tree.stages import first_round
from distcfr.families.poker.recognition import holdem_in
from distcfr.families.poker.search import last_round
from distcfr.families.poker.search.boards import board_of
from distcfr.families.poker.search.game import with_random_betting, with_random_board
from distcfr.families.poker.search.hand_network import SharedOverHands
from distcfr.games.loading.names import load_rules
from distcfr.public_tree.ops import PADDING
from distcfr.public_tree.tree import DEAL
from distcfr.training.config.resolution import resolve

TWO_ROUNDS = no_limit(numRanks=4)
THREE_ROUNDS = no_limit(
    numRanks=4,
    numRounds=3,
    numBoardCards="0 1 1",
    firstPlayer="1 2 2",
    maxRaises="9 9 9",
    stack="1500 1500",
)
SHORT = {
    "algorithm": "rebel",
    "search.steps": 8,
    "search.board_steps": 8,
    "search.boards": 3,
    "traversals": 1,
}
SHORT |= {"value.steps": 5, "network.width": 16, "stage_iterations": 1}
SHORT |= {"play.steps": 16, "play.board_steps": 16}
START = np.zeros(1, int)
MIXTURE = {"gadget": False, "playthroughs": 3}


def opening_of(game):
    return search_game(load_rules(game), "by_hand").opening


def leaves_of(stage):
    return np.flatnonzero(stage.tree.player == DEAL)


def check_down_values(board, beliefs):
    """They are in pots, of which each player has put in half."""
    return board.showdown_values(beliefs[:, ::-1]) / 2


def random_beliefs(board, count=1):
    return np.random.default_rng(0).dirichlet(np.full(board.num_hands, 0.3), (count, 2)).astype("f")


def changed(policy, **contents):
    return type(policy)(policy.rules, **policy.contents() | contents)


def playing(policy, **play):
    return changed(policy, play=policy.contents()["play"] | play)


@pytest.fixture(scope="module")
def short_run(tmp_path_factory):
    """Its networks have moved, though not far."""
    runs = {}

    def policy_of(game):
        if game not in runs:
            out = tmp_path_factory.mktemp("run")
            runs[game] = distcfr.train(game=game, iterations=2, out=out, **SHORT)
        return runs[game]

    return policy_of


def test_showdown_values_are_openspiels_payoffs_over_all_run_outs():
    name = no_limit(
        numHoleCards=2, numRanks=4, numBoardCards="0 3", stack="101 101", blind="100 100"
    )
    board, game = opening_of(name).board, pyspiel.load_game(name)
    hands = board.holdem.deck.cards.searchsorted(board.holdem.hands[board.range.hands]).tolist()
    found = board.showdown_values(np.eye(len(hands), dtype="f"))
    for (row, theirs), (column, own) in itertools.product(
        enumerate(hands), list(enumerate(hands))[::5]
    ):
        left = set(range(8)) - {*own, *theirs}
        flops = itertools.combinations(left, 3) if len(left) == 4 else []
        won = [dealt(game, [*own, *theirs, *flop])(1, 1, 1, 1).returns()[0] / 100 for flop in flops]
        assert found[row, column] == pytest.approx(np.mean(won or [0]), abs=1e-6)


def test_the_last_round_has_the_value_that_postflop_solver_finds():
    river = opening_of("holdem_spot(board=3s7hTdKs2c,pot=2000,stack=19000)")
    last, beliefs = river._from(START), river.ranges
    plans = last_round.average_plans(last, beliefs[None], 1000)
    (values,) = last_round.best_response_values(last, beliefs[None], plans)
    mass = river.board.unblocked(beliefs[1]) @ beliefs[0]
    first, second = (values * beliefs).sum(axis=1) / mass
    assert 0 < first + second < 4
    assert (first - second) / 2 == pytest.approx(-64.8, abs=1)


@pytest.mark.parametrize("seat", [0, 1])
def test_the_gadget_holds_the_opponent_near_the_value_that_postflop_solver_finds(seat):
    """The seat solves the river again, in the false belief that the opponent has a strong hand."""
    game = search_game(load_rules("holdem_spot(board=3s7hTdKs2c,pot=2000,stack=19000)"), "by_hand")
    river, searcher = game.opening, Searcher(game, METHODS["cfr_d"], None, None)

    def solved(beliefs, alternatives):
        at_root = beliefs[None], seat, alternatives
        return resolve_subgames(searcher, river, START, *at_root, PlaySettings())[0]

    def loss(solution):
        return solution.alternatives_at(0).mean() - (64.8, -64.8)[seat]

    first, is_strong = solved(river.ranges, None), np.arange(river.num_hands) > river.num_hands / 4
    mistaken = river.ranges
    mistaken[1 - seat] = is_strong / is_strong.sum()
    alternatives = first.alternatives_at(0)[None]
    assert abs(loss(first)) < 3
    assert abs(loss(solved(river.ranges, alternatives))) < 3
    assert loss(solved(mistaken, alternatives)) < loss(solved(mistaken, None)) / 3


def test_alternative_values_after_a_deal_are_check_down_values_if_the_network_gives_those():
    """Check-down values are linear in the seat's range, so their mean follows from the mean range.

    What is left over is the allowance and the gifts, which are the same on every card.
    """
    game = search_game(load_rules(TURN), "by_hand")
    turn, model = game.opening, game.value_model(16, 2)
    values = model.with_weights(np.zeros(model.architecture.num_weights, "f"))
    searcher = Searcher(game, METHODS["cfr_d"], None, values)
    at_root = turn.ranges[None], 1, None
    (solution,) = resolve_subgames(searcher, turn, START, *at_root, PlaySettings(steps=64))
    leaf = solution.subgame.leaves[0]
    own = solution.leaf_reach[0, :, 1].sum(axis=0) + turn.ranges[1] * solution.plans[1, leaf]
    gifts = []
    for card in (1, 50):
        river, roots = turn.after(np.array([leaf]), (*turn.board.cards.tolist(), card))
        reach = carried(own, turn, river)
        expected = (
            turn.stakes[leaf] / 2 * river.board.showdown_values(reach) / river.unblocked(reach)
        )
        (found,) = alternatives_after([(solution, leaf)], river, roots, searcher)
        gifts.append(river.board.spread_over_all_hands(found - expected))
    is_on_both = ~np.isin(turn.board.holdem.hands, (1, 50)).any(axis=1)
    assert gifts[0][is_on_both] == pytest.approx(gifts[1][is_on_both], abs=0.01)
    assert gifts[0][is_on_both].min() == pytest.approx(0.03 * turn.stakes[leaf], abs=0.01)


def test_the_gadget_is_the_default_unless_playthroughs_are_asked_for():
    def has_gadget(game, **settings):
        return resolve({"game": game, "algorithm": "rebel"} | settings).method.play.gadget

    assert has_gadget(TURN)
    assert not has_gadget(TURN, play={"playthroughs": 8})
    assert not has_gadget("leduc")


def test_values_before_a_deal_equal_those_of_the_exact_walk():
    """Where every board is taken. The walk is the one that is checked against OpenSpiel."""
    turn = opening_of(TURN)
    board, stage = turn.board, first_round(turn.board.holdem)
    beliefs, leaf = random_beliefs(board), leaves_of(turn)[[1]]

    def after_deal(following, at_start):
        pot = turn.stakes[leaf[0]]
        return pot * check_down_values(following, at_start) * (1 + following.cards[-1] / 20)

    deal = stage.deal(range(stage.num_deals), HOST)
    boards = [board_of(board.holdem, tuple(cards)) for cards in deal.stage.boards.tolist()]
    expected = np.zeros(beliefs.shape)
    for following, origins, weight in zip(boards, *deal.boards[1:], strict=True):
        columns = origins[origins != PADDING]
        expected[..., columns] += weight * after_deal(following, beliefs[..., columns])
    deals = turn.sampled_deals(leaf, 100, np.random.default_rng(0))
    found = turn.values_before_deal(
        leaf, beliefs, deals, lambda river, _, at_start: after_deal(river.board, at_start)
    )
    expected = zero_sum(expected, beliefs, board.unblocked(beliefs[:, ::-1]))
    assert found == pytest.approx(expected, abs=1e-4 * float(turn.stakes[leaf[0]]))


def test_the_kernel_of_search_computes_what_is_fitted():
    subgame, model, rng = opening_of("teh"), SharedOverHands(16, 2), np.random.default_rng(0)
    weights = rng.normal(0, 0.1, model.architecture.num_weights).astype("f")
    states, beliefs = leaves_of(subgame)[:3], random_beliefs(subgame.board, 3)
    inputs = rows_of(subgame.features[states], beliefs)
    values = model.with_weights(weights)(subgame, inputs)
    assert (values * beliefs).sum(axis=(1, 2)) == pytest.approx(0, abs=1e-5)
    rows = model.examples(subgame, states, beliefs, values, rng)
    layers = model.architecture.layers(torch.tensor(weights))
    outputs = model.architecture.forward(
        layers, torch.tensor(model.view.decode(rows["keys"])[0])
    ).numpy()
    # They differ by the shift that makes them zero-sum.
    assert (outputs - rows["targets"]).std(axis=1).max() < 0.1 * outputs.std(axis=1).min()
    untrained = model.with_weights(model.architecture.initial_weights(rng))
    checked_down = check_down_values(subgame.board, beliefs)
    assert untrained(subgame, inputs) == pytest.approx(checked_down, abs=1e-5)


def test_self_play_on_the_turn_endgame_is_varied_as_in_the_paper():
    """Appendix C.2: stacks from 5,000 to 50,000, and sizes within 0.1 pots."""
    config = resolve({"game": "teh", "algorithm": "rebel", "paper": True})
    holdem = holdem_in(config.game.rules)
    chance = config.method.search, np.random.default_rng(0)
    menus = [with_random_betting(holdem.definition, *chance).raising for _ in range(300)]
    stacks, halves = np.array([(menu.stack, menu.bets[0][0]) for menu in menus]).T
    assert (stacks.min(), stacks.max()) == pytest.approx((5000, 50_000), abs=1000)
    assert (halves.min(), halves.max()) == pytest.approx((0.4, 0.6), abs=0.01)
    assert len({with_random_board(holdem, *chance).definition.spot.board for _ in range(5)}) == 5


def test_a_spot_is_trained_on_its_own_board_and_at_its_own_depth():
    config = resolve({"game": "teh", "algorithm": "rebel"})
    game = search_game(config.game.rules, "by_hand")
    varied = game.varied_opening(config.method.search, np.random.default_rng(0))
    assert varied.board.cards.tolist() == game.opening.board.cards.tolist()
    assert varied.rules.raising.stack == 20_000


def test_the_entropy_bonus_spreads_the_play_and_stays_out_of_the_values():
    """Check-down values are linear in the opponent's reach, so their mean is that of its mean."""
    game = search_game(load_rules(TURN), "by_hand")
    turn, model = game.opening, game.value_model(16, 2)
    values, leaves = (
        model.with_weights(np.zeros(model.architecture.num_weights, "f")),
        leaves_of(turn),
    )
    entropies = []
    for entropy in (0, 0.05):
        searcher = Searcher(game, METHODS["cfr_d"], None, values, entropy=entropy)
        solver = searcher.solver(turn, START, turn.ranges[None])
        for _ in range(200):
            solver.step(1)
        reach = solver.average_plans()[1, leaves] * turn.ranges[1]
        expected = turn.stakes[leaves, None] / 2 * turn.board.showdown_values(reach)
        assert solver.mean_values()[0, leaves] == pytest.approx(expected, abs=0.01)
        plans = solver.average_plans()[:, leaves]
        entropies.append(-(plans * np.log(plans + 1e-9)).sum())
    assert entropies[1] > 1.3 * entropies[0]


def test_control_variates_bring_a_few_flops_near_the_mean_of_all(monkeypatch):
    """The values after the flop are convex in a hand's equity, as real ones are."""
    opening = opening_of("no_limit_holdem(ranks=5,stack=900)")
    leaf, beliefs = leaves_of(opening)[:1], opening.ranges[None]

    def after_deal(flop, _, at_start):
        unblocked = flop.unblocked(at_start)
        return (
            opening.stakes[leaf[0]]
            * unblocked
            * np.exp(flop.board.showdown_values(at_start) / unblocked)
        )

    def target(boards, seed):
        deals = opening.sampled_deals(leaf, 6 * boards, np.random.default_rng(seed))
        return opening.values_before_deal(leaf, beliefs, deals, after_deal)

    def errors():
        return np.array([target(8, seed) - exact for seed in range(12)])

    holdem = opening.board.holdem
    boards = [board_of(holdem, tuple(cards)) for cards in holdem.boards.cards.tolist()]
    with monkeypatch.context() as patch:
        patch.setattr(type(opening), "_luck", lambda *_: None)
        every_flop = opening._deals(leaf, boards, holdem.boards.counts.tolist())
        exact = opening.values_before_deal(leaf, beliefs, every_flop, after_deal)
        plain = errors()
    corrected = errors()
    assert abs(corrected).mean() < 0.6 * abs(plain).mean()
    assert abs(corrected.mean(axis=0)).mean() < 0.6 * abs(corrected).mean()


def test_a_belief_that_tells_suits_apart_keeps_its_mass_when_made_symmetric():
    """A belief that sums to over 1 makes the network's features, and then its loss, blow up."""
    opening = opening_of("hunl_small")
    beliefs = random_beliefs(opening.board, 3)
    found, of_class = symmetric(opening, beliefs), opening.classes[:, None] == opening.classes
    np.testing.assert_allclose(found, beliefs @ of_class / of_class.sum(axis=0), rtol=1e-5)


def test_a_boards_searches_together_give_the_strategies_of_each_alone(short_run):
    """An exact evaluation asks for whole boards, and play for one decision at a time."""
    policy = playing(distcfr.load_policy(short_run("hunl_small")), steps=4, board_steps=4)
    holdem, betting = policy.holdem, policy.holdem.betting
    for round_, size in enumerate((0, 3, 4, 5)):
        board, blocks = np.array([0, 1, 6, 11, 4], np.uint8)[:size], betting.blocks(round_)
        hands = holdem.hands_beside(board)
        together = policy.for_range(blocks, 1, board, hands)
        nodes = betting.decisions[blocks, 1].ravel()
        for slot in np.flatnonzero(nodes >= 0)[::5]:
            alone = policy.at(np.full(len(hands), nodes[slot]), holdem.with_board(hands, board))
            assert pytest.approx(alone, abs=2e-3) == together[slot].T


def test_a_gpu_plays_thousands_of_subgames_at_once_and_keeps_their_ranges(monkeypatch):
    given = {"game": TURN, "algorithm": "rebel", "stage_iterations": 1}
    search = {"steps": 2, "board_steps": 2, "boards": 2, "on_gpu": True}
    config, batches = resolve(given | {"search": search}), []
    game, settings = search_game(config.game.rules, "by_hand"), config.method
    models, solve = Models(game, settings.network, settings.search), last_round.average_plans
    weights = {"value": models.value.architecture.initial_weights(np.random.default_rng(0))}

    def counted(last, beliefs, *rest):
        batches.append(len(beliefs))
        return solve(last, beliefs, *rest)

    monkeypatch.setattr(last_round, "average_plans", counted)
    with strict_device() as (device, copies):
        searcher = Searcher.of(game, settings.search, models, weights, device)
        rows = RoundPlay(searcher, models, settings, 2, np.random.default_rng(0)).run(32).rows
        assert len(rows["value"]["keys"]) == 2 * 2 * sum(batches)
    assert max(batches) > 1000
    assert copies.downloaded_bytes < 9 * sum(batches)  # The number of each leaf, and a few sums.


@pytest.mark.parametrize("play", [{}, MIXTURE], ids=["gadget", "mixture"])
def test_its_exploitability_is_the_one_that_openspiel_finds(play, short_run):
    policy = playing(distcfr.load_policy(short_run(TWO_ROUNDS)), **play)
    found = distcfr.evaluate(policy)
    assert found.nash_conv == pytest.approx(openspiels_nash_conv(policy), rel=1e-3)
    assert found.upper_bound is None


@pytest.mark.parametrize("way", [{}, MIXTURE], ids=["gadget", "mixture"])
def test_the_agent_plays_the_probabilities_on_average(way, short_run):
    policy = playing(distcfr.load_policy(short_run(THREE_ROUNDS)), **way)
    rng = np.random.default_rng(0)
    play = dealt(policy.game, [7, 2, 5, 0])
    agent, names, reach = policy.agent(rng), range(200), np.ones(200)
    for move in [1, 1, 1, 1, 1, 1]:
        if (state := play()).current_player() == 0:
            answers = agent(dict.fromkeys(names, state))
            shares = np.array(
                [[answers[n].get(a, 0) for a in state.legal_actions()] for n in names]
            )
            expected = list(policy.action_probabilities(state).values())
            assert reach @ shares / reach.sum() == pytest.approx(expected, abs=0.12)
            reach *= [answers[name].get(move, 0) for name in names]
        play(move)
    assert reach.any()


def test_a_bet_that_is_not_on_the_menu_is_solved_and_not_mapped(tmp_path):
    """With AA and QQ against KK, a bet of b into p is called with probability p / (p + b)."""
    game = spot("2c2d2h3c3d", "AA QQ", "KK", stack=1000, bets="", raises="")
    settings = SHORT | {"play.board_steps": 4000, "search.boards": "auto"}
    run = distcfr.train(game=game, iterations=1, out=tmp_path, **settings)
    policy = distcfr.load_policy(run)
    for bet in (25, 100, 400):
        state = policy.rules.family.narrator.new_state(policy.game, True, np.random.default_rng(0))
        state.apply_action(50 + bet)
        assert policy.action_probabilities(state)[1] == pytest.approx(100 / (100 + bet), abs=0.03)


def test_it_plays_the_whole_game_with_any_sizes(short_run):
    run = short_run("hunl")
    policy, play = distcfr.load_policy(run), dealt(pyspiel.load_game(FULL_GAME))
    for move in (237, 1, 1, 444, 1777, 1, 1, 1, 1):
        shares = policy.action_probabilities(state := play(move))
        assert list(shares) == state.legal_actions()
        assert sum(shares.values()) == pytest.approx(1)
    assert "Final score" in command("play", run.folder, "--hands", 2, typed="c\n" * 30)
    assert np.isfinite(distcfr.evaluate(policy, lbr="fc", hands=4).exploitability)


def test_learned_values_beat_checking_down(tmp_path):
    settings = {"traversals": 2, "stage_iterations": 1, "search.steps": 48, "search.boards": 16}
    settings |= {"play.steps": 128, "play.board_steps": 128, "value.steps": 40, "iterations": 25}
    run = distcfr.train(game=TURN, algorithm="rebel", out=tmp_path, **settings)
    policy, rows = distcfr.load_policy(run), metrics_of(run)
    checking_down = changed(policy, weights={"value": 0 * policy.contents()["weights"]["value"]})
    found = distcfr.evaluate(policy)
    assert found.exploitability < distcfr.evaluate(checking_down).exploitability / 5
    # The value is postflop-solver's, and no profile is further from it than its NashConv.
    assert found.value == pytest.approx(18.135, abs=found.nash_conv)
    assert "value_error/end_of_1" not in rows[0]  # The last boundary is learned first.
    assert rows[-1]["value_error/start_of_2"] < rows[0]["value_error/start_of_2"] / 2


@pytest.mark.parametrize("kind", ["by_hand", "paper"])
def test_a_gpu_searches_a_round_as_the_host_does(kind):
    game = search_game(load_rules(spot("Ts9s4d2h", "AA KK 87s", "QQ JTs")), kind)
    turn, model, rng = game.opening, game.value_model(16, 2), np.random.default_rng(0)
    values = model.with_weights(rng.normal(0, 0.1, model.architecture.num_weights).astype("f"))
    beliefs, leaves = random_beliefs(turn.board, 2), leaves_of(turn)[:2]
    river, roots = turn.after(leaves, (*turn.board.cards.tolist(), 1))
    on_the_river = random_beliefs(river.board, 2)

    def searched(device):
        """Returns the network's values and those of both solvers, all in pots."""
        for stage, states, at in ((turn, leaves, beliefs), (river, roots, on_the_river)):
            yield device.get(values(stage, device.put(rows_of(stage.features[states], at))))
        searcher = Searcher(game, METHODS["cfr_d"], None, values, device=device)
        solver = searcher.solver(turn, np.zeros(2, int), beliefs)
        for _ in range(4):
            solver.step(2)
        yield device.get(solver.root_values()) / turn.stakes[0]
        plans = river.last_round_plans(roots, at := device.put(on_the_river), 6)
        yield device.get(river.last_round_values(roots, at, plans)) / river.stakes[roots[0]]

    with strict_device() as (device, _):
        on_gpu = list(searched(device))
    for found, expected in zip(on_gpu, searched(HOST), strict=True):
        assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("game", "settings", "message"),
    [
        ("teh", {"search.depth": 2}, "search.depth needs network.kind=perceptron"),
        ("hunl", {"search.warm_start": True}, "search.warm_start needs"),
        ("teh", {"search.zero_sum": True}, "search.zero_sum needs"),
        ("hulh", {"network.kind": "perceptron"}, "perceptron does not suit hulh"),
        ("leduc", {"network.kind": "by_hand"}, "by_hand does not suit leduc"),
        ("leduc", {"play.gadget": True}, "play.gadget.*round by round"),
        ("teh", {"search.least_stack": 3.0}, "must not be over"),
    ],
)
def test_what_cannot_be_searched_so_is_refused(game, settings, message, tmp_path):
    with pytest.raises(distcfr.InputError, match=message):
        distcfr.train(game=game, algorithm="rebel", out=tmp_path / "run", **settings)
    assert not (tmp_path / "run").exists()
