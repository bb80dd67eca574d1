"""ReBeL in hold'em.

python benchmarks/rebel_holdem.py CASE RUN [--minutes N] [--hands N] [--against POLICY ...]

RUN is a folder. If it holds no policy, one is trained there for --minutes.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from common import print_row, read_metrics

import distcfr
from distcfr.base.threads import threaded_map
from distcfr.families.poker.policies.players import HABITS
from distcfr.families.poker.search import last_round
from distcfr.families.poker.search.boards import Board
from distcfr.families.poker.search.playthroughs import Playthrough, RoundPlaythroughs
from distcfr.families.poker.search.solving import RoundSolver, values_before_deal
from distcfr.families.poker.search.subgames import RoundSubgame, opening_subgame
from distcfr.families.poker.search.value_models import check_down_values, zero_sum
from distcfr.search.settings import PlaySettings

SHARES_OF_THE_TIME = 1 / 9, 1 / 3, 1


def trained(game, given):
    """The policies after each share of the time, by their minutes. Each resumes the last."""
    policies, done = {}, 0
    for minutes in (given.minutes * share for share in SHARES_OF_THE_TIME):
        file = Path(given.run, f"after_{minutes:g}.msgpack")
        if not file.exists():
            limit = 60 * (minutes - done)
            distcfr.train(game=game, algorithm="rebel", time_limit=limit, out=given.run)
            file.write_bytes(Path(given.run, "policy.msgpack").read_bytes())
        policies[minutes], done = distcfr.load_policy(file), minutes
    return policies


def changed(policy, weights=None, **play):
    contents = policy.contents() | {"play": policy.contents()["play"] | play}
    return type(policy)(
        policy.rules, **contents | ({} if weights is None else {"weights": weights})
    )


def timed_evaluation(policy):
    start = time.perf_counter()
    return distcfr.evaluate(policy), time.perf_counter() - start


def solved_leaves(opening, steps):
    """A value function for a game of two rounds, which solves the second on every board."""
    rules, first = opening.rules, opening.board
    boards = [
        Board(first.holdem, (*first.cards.tolist(), card)) for card in first.cards_left.tolist()
    ]
    position_of = {opening.features[n].tobytes(): opening.positions[n] for n in opening.deal_nodes}

    def at_leaf(state_and_beliefs):
        leaf, beliefs = position_of[state_and_beliefs[0].tobytes()], state_and_beliefs[1]

        def solved(board, _, at_start):
            subgame = RoundSubgame(rules, board, leaf)
            plans = last_round.average_plans(subgame, at_start[0], steps)
            values = last_round.best_response_values(subgame, at_start[0], plans)
            return zero_sum(
                values[None] / subgame.stakes[0], at_start, board.unblocked(at_start[:, ::-1])
            )

        return values_before_deal(solved, opening, [leaf], beliefs[None], boards)[0]

    return lambda _, states, beliefs: np.array(
        list(threaded_map(at_leaf, zip(states, beliefs, strict=True)))
    )


def teh(given):
    policies = trained("teh", given)
    last = policies[given.minutes]
    searches = {f"{minutes:g} min": policy for minutes, policy in policies.items()}
    searches["Check-down values"] = changed(last, 0 * last.contents()["weights"])
    print_row("Leaves", "Value error, % of the pot", "Unsafe", "Safe", "Seconds for safe")
    leaves = checked_leaves(last)
    for name, policy in searches.items():
        unsafe = distcfr.evaluate(changed(policy, safe=False)).exploitability_pot_percent
        cells = [f"{value_error(policy, *leaves):.2f}", f"{unsafe:.2f}"]
        if policy is last:  # It takes minutes.
            safe, seconds = timed_evaluation(policy)
            cells += [f"{safe.exploitability_pot_percent:.2f}", f"{seconds:.0f}"]
        print_row(name, *cells)


def checked_leaves(policy):
    """Every leaf of the opening in two playthroughs, with its values by solving."""
    opened = [policy.playthroughs.follow(Playthrough(0, seat), (), ())[0] for seat in (0, 1)]
    opening = opened[0].subgame
    beliefs = np.array(
        [solved.beliefs_at(leaf) for solved in opened for leaf in opening.deal_nodes]
    )
    states = np.tile(opening.features[opening.deal_nodes], (len(opened), 1))
    return opening.board, states, beliefs, solved_leaves(opening, 400)(None, states, beliefs)


def value_error(policy, board, states, beliefs, exact):
    return mean_error(policy.solver.values(board, states, beliefs), exact, beliefs)


def mean_error(values, exact, beliefs):
    """For a hand, as a percentage of the pot."""
    return 100 * (np.abs(values - exact) * beliefs).sum(axis=2).mean()


def exact_leaves(_):
    """The same search on `teh` with no network. Each of its steps solves every river."""
    with tempfile.TemporaryDirectory() as out:
        run = distcfr.train(game="teh", algorithm="rebel", iterations=1, out=out)
        policy = distcfr.load_policy(run)
    opening, _ = opening_subgame(policy.holdem, policy.holdem.definition)
    solver = RoundSolver(policy.solver.method, remembering(solved_leaves(opening, 96)))
    print_row("Search", "% of the pot", "Seconds")
    for name, safe in (("Unsafe", False), ("Safe", True)):
        searching = changed(policy, safe=safe)
        settings = PlaySettings(**searching.contents()["play"])
        searching.playthroughs = RoundPlaythroughs(policy.holdem, solver, settings)
        found, seconds = timed_evaluation(searching)
        print_row(name, f"{found.exploitability_pot_percent:.2f}", f"{seconds:.0f}")


def remembering(values):
    """Safe and unsafe search take the same steps, and so ask about the same leaves."""
    known = {}

    def remembered(board, states, beliefs):
        if (key := (states.tobytes(), beliefs.tobytes())) not in known:
            known[key] = values(board, states, beliefs)
        return known[key]

    return remembered


def linear_cfr(_):
    print_row("Iterations of Linear CFR on `teh`", "% of the pot")
    with tempfile.TemporaryDirectory() as out:
        for iterations in (10, 25, 50, 100, 200):
            run = distcfr.train(game="teh", algorithm="linear_cfr", iterations=iterations, out=out)
            print_row(iterations, f"{run.metrics['exploitability_pot_percent']:.2f}")


def fhp(given):
    policy = trained("fhp", given)[given.minutes]
    found, seconds = timed_evaluation(changed(policy, safe=False))
    print(f"Unsafe search has a NashConv of {found.nash_conv_mbb:.1f} mbb/g, in {seconds:.0f} s.")


def hunl(given):
    policy = trained("hunl", given)[given.minutes]
    rows = read_metrics(given.run)
    print_row("Stage", "First value error, % of the pot", "Last")
    for key in sorted(key for key in rows[-1] if key.startswith("value_error/")):
        print_row(
            key, f"{next(row[key] for row in rows if key in row):.1f}", f"{rows[-1][key]:.1f}"
        )
    print_row(
        "Seconds for the first move of each round", *(f"{s:.2f}" for s in move_seconds(policy))
    )
    print_row("Against", "Big blinds a hand", "Without AIVAT")
    for opponent in given.against or HABITS:
        found = distcfr.match(policy, opponent, hands=given.hands)
        figures = (found.mean, found.stderr), (found.raw_mean, found.raw_stderr)
        print_row(opponent, *(f"{mean / 100:.2f} ± {stderr / 100:.2f}" for mean, stderr in figures))


def ends_of_rounds(given):
    """On `hunl`. A run's own errors before the flop and the turn are against only a few boards."""
    policies, rng = trained("hunl", given), np.random.default_rng(0)
    last = policies[given.minutes]
    flops = [tuple(np.sort(rng.choice(52, 3, replace=False)).tolist()) for _ in range(400)]
    raised_and_called = 300.0, 300.0
    places = {
        "end_of_1": [((), (), flops)],
        "end_of_2": [
            (flop, raised_and_called, [(*flop, card) for card in range(52) if card not in flop])
            for flop in flops[:6]
        ],
    }
    times = (f"{minutes:g} min" for minutes in policies)
    print_row("Stage", *times, "Check-down values", "A target of 8 boards")
    for stage, subgames in places.items():
        errors = [errors_at_leaves(last, policies.values(), *place, rng) for place in subgames]
        print_row(stage, *(f"{error:.2f}" for error in np.mean(errors, axis=0)))


def errors_at_leaves(searching, policies, cards, line, next_cards, rng):
    """Each network's error against its own values after the deal.

    Then, against those of the last network, the errors of checking down and of a few boards.
    """
    solved, _ = searching.playthroughs.follow(Playthrough(0, 0), cards, line)
    subgame, boards = solved.subgame, [Board(searching.holdem, after) for after in next_cards]
    leaves = rng.permutation(subgame.deal_nodes)[:24]
    beliefs = np.array([solved.beliefs_at(leaf) for leaf in leaves])
    positions, errors = [subgame.positions[leaf] for leaf in leaves], []
    for policy in policies:
        target = values_before_deal(policy.solver.values, subgame, positions, beliefs, boards)
        errors.append(value_error(policy, subgame.board, subgame.features[leaves], beliefs, target))
    few = [boards[number] for number in rng.choice(len(boards), 8, replace=False)]
    sample = values_before_deal(policy.solver.values, subgame, positions, beliefs, few)
    others = check_down_values(subgame.board, beliefs), sample
    return [*errors, *(mean_error(values, target, beliefs) for values in others)]


def move_seconds(policy):
    """For each round, the most over some hands in which both only call. Those are the deepest."""
    rng, seconds = np.random.default_rng(0), []
    agent = policy.agent(rng)
    for hand in range(12):
        state = policy.game.new_initial_state()
        while not state.is_terminal():
            if state.current_player() == 0:
                start = time.perf_counter()
                agent({hand: state})
                seconds.append(time.perf_counter() - start)
            state.apply_action(1 if state.is_player_node() else rng.choice(state.legal_actions()))
    return np.reshape(seconds, (12, -1)).max(axis=0)


CASES = {case.__name__: case for case in (teh, exact_leaves, linear_cfr, fhp, hunl, ends_of_rounds)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("run", nargs="?", default="runs/rebel")
    parser.add_argument("--minutes", type=float, default=45)
    parser.add_argument("--hands", type=int, default=400)
    parser.add_argument("--against", nargs="+")
    given = parser.parse_args()
    CASES[given.case](given)


if __name__ == "__main__":
    main()
