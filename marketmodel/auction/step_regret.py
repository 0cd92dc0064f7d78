"""Best deviations from step bids: other prices, a split bid, and less base plant."""

import numpy as np

from marketmodel.auction.book import Book, best_rising
from marketmodel.auction.step_bids import Lots, StepRules
from marketmodel.auction.strategies import residue
from marketmodel.market import Array, Discrete

_PIECES = 60
_BASES = 201


def _allowed(book: Book, legal: Array, ceiling: Array) -> Array:
    return legal & (book.price <= ceiling[:, None])


def best_bids(book: Book, firm: int, legal: Array) -> tuple[float, Array]:
    """The most that the firm's lots can earn, and a bid for each that does."""
    lots = book.lots[firm]
    profit = np.array([book.profit(*book.lot_tables(firm, lot)) for lot in range(len(lots))])
    best, columns = best_rising(np.where(_allowed(book, legal, lots.ceiling), profit, -np.inf))
    return best, book.price[columns]


def _corners(book: Book, firm: int) -> Array:
    """The firm's quantities at which a listed demand level is just met, and just missed."""
    level = book.market.demand.level
    if not isinstance(level, Discrete) or book.market.demand.slope:
        return np.array([])
    used = np.add.outer(
        [ahead for ahead, _ in book.in_cells(firm)], np.unique(book.rationing.after)[:20]
    ).ravel()
    if len(used) * len(level.atoms[0]) > 400:
        return np.array([])
    corners = (level.atoms[0][:, None] - used).ravel()
    return np.concatenate([corners, corners - 1e3 * residue(book.market, level.atoms[0].max())])


def best_curve(book: Book, firm: int, legal: Array) -> float:
    """The most that any rising offer curve earns."""
    cost = book.lots[firm].cost
    edges = np.concatenate([np.linspace(0, cost.capacity, _PIECES + 1), cost.quantity, _corners(book, firm)])
    edges = np.unique(np.clip(edges, 0, cost.capacity))
    costs = cost.price_at((edges[1:] + edges[:-1]) / 2)
    sold = book.sold(firm, edges, float(book.lots[firm].mean_cost[0]))
    uplift = book.uplift(firm, edges) if book.market.game.pricing == "uniform" else np.zeros(1)
    return best_rising(book.profit(sold, costs[:, None] * sold, uplift)[:, legal])[0]


def best_with_withholding(
    book: Book, firm: int, rules: StepRules, legal: Array
) -> tuple[float, float, Array]:
    """The best profit over the base MW offered and all bids, with that quantity and those bids."""
    full = Lots.of(book.market, firm, rules)
    capacity, allowed = float(full.edges[1]), _allowed(book, legal, full.ceiling)
    bases = np.unique(
        np.clip(np.concatenate([np.linspace(0, capacity, _BASES), _corners(book, firm)]), 0, capacity)
    )
    step = capacity / (_BASES - 1)
    for _ in range(6):
        edges = np.vstack([np.zeros(len(bases)), bases + full.edges[1:, None] - capacity])
        profit = []
        for lot, cost in enumerate(full.mean_cost):
            sold = book.sold(firm, edges[lot : lot + 2], cost)[0]
            earned = book.profit(sold, cost * sold, book.uplift(firm, edges[lot : lot + 2])[0])
            profit.append(np.where(allowed[lot], earned, -np.inf))
        found = [best_rising(table) for table in np.transpose(profit, (1, 0, 2))]
        index = max(range(len(bases)), key=lambda at: found[at][0])
        base = float(bases[index])
        bases, step = np.clip(base + step * np.linspace(-1, 1, 17), 0, capacity), step / 8
    return found[index][0], base, book.price[found[index][1]]
