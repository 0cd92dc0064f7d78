"""Supply function equilibria as a Pyomo block: the first-order conditions, and an end that selects among them."""

from collections.abc import Callable, Sequence
from typing import Any

import pyomo.environ as pyo

from formulations.competitive import block as competitive
from formulations.curves import first_order
from formulations.curves.bidders import Bidder
from formulations.curves.plant import Scaled
from marketmodel.auction.clearing import clearing_price
from marketmodel.auction.two_sided import is_two_sided, mirrored
from marketmodel.formulation import Proposal
from marketmodel.market import Curve, Market


def build(
    block: Any, market: Market, sides_of: Callable[[Market], list[Bidder]], selection: str | None
) -> None:
    """A two-sided market has its sales auction in the sub-block `down`."""
    _build_side(block, market, sides_of(market), selection)
    if is_two_sided(market):
        block.down = pyo.Block()
        _build_side(block.down, mirror := mirrored(market), sides_of(mirror), selection)
        block.goal.expr = block.goal.expr + block.down.goal


def _at_cost(market: Market, sides: Sequence[Bidder]) -> bool:
    no_power = market.game.pricing == "uniform" and all(side.price_taker for side in sides)
    return market.game.pricing == "vickrey" or no_power


def _build_side(block: Any, market: Market, sides: Sequence[Bidder], selection: str | None) -> None:
    if _at_cost(market, sides):
        competitive.build(block, market)
        return
    first_order.build(block, market, sides)
    last, uniform = len(block.states) - 1, market.game.pricing == "uniform"
    if uniform and selection == "affine":
        first_order.end_straight(block)
    elif block.capacity_binds or (uniform and selection != "most-competitive"):
        first_order.end_at_cap_or_cournot(block, sides)
    else:
        cost = Curve.total([side.cost for side in sides])
        price = clearing_price(market, cost.quantity, cost.price, first_order.top_level(market, sides)[0])
        block.end = pyo.Constraint(
            expr=block.price[last + 1] == Scaled(market).price(max(float(price), cost.price[0]))
        )


def read(block: Any, market: Market, sides: Sequence[Bidder], side: str) -> Proposal:
    block = block.down if side == "down" else block
    if _at_cost(market, sides):
        return Proposal(competitive.offers(block, market))
    return Proposal(first_order.read(block, market, sides))
