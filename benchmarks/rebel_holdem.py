"""ReBeL in hold'em.

python benchmarks/rebel_holdem.py CASE RUN [--minutes M ...] [--hands N] [--against POLICY ...]

RUN is a folder. A policy is trained there up to each of --minutes, unless it is there already.
"""

import argparse
import dataclasses
import tempfile
import time
from pathlib import Path

import numpy as np
from common import LBR_SETTINGS, print_row, read_metrics

import distcfr
from distcfr.algorithms.rebel.beliefs import rows_of, split_rows
from distcfr.algorithms.rebel.playthroughs import Playthrough
from distcfr.algorithms.rebel.stage import PublicHistory
from distcfr.base.threads import threaded_map
from distcfr.families.poker.policies.players import HABITS
from distcfr.public_tree.tree import DEAL


def trained(game, given):
    """The policies by their minutes of training. Each resumes the last."""
    policies, done = {}, 0
    for minutes in given.minutes:
        file = Path(given.run, f"after_{minutes:g}.msgpack")
        if not file.exists():
            limit = 60 * (minutes - done)
            distcfr.train(game=game, algorithm="rebel", time_limit=limit, out=given.run)
            file.write_bytes(Path(given.run, "policy.msgpack").read_bytes())
        policies[minutes], done = distcfr.load_policy(file), minutes
    return policies


def changed(policy, **play):
    contents = policy.contents() | {"play": policy.contents()["play"] | play}
    return type(policy)(policy.rules, **contents)


def without_entropy(policy):
    search = policy.contents()["search"] | {"entropy": 0.0}
    return type(policy)(policy.rules, **policy.contents() | {"search": search})


def checking_down(policy):
    """With weights of 0, the network gives the check-down values."""
    weights = {"value": 0 * policy.contents()["weights"]["value"]}
    return type(policy)(policy.rules, **policy.contents() | {"weights": weights})


def timed_evaluation(policy):
    start = time.perf_counter()
    return distcfr.evaluate(policy), time.perf_counter() - start


def solved_leaves(steps):
    """A value function for a game of two rounds, which solves the second on every board."""

    def solved(river, states, beliefs):
        plans = river.last_round_plans(states, beliefs, steps)
        return river.last_round_values(states, beliefs, plans)

    def values(opening, rows):
        leaves = np.flatnonzero(opening.tree.player == DEAL)
        leaf_of = {opening.features[leaf].tobytes(): leaf for leaf in leaves}

        def at_leaf(features_and_beliefs):
            features, beliefs = features_and_beliefs
            states = np.array([leaf_of[features.tobytes()]])
            deals = opening.sampled_deals(states, 52, np.random.default_rng(0))
            found = opening.values_before_deal(states, beliefs[None], deals, solved)
            return found[0] / opening.stakes[states]

        found = list(threaded_map(at_leaf, zip(*split_rows(rows, opening), strict=True)))
        return np.reshape(found, (len(rows), 2, opening.num_hands)).astype(np.float32)

    return values


def teh(given):
    policies = trained("teh", given)
    last = policies[given.minutes[-1]]
    searches = {f"{minutes:g} min": policy for minutes, policy in policies.items()}
    searches |= {"No entropy bonus": without_entropy(last), "Unsafe": changed(last, safe=False)}
    print_row("Policy", "Value error, % of the pot", "Exploitability", "Seconds to evaluate")
    leaves = checked_leaves(last)
    for name, policy in searches.items():
        found, seconds = timed_evaluation(policy)
        figures = value_error(policy, *leaves), found.exploitability_pot_percent
        print_row(name, *(f"{figure:.2f}" for figure in figures), f"{seconds:.0f}")


def hunl_small(given):
    print_row("Minutes", "Exploitability, mbb/g", "Seconds to evaluate")
    for minutes, policy in trained("hunl_small", given).items():
        found, seconds = timed_evaluation(policy)
        print_row(f"{minutes:g}", f"{found.exploitability_mbb:.1f}", f"{seconds:.0f}")


def checked_leaves(policy):
    """Every leaf of the first search, with its values by solving."""
    ((solved, _),) = policy.playthroughs.follow([(Playthrough(0, 0), PublicHistory(()))])
    opening, states = solved.stage, np.flatnonzero(solved.tree.player == DEAL)
    beliefs = np.array([solved.beliefs_at(leaf) for leaf in states])
    exact = solved_leaves(400)(opening, rows_of(opening.features[states], beliefs))
    return opening, states, beliefs, exact


def predicted(policy, stage, states, beliefs):
    """The network's values, in pots."""
    return policy.searcher.values(stage, rows_of(stage.features[states], beliefs))


def value_error(policy, stage, states, beliefs, exact):
    return mean_error(predicted(policy, stage, states, beliefs), exact, beliefs)


def mean_error(values, exact, beliefs):
    """For a hand, as a percentage of the pot."""
    return 100 * (np.abs(values - exact) * beliefs).sum(axis=2).mean()


def exact_leaves(_):
    """The paper's search on `teh` with no network. Each of its steps solves every river."""
    with tempfile.TemporaryDirectory() as out:
        run = distcfr.train(game="teh", algorithm="rebel", iterations=1, out=out)
        policy = changed(without_entropy(distcfr.load_policy(run)), steps=256)
    searcher = dataclasses.replace(policy.searcher, values=remembering(solved_leaves(96)))
    print_row("Search", "% of the pot", "Seconds")
    for name, safe in (("Unsafe", False), ("Safe", True)):
        searching = changed(policy, safe=safe, gadget=False, board_steps=None)
        searching.use(searcher)
        found, seconds = timed_evaluation(searching)
        print_row(name, f"{found.exploitability_pot_percent:.2f}", f"{seconds:.0f}")


def remembering(values):
    """Safe and unsafe search take the same steps, and so ask about the same leaves."""
    known = {}

    def remembered(stage, rows):
        if (key := rows.tobytes()) not in known:
            known[key] = values(stage, rows)
        return known[key]

    return remembered


def linear_cfr(_):
    print_row("Iterations of Linear CFR on `teh`", "% of the pot")
    with tempfile.TemporaryDirectory() as out:
        for iterations in (10, 25, 50, 100, 200):
            run = distcfr.train(game="teh", algorithm="linear_cfr", iterations=iterations, out=out)
            print_row(iterations, f"{run.metrics['exploitability_pot_percent']:.2f}")


def fhp(given):
    policy = trained("fhp", given)[given.minutes[-1]]
    found, seconds = timed_evaluation(changed(policy, safe=False))
    print(f"Unsafe search has a NashConv of {found.nash_conv_mbb:.1f} mbb/g, in {seconds:.0f} s.")


def hunl(given):
    policy = trained("hunl", given)[given.minutes[-1]]
    rows = read_metrics(given.run)
    print_row("Boundary", "First value error, % of the pot", "Last")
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


def lbr(given):
    """What local best response wins on `hunl`. The settings are in the order of their cost."""
    policy = trained("hunl", given)[given.minutes[-1]]
    policy.playthroughs.solve_openings()  # That search is made once, and is no part of a hand.
    print_row("Setting", "From round", "Hands", "mbb a hand", "Core-seconds a hand")
    for name, first in LBR_SETTINGS:
        # `56` makes the policy search again for each of its sizes.
        hands, start = given.hands // 25 if name == "56" else given.hands, time.process_time()
        found = distcfr.evaluate(policy, lbr=name, from_round=first, hands=hands)
        figure = f"{found.exploitability_mbb:.0f} ± {found.stderr_mbb:.0f}"
        print_row(f"`{name}`", first, hands, figure, f"{(time.process_time() - start) / hands:.2f}")


def ends_of_rounds(given):
    """On `hunl`. A run's own errors before the flop are against only a few boards."""
    policies, rng = trained("hunl", given), np.random.default_rng(0)
    last = policies[given.minutes[-1]]
    flops = [tuple(np.sort(rng.choice(52, 3, replace=False)).tolist()) for _ in range(6)]
    raised_and_called = 300.0, 300.0
    rounds = {
        "end_of_1": [PublicHistory(())],
        "end_of_2": [PublicHistory(raised_and_called, flop) for flop in flops],
    }
    times = (f"{minutes:g} min" for minutes in policies)
    print_row("Boundary", *times, "Check-down values", "A target of self-play")
    for boundary, starts in rounds.items():
        errors = [errors_at_leaves(last, policies.values(), start, rng) for start in starts]
        print_row(boundary, *(f"{error:.2f}" for error in np.mean(errors, axis=0)))


def errors_at_leaves(searching, policies, history, rng):
    """Each network's error against its own values after the deal, on up to 400 boards.

    Then, against those of the last network, the errors of checking down and of a few boards.
    """
    ((solved, _),) = searching.playthroughs.follow([(Playthrough(0, 0), history)])
    stage, leaves = solved.stage, rng.permutation(np.flatnonzero(solved.tree.player == DEAL))[:24]
    beliefs, states = np.array([solved.beliefs_at(leaf) for leaf in leaves]), solved.states[leaves]

    def target_of(policy, deals):
        def in_chips(after, roots, at_start):
            return predicted(policy, after, roots, at_start) * after.stakes[roots, None, None]

        found = stage.values_before_deal(states, beliefs, deals, in_chips)
        return found / stage.stakes[states, None, None]

    many, errors = stage.sampled_deals(states, 6 * 400, rng), []
    for policy in policies:
        target = target_of(policy, many)
        errors.append(value_error(policy, stage, states, beliefs, target))
    sample = target_of(policy, stage.sampled_deals(states, 49, rng))
    others = predicted(checking_down(policy), stage, states, beliefs), sample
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


CASES = {
    case.__name__: case
    for case in (teh, hunl_small, exact_leaves, linear_cfr, fhp, hunl, lbr, ends_of_rounds)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("run", nargs="?", default="runs/rebel")
    parser.add_argument("--minutes", type=float, nargs="+", default=[5, 15, 45])
    parser.add_argument("--hands", type=int, default=400)
    parser.add_argument("--against", nargs="+")
    given = parser.parse_args()
    CASES[given.case](given)


if __name__ == "__main__":
    main()
