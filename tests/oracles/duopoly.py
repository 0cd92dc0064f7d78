"""Two firms with flat costs bid one price each, at random, for inelastic demand at a few levels."""

import numpy as np


def draws(strategy, per_cell):
    """Bids and their chances. An atom is one bid, and every other cell of the distribution is cut evenly."""
    price, cdf = np.array([strategy["price"][0], *strategy["price"]]), np.array([0, *strategy["cdf"]])
    share = (np.arange(per_cell) + 0.5) / per_cell
    return (price[:-1, None] + np.diff(price)[:, None] * share).ravel(), np.repeat(
        np.diff(cdf), per_cell
    ) / per_cell


def payoff(bids, own, rival, strategy, states, cap, pricing):
    """`own` and `rival` are (MW, cost). The cheaper firm wins a tie, and equal costs must not tie."""
    price, cdf = np.array([strategy["price"][0], *strategy["price"]]), np.array([0, *strategy["cdf"]])
    edge = np.nextafter(bids, -np.inf if own[1] <= rival[1] else np.inf)
    behind = np.interp(edge, price, cdf, left=0, right=1)
    theirs, chance = draws(strategy, 16 + 20_000 // len(cdf))
    paid_if_ahead = np.interp(
        behind, np.append(0, np.cumsum(chance)), np.append(np.cumsum((theirs * chance)[::-1])[::-1], 0)
    )
    total = np.zeros(len(bids))
    for level, weight in states:
        first, second = min(level, own[0]), min(max(level - rival[0], 0), own[0])
        low, high = bids * (1 - behind), bids * behind
        if pricing == "uniform" and level > own[0] + rival[0]:
            low, high = cap * (1 - behind), cap * behind
        elif pricing == "uniform" and level > own[0]:
            low = paid_if_ahead
        total += weight * (first * (low - own[1] * (1 - behind)) + second * (high - own[1] * behind))
    return total


def gain(firm, firms, strategies, states, cap, pricing):
    """The best of many bids inside every cell of both distributions, less the firm's profit; and that profit."""
    against = (firms[firm], firms[1 - firm], strategies[1 - firm], states, cap, pricing)
    bids, chance = draws(strategies[firm], 16 + 20_000 // len(strategies[firm]["cdf"]))
    profit = payoff(bids, *against) @ chance
    knots = np.array(strategies[1 - firm]["price"])
    tried = [bids, draws(strategies[1 - firm], 40)[0], knots, knots * (1 - 1e-9), np.linspace(0, cap, 2001)]
    return payoff(np.concatenate(tried), *against).max() - profit, profit
