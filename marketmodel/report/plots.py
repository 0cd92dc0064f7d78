"""The pictures that suit a game, with one line or bar for each pricing rule."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from marketmodel.auction.clearing import clearing_price
from marketmodel.auction.outcome import DURATION
from marketmodel.auction.step_bids import StepBids
from marketmodel.auction.strategies import (
    BidFunction,
    ContingentOffer,
    NodalOffers,
    StateBids,
    Strategy,
    TwoSidedOffer,
)
from marketmodel.market import Curve, Market
from marketmodel.report.canvas import RULE_COLOURS, label, panels, rule_style, with_legend
from marketmodel.result import Result

_PRICE, _FIRMS, _BARS = "Price /MWh", 4, 25
_COST = {"color": "#777777", "linewidth": 3, "alpha": 0.5, "label": "marginal cost"}


def _firms(results: Sequence[Result], kinds: Any) -> list[int]:
    """The largest firms that have such a strategy; only strategic ones, if any does."""
    firms, market = results[0].firms, _market(results)
    having = [
        index
        for index in range(len(firms))
        if any(isinstance(r.firms[index].strategy, kinds) for r in results)
    ]
    having = [index for index in having if market.firms[index].strategic] or having
    return sorted(sorted(having, key=lambda index: -firms[index].capacity)[:_FIRMS])


def _market(results: Sequence[Result]) -> Market:
    assert results[0].market is not None
    return results[0].market


def _by_firm(results: Sequence[Result], firms: list[int], x: str, y: str) -> tuple[Figure, list[Any]]:
    return panels([label(results[0].firms[firm].name) for firm in firms], x, y)


def _curve(strategy: Strategy) -> Curve | None:
    if isinstance(strategy, NodalOffers):
        return Curve.total(list(strategy.by_node.values()))
    if isinstance(strategy, TwoSidedOffer):
        return strategy.joined()
    return strategy if isinstance(strategy, Curve) else None


def _cost(market: Market, firms: Sequence[int]) -> Curve | None:
    """Of the MW that can be offered, where those are known."""
    if market.features & {"private_costs", "investment_cost"} or not firms:
        return None
    if "min_output" not in market.features:
        return market.joint_cost(firms)
    from marketmodel.auction.network.sites import Sites

    return (sites := Sites(market)).pooled.joint_cost(sites.of(*firms))


def _draw_offers(
    axes: Any, cost: Curve | None, offers: Sequence[tuple[Result, Curve | None]], reach: float
) -> None:
    """Up to a little beyond the MW that demand can `reach`, since bids there can be far higher."""
    curves = [(_COST, cost), *((rule_style(result.pricing), offer) for result, offer in offers)]
    for look, curve in curves:
        if curve is not None:
            shown = curve if curve.quantity[0] < 0 else curve.first(reach)
            axes.plot(shown.quantity, shown.price, **look)


def _reach(market: Market) -> float:
    level, cost = market.demand.level.exceeded(0.002), _cost(market, range(len(market.firms)))
    if market.on_network or cost is None or market.features & {"technologies", "frontier"}:
        return np.inf
    price = np.nan_to_num(clearing_price(market, cost.quantity, cost.price, level), neginf=0.0)
    return 1.15 * float(market.demand.wanted(level, price)) or np.inf


def market_offers(results: Sequence[Result]) -> Figure | None:
    if not all(result.supply for result in results):
        return None
    market, (figure, (axes,)) = _market(results), panels([""], "Quantity MW", _PRICE)
    cost = None if market.technologies or market.frontier else _cost(market, range(len(market.firms)))
    _draw_offers(axes, cost, [(result, result.supply) for result in results], _reach(market))
    return with_legend(figure)


def firm_offers(results: Sequence[Result]) -> Figure | None:
    # Where bids are no curves, cost curves under Vickrey pricing say nothing.
    telling = [result for result in results if result.pricing != "vickrey"] or results
    market, firms = _market(results), _firms(telling, Curve | NodalOffers | TwoSidedOffer)
    if len(market.firms) < 2 or not firms or "mix" in results[0].details:
        return None
    figure, axes = _by_firm(results, firms, "Quantity MW", _PRICE)
    for own, firm in zip(axes, firms, strict=True):
        _draw_offers(
            own, _cost(market, [firm]), [(r, _curve(r.firms[firm].strategy)) for r in results], _reach(market)
        )
    return with_legend(figure)


def bid_distributions(results: Sequence[Result]) -> Figure | None:
    """One line a lot."""
    if not (firms := _firms(results, StepBids)):
        return None
    figure, axes = _by_firm(results, firms, "Bid /MWh", "Chance of this bid or less")
    for own, firm in zip(axes, firms, strict=True):
        for result in results:
            if isinstance(bids := result.firms[firm].strategy, StepBids):
                for cdf in bids.cdf:
                    used = slice(
                        max(np.searchsorted(cdf, 0, "right") - 1, 0), np.searchsorted(cdf, cdf[-1]) + 1
                    )
                    own.plot(bids.price[used], cdf[used], **rule_style(result.pricing))
    return with_legend(figure)


def _middle_bid(strategy: Strategy) -> float:
    if isinstance(strategy, StepBids):
        return float(strategy.quantile([0.5])[0, 0])
    curve = _curve(strategy)
    return float(curve.price[0]) if curve and curve.capacity else np.nan


def bids_by_level(results: Sequence[Result]) -> Figure | None:
    if not (firms := _firms(results, StateBids | ContingentOffer)):
        return None
    figure, axes = _by_firm(results, firms, "Demand level MW", "Median lowest bid /MWh")
    ends = _market(results).demand.level.exceeded([0.999, 0.001])
    for own, firm in zip(axes, firms, strict=True):
        for result in results:
            if isinstance(bids := result.firms[firm].strategy, StateBids):
                own.plot(bids.level, [*map(_middle_bid, bids.bids)], marker=".", **rule_style(result.pricing))
            elif isinstance(bids, ContingentOffer):
                level = np.linspace(ends[0], ends[1], 300)
                own.plot(
                    level,
                    np.maximum(bids.minimum_at(level), bids.curve.price[0]),
                    marker="." * bool(ends[0] == ends[1]),
                    **rule_style(result.pricing),
                )
    return with_legend(figure)


def bid_functions(results: Sequence[Result]) -> Figure | None:
    if not (firms := _firms(results, BidFunction)):
        return None
    market = _market(results)
    firms = firms[:1] if market.has_equal_firms else firms
    figure, axes = _by_firm(results, firms, "Private cost /MWh", "Bid /MWh")
    for own, firm in zip(axes, firms, strict=True):
        low, high = market.cost_distributions[firm].exceeded([0.9995, 0.0005])
        cost = np.linspace(low, high, 400)
        own.plot(cost, cost, **_COST)
        for result in results:
            if isinstance(bids := result.firms[firm].strategy, BidFunction):
                own.plot(cost, np.interp(cost, bids.cost, bids.bid), **rule_style(result.pricing))
    return with_legend(figure)


def price_duration(results: Sequence[Result]) -> Figure:
    figure, (axes,) = panels([""], "Chance of a higher price %", "Price paid /MWh")
    for result in results:
        assert result.price_paid is not None
        axes.plot(
            100 * DURATION,
            np.array(result.price_paid.duration, dtype=np.float32),
            **rule_style(result.pricing),
        )
    return with_legend(figure)


def _bars(
    results: Sequence[Result],
    names: Sequence[str],
    heights: Callable[[Result], Sequence[float]],
    x: str,
    y: str,
) -> Figure:
    """Many names become points, in their order."""
    figure, (axes,) = panels([""], x, y)
    place, width = np.arange(len(names)), 0.8 / len(results)
    for number, result in enumerate(results):
        colour = {"color": RULE_COLOURS[result.pricing], "label": result.pricing}
        if len(names) > _BARS:
            axes.plot(place, heights(result), "o+x"[number], markersize=3.5, **colour)
        else:
            axes.bar(place + (number - (len(results) - 1) / 2) * width, heights(result), width, **colour)
    shown = place[:: -(-len(names) // _BARS)]
    turned = sum(min(len(names[at]), 20) + 2 for at in shown) > 80
    axes.set_xticks(
        shown,
        [label(names[at], 20) for at in shown],
        rotation=60 * turned,
        ha="right" if turned else "center",
    )
    return with_legend(figure)


def technology_mix(results: Sequence[Result]) -> Figure | None:
    market, first = _market(results), results[0]
    if "investment_cost" in market.features:
        return _bars(
            results,
            [firm.name for firm in first.firms],
            lambda r: [f.capacity for f in r.firms],
            "",
            "Capacity built MW",
        )
    if market.technologies:
        names = [row["name"] for row in first.details["technologies"]]
        return _bars(
            results,
            names,
            lambda r: [row["capacity"] for row in r.details["technologies"]],
            "",
            "New capacity MW",
        )
    if market.frontier is None:
        return None
    figure, (axes,) = panels([""], "Marginal cost /MWh", "New capacity up to this cost MW")
    for result in results:
        axes.plot(
            result.details["mix"]["cost"],
            result.details["mix"]["cumulative_capacity"],
            **rule_style(result.pricing),
        )
    return with_legend(figure)


def nodal_prices(results: Sequence[Result]) -> Figure | None:
    if "nodes" not in results[0].details:
        return None
    names = [node["name"] for node in results[0].details["nodes"]]
    return _bars(
        results,
        names,
        lambda r: [node["price"] for node in r.details["nodes"]],
        "Node",
        "Mean nodal price /MWh",
    )


def of_results(results: Sequence[Result]) -> dict[str, Figure]:
    """By title. A failed solve has nothing to draw."""
    solved = [result for result in results if result.outcome and result.market]
    drawers = {
        "Offer curve of the market": market_offers,
        "Offer curves of the firms": firm_offers,
        "Bid distributions": bid_distributions,
        "Bids by demand level": bids_by_level,
        "Bid functions": bid_functions,
        "Technology mix": technology_mix,
        "Nodal prices": nodal_prices,
        "Price-duration curve": price_duration,
    }
    return {
        title: figure for title, draw in drawers.items() if solved and (figure := draw(solved)) is not None
    }
