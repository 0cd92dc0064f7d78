"""Pure equilibria, for any number of firms (Anwar 1999, propositions 1 to 6)."""

from collections.abc import Iterator

import numpy as np

from formulations.step_bid.stage import Stage, duel, payoff_matrix
from marketmodel.auction.clearing import clearing_price
from marketmodel.auction.step_account import open_book
from marketmodel.auction.step_bids import Lots, StepBids, ticks
from marketmodel.auction.step_regret import best_bids
from marketmodel.auction.strategies import shade
from marketmodel.market import Array, Curve

Profile = dict[int, Array]  # each firm's bid for each lot
_SWEEPS = 3
_MOST = 50


def as_bids(stage: Stage, profile: Profile) -> dict[int, StepBids]:
    return {firm: stage.lots[firm].pure(bids, stage.rules) for firm, bids in profile.items()}


def _legal(stage: Stage, bids: Array) -> Array:
    """Raised to the floor and to the next tick, and held at the cap."""
    market = stage.market
    if not stage.rules.tick:
        return np.clip(bids, market.floor, market.cap)
    legal = ticks(market, stage.rules.tick)
    return legal[np.minimum(np.searchsorted(legal, bids - shade(market, bids)), len(legal) - 1)]


def at_cost(stage: Stage) -> Profile:
    return {firm: _legal(stage, _break_even(stage, own)) for firm, own in stage.lots.items()}


def _break_even(stage: Stage, lots: Lots) -> Array:
    """A lot whose cost rises breaks even at the mean cost of what it sells as the lowest bid."""
    market, bids = stage.market, lots.mean_cost.copy()
    for lot in range(len(lots)):
        edges, costs = lots.slices(lot)
        for _ in range(20 if len(costs) > 1 else 0):
            used = market.demand.level_for(stage.fringe.offered(bids[lot], "left"), bids[lot])
            sold = np.diff(market.demand.level.capped_mean(used + edges))
            bids[lot] = costs @ sold / sold.sum() if sold.sum() > 0 else costs[0]
    return np.maximum.accumulate(bids)


def _replies(stage: Stage, profile: Profile, firms: list[int]) -> Iterator[tuple[int, float, Array]]:
    """For each firm in turn: the gain from its best reply, as a share of the market's size, and that reply."""
    book, legal = open_book(stage.market, stage.lots, as_bids(stage, profile), stage.fringe, stage.rules, 400)
    scale = stage.market.scale
    for firm in firms:
        own = sum(
            book.average(firm, lot, book.profit(*book.lot_tables(firm, lot)))
            for lot in range(len(profile[firm]))
        )
        best, bids = best_bids(book, firm, legal)
        yield firm, (best - own) / (abs(best) + 1e-2 * scale.price * scale.quantity), bids


def _distinct_firms(stage: Stage, profile: Profile) -> list[int]:
    if stage.market.on_network:
        return list(stage.lots)
    kinds = {
        (own.cost.price.tobytes(), own.edges.tobytes(), profile[firm].tobytes()): firm
        for firm, own in reversed(stage.lots.items())
    }
    return sorted(kinds.values())


def _starts(stage: Stage) -> Iterator[Profile]:
    """Everyone at cost; one firm setting the price above the rest; and all just under the competitive price."""
    market, truthful = stage.market, at_cost(stage)
    yield truthful
    few = len(stage.lots) <= 6
    for firm, _, bids in _replies(
        stage, truthful, list(stage.lots) if few else _distinct_firms(stage, truthful)
    ):
        yield {**truthful, firm: np.maximum(bids, truthful[firm])}
    supply = Curve.total([stage.fringe, *(own.cost for own in stage.lots.values())]).within(
        market.floor, market.cap
    )
    price = float(clearing_price(market, supply.quantity, supply.price, market.demand.level.exceeded(1e-9)))
    dearer = [cost for bids in truthful.values() for cost in bids if cost > price]
    for common in [price, *sorted(dearer)[:1]] if np.isfinite(price) else []:
        under = common - (stage.rules.tick or float(shade(market, common)))
        for floor in (common, under):
            yield {firm: _legal(stage, np.maximum(bids, floor)) for firm, bids in truthful.items()}


def search(stage: Stage) -> tuple[list[Profile], Profile]:
    """The equilibria that best replies reach from a few starts, and the profile that came nearest to one."""
    found, seen, nearest = [], set(), (np.inf, at_cost(stage))
    quick = len(stage.lots) == 2 and stage.one_bid_each
    for profile in _starts(stage):
        for _ in range(2 if quick else _SWEEPS * min(len(stage.lots), 6)):
            key = np.concatenate(list(profile.values())).tobytes()
            if key in seen:
                break
            seen.add(key)
            firm, gain, bids = max(
                _replies(stage, profile, _distinct_firms(stage, profile)), key=lambda reply: reply[1]
            )
            nearest = min(nearest, (gain, profile), key=lambda pair: pair[0])
            if gain < 1e-6 * (not stage.rules.tick) + 1e-12:
                found.append(profile)
                break
            profile = {**profile, firm: np.maximum(bids, at_cost(stage)[firm])}
    return found, nearest[1]


def enumerate_ticks(stage: Stage) -> list[Profile]:
    """Two firms with one bid each: every pair of ticks is tried, and one kept for each pair of profits."""
    assert stage.rules.tick
    price = ticks(stage.market, stage.rules.tick)
    one, two = duel(stage, price)
    rows, columns = np.arange(one.first[0], len(price)), np.arange(two.first[0], len(price))
    slack = 1e-12 * stage.market.scale.price * stage.market.scale.quantity
    chunks = np.array_split(columns, len(rows) * len(columns) // 2_000_000 + 1)
    best_of_two = np.max([payoff_matrix(two, chunk, rows).max(axis=0) for chunk in chunks], axis=0)
    outcomes: dict[tuple[float, ...], tuple[int, int]] = {}
    for chunk in chunks:
        first = payoff_matrix(one, rows, chunk)
        row, column = np.nonzero(first >= first.max(axis=0) - slack)
        replies = np.unique(row)
        second = payoff_matrix(two, chunk, rows[replies])[column, np.searchsorted(replies, row)]
        stable = second >= best_of_two[row] - slack
        profits = np.rint(np.column_stack([first[row, column], second])[stable] / (1e3 * slack))
        for key, index in zip(*np.unique(profits, axis=0, return_index=True), strict=True):
            outcomes.setdefault(tuple(key), (rows[row[stable][index]], chunk[column[stable][index]]))
    pairs = [outcomes[key] for key in sorted(outcomes, key=sum)]
    kept = pairs if len(pairs) <= _MOST else pairs[: _MOST // 2] + pairs[-_MOST // 2 :]
    return [dict(zip(stage.lots, price[list(pair), None], strict=True)) for pair in kept]


def proposition_6(stage: Stage) -> str | None:
    """Pay-as-bid has no pure equilibrium once a firm can be needed, unless all capacity always is."""
    market, level = stage.market, stage.market.demand.level
    sizes = [float(own.edges[-1]) for own in stage.lots.values()]
    costs = np.concatenate([own.cost.price for own in stage.lots.values()])
    as_in_paper = not (market.demand.slope or stage.rules.tick or stage.fringe.capacity or np.ptp(costs))
    needed = (
        level.survival(sum(sizes) - max(sizes)) > 0
        and level.exceeded(1.0) < sum(sizes)
        and costs[0] < market.cap
    )
    if market.game.pricing == "pay-as-bid" and as_in_paper and needed:
        return "No pure equilibrium exists (Anwar 1999, proposition 6): demand can exceed what a firm's rivals own."
    return None
