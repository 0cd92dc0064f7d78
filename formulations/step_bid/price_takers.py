"""Price takers beside step bidders under pay-as-bid, where they shade their bids too.

Each cost class spreads its MW over a grid of prices. The spread moves towards the bids that earn more, by
optimistic multiplicative weights, while the strategic firms are solved against it.
"""

from collections.abc import Callable, Iterator

import numpy as np

from formulations.step_bid.stage import Stage
from marketmodel.auction.price_takers import cost_samples
from marketmodel.auction.step_account import open_book
from marketmodel.auction.step_bids import StepBids
from marketmodel.auction.step_outcome import chance_to_run
from marketmodel.market import Array, Curve

_CELLS, _GRIDS, _ROUNDS, _RATE = 80, 6, 60, 1.0


def adjusted(stage: Stage, solve: Callable[[Stage], dict[int, StepBids]]) -> Iterator[Stage]:
    """Ever better offers of the price takers, as stages for the strategic firms to face."""
    market, bare = stage.market, stage.facing({})
    edges = bare.prices(_CELLS + 1)
    classes = {
        firm: cost_samples(market.costs[firm].first(offer.capacity), 4)
        for firm, offer in stage.offers.items()
    }
    cost = np.concatenate([market.costs[firm].price_at(position) for firm, (position, _) in classes.items()])
    size = np.concatenate([sizes for _, sizes in classes.values()])
    owner = np.repeat(list(classes), [len(sizes) for _, sizes in classes.values()])

    def facing(spread: Array) -> Stage:
        supply = {
            firm: np.append(0.0, np.cumsum(size[owner == firm] @ spread[owner == firm])) for firm in classes
        }
        return stage.facing({firm: Curve.through(quantity, edges) for firm, quantity in supply.items()})

    mean = np.full((len(cost), len(edges) - 1), 1 / (len(edges) - 1))
    for _ in range(_GRIDS):
        middle = (edges[1:] + edges[:-1]) / 2
        # A class may bid in the cells above its cost, and always in the last.
        logs = np.where((middle > cost[:, None]) | (middle == middle[-1]), np.log(mean + 1e-4), -np.inf)
        last = np.zeros(logs.shape)
        for number in range(1, _ROUNDS + 1):
            spread = np.exp(logs - logs.max(axis=1, keepdims=True))
            spread /= spread.sum(axis=1, keepdims=True)
            mean += (spread - mean) * 2 / (number + 1)
            now = facing(spread)
            book, _ = open_book(market, now.lots, solve(now), now.fringe, now.rules, 100)
            earned = (middle - cost[:, None]) * np.interp(middle, book.price, chance_to_run(book))
            earned /= np.maximum(earned.max(axis=1, keepdims=True), 1e-3 * market.scale.price)
            logs, last = logs + _RATE * (2 * earned - last), earned
        yield facing(mean)
        # The next grid is densest where the MW are bid.
        cdf = np.pad(np.cumsum(mean, axis=1), ((0, 0), (1, 0)))
        measure = 0.8 * cdf.mean(axis=0) + 0.2 * (edges - edges[0]) / (edges[-1] - edges[0])
        old, edges = edges, np.interp(np.linspace(0, measure[-1], _CELLS + 1), measure, edges)
        mean = np.diff([np.interp(edges, old, row) for row in cdf])
