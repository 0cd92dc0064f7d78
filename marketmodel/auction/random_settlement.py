"""What everyone sells and is paid where strategic firms bid at random."""

from collections.abc import Hashable, Mapping

import numpy as np

from marketmodel.auction.clearing import Path
from marketmodel.auction.draws import DrawnAuctions, even_draws
from marketmodel.auction.offer_values import OfferValues
from marketmodel.auction.outcome import PriceSample, shortfall
from marketmodel.auction.settlement import Settlement
from marketmodel.market import Array, Curve
from marketmodel.market.curve import from_above, interpolate

_SEGMENTS = 600
_AT_ONCE = 2**15  # lots times draws, few enough to stay in the processor's cache


def settle_random(values: OfferValues, takers: Mapping[int, Curve]) -> Settlement:
    """`takers` are the price takers' offers, by firm. The expectations are sums over the grid of `values`."""
    market, fringe = values.market, Curve.total(list(takers.values()))
    totals = np.zeros((len(market.firms), 4))
    twins: dict[Hashable, int] = {}
    for firm in values.bids:
        twin = twins.setdefault(situation(values, firm), firm)
        totals[firm] = _of_strategic_firm(values, firm) if twin == firm else totals[twin]
    if fringe.capacity:
        totals[list(takers)] = _of_price_takers(values, takers)
    quantity, cost, as_bid, uplift = totals.T
    offered = fringe.capacity + sum(float(own.edges[-1]) for own in values.lots.values())
    value = market.cap * quantity.sum()
    if market.demand.slope:
        value = _surplus_over_bids(values, offered) + as_bid.sum()
    unserved, shortage = shortfall(market, offered)
    return Settlement(
        quantity=quantity,
        payment=as_bid + uplift,
        cost=cost,
        value=value,
        prices=_prices_paid(values, fringe),
        unserved=unserved,
        shortage=shortage,
    )


def situation(values: OfferValues, firm: int) -> Hashable:
    """Equal for firms that are alike and bid alike, and so face the same rivals."""
    bids, lots = values.bids[firm], values.lots[firm]
    parts = (bids.price, bids.cdf, lots.edges, lots.cost.price, lots.cost.quantity, np.array(lots.contracted))
    return firm if values.market.on_network else tuple(part.tobytes() for part in parts)


def _of_strategic_firm(values: OfferValues, firm: int) -> list[float]:
    """MW sold, their cost, their worth as bid, and what they are paid beyond that."""
    lots = values.lots[firm]
    sold, cost = values.lot_sales(firm)
    uplift = values.uplift(firm, lots.edges) if values.market.rule.pays_marginal_price else 0 * sold
    return [values.average(firm, table) for table in (sold, cost, values.price * sold, uplift)]


def price_above(values: OfferValues, price: Array) -> Array:
    """By how much the marginal price is expected to exceed any price, on the grid or off it."""
    below_grid = np.maximum(values.price[0] - price, 0) * values.chance_to_run[0]
    return np.interp(price, values.price, from_above(values.passing)) + below_grid


def _of_price_takers(values: OfferValues, offers: Mapping[int, Curve]) -> Array:
    """The same four figures for each, from short segments of their joint curve that end at the grid's prices."""
    market = values.market
    path = Path(list(offers.values()), [market.costs[firm] for firm in offers])
    cuts = [
        np.linspace(0, path.quantity[-1], _SEGMENTS),
        interpolate(values.price, path.price, path.quantity),
    ]
    position = np.unique(np.concatenate([path.quantity, *cuts]))
    start = interpolate(position[:-1], path.quantity, path.price, "right")
    end = interpolate(position[1:], path.quantity, path.price)
    low, high = market.demand.level_for(position[:-1], start), market.demand.level_for(position[1:], end)
    bid = (start + end) / 2
    runs = values.offered({firm: own.at(bid) for firm, own in values.bids.items()}).chance(low, high)
    uplift, totals = price_above(values, bid) if market.rule.pays_marginal_price else 0 * bid, []
    for index, firm in enumerate(offers):
        own = interpolate(position, path.quantity, path.of_firm(index))
        size, cost = np.diff(own), np.diff(market.costs[firm].area(own))
        totals.append([runs @ size, runs @ cost, runs @ (bid * size), uplift @ size])
    return np.array(totals)


def _surplus_over_bids(values: OfferValues, offered: float) -> float:
    """Elastic buyers' value above the bids that they take: the integral over prices of what would trade there."""
    market, demand, level = values.market, values.demand, values.market.demand.level
    ends = [market.demand.level_for(0, price) for price in (values.price[:-1], values.price[1:])]
    idle, supply = level.capped_mean(ends[0]) + level.capped_mean(ends[1]), values.in_cells()
    wanted = supply.mean(level.capped_mean, demand.after[:-1]) + supply.mean(
        level.capped_mean, demand.before[1:]
    )
    total = float((wanted - idle) / 2 @ np.diff(values.price))
    top = float(market.demand.level_for(0, values.price[-1]))
    levels, weight = level.quadrature([top, top + offered])
    bought = np.clip(levels - top, 0, offered)
    return total + float(weight @ (bought * (levels - top - bought / 2))) / market.demand.slope


def _prices_paid(values: OfferValues, fringe: Curve) -> PriceSample:
    market, (first, *draws) = values.market, even_draws(len(values.bids))
    bid = np.vstack([own.quantile(draw) for own, draw in zip(values.bids.values(), draws, strict=True)])
    size = np.concatenate([np.diff(values.lots[firm].edges) for firm in values.bids])
    level, sizes = market.demand.level.exceeded(first), np.broadcast_to(size[:, None], bid.shape)
    weight, count = np.full(len(level), 1 / len(level)), max(_AT_ONCE // len(size), 1)
    samples = [
        DrawnAuctions(market, level[part], bid[:, part], sizes[:, part], fringe).prices(weight[part])
        for part in (slice(start, start + count) for start in range(0, len(level), count))
    ]
    return PriceSample(*np.hstack([(sample.price, sample.weight) for sample in samples]))
