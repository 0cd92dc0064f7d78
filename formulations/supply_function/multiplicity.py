"""Saying when an equilibrium is one of many."""

from collections.abc import Sequence

import numpy as np

from marketmodel.auction.clearing import clearing_price
from marketmodel.auction.strategies import Strategy, curve_of, each_firm
from marketmodel.equilibrium.curve_rules import CurveRules
from marketmodel.equilibrium.judge import judge
from marketmodel.market import Curve, Market
from marketmodel.market.tolerances import NEVER

from ..shared.curves.bidders import Bidder
from . import symmetric


def _price_range(market: Market, sides: Sequence[Bidder]) -> str:
    """Among equal firms both extremes are known. They are quoted only if the judge accepts them."""
    if not symmetric.applies(market, sides) or market.is_two_sided:
        return ""
    ends = [
        CurveRules(market, symmetric.strategies(market, sides, selection), each_firm(market))
        for selection in ("most-competitive", "least-competitive")
    ]
    if not all(judge(rules).is_equilibrium for rules in ends):
        return ""
    low, high = (rules.settlement.outcome.average_price for rules in ends)
    return f"Their average prices run from {low:,.4g} to {high:,.4g}. "


def multiplicity_note(
    market: Market,
    sides: Sequence[Bidder],
    strategies: Sequence[Strategy],
    selection: str | None,
    method: str,
) -> list[str]:
    """Under uniform pricing the end of the curves is free unless all firms but one run out of capacity."""
    if not market.rule.pays_marginal_price:
        return [f"selection = {selection!r} applies to uniform pricing only."] if selection else []
    offers = [curve_of(strategy) for strategy in strategies]
    supply, level = Curve.total(offers), market.demand.level.exceeded(NEVER)
    price = np.maximum(clearing_price(market, supply.quantity, supply.price, level), supply.price[0])
    strategic = [side for side in sides if not side.price_taker]
    spare = [
        side
        for side in strategic
        if offers[side.firms[0]].offered(price, "left") < 0.999 * side.cost.capacity
    ]
    if len(spare) < 2 or market.demand.wanted(level, price) >= supply.capacity:
        return (
            [f"Capacity binds and pins the curves down, so selection = {selection!r} has no choice."]
            if selection
            else []
        )
    if method == "regret-descent":
        lean = f", drawn towards the {selection.replace('-', ' ')}" if selection else ""
        shown = f"the one that the search reached{lean}"
    else:
        shown = (
            "the "
            + ("affine" if method == "affine" else selection or "least-competitive").replace("-", " ")
            + " one"
        )
    return [
        f"Capacity does not bind at the highest demand, so there are many equilibria; shown is {shown}. "
        f"{_price_range(market, sides)}"
        "game.selection chooses: least-competitive, most-competitive or affine."
    ]
