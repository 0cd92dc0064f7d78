"""Supply function equilibria as a Pyomo block: the first-order conditions, and an end that selects among them."""

from collections.abc import Sequence

import pyomo.environ as pyo

from marketmodel.auction.clearing import clearing_price
from marketmodel.equilibrium.formulation import Proposal
from marketmodel.market import Curve, InputError, Market

from ..competitive import model as competitive
from ..shared.curves import first_order
from ..shared.curves.bidders import Bidder
from ..shared.curves.plant import Scaled
from .rules import Options, mirrored
from .sides import sides_of
from .solving import on_each_side


def build(block: pyo.Block, market: Market) -> None:
    """A two-sided market has its sales auction in the sub-block `down`."""
    if Options(**market.game.options).mixed:
        raise InputError("method: the Pyomo model has pure curves only; remove game.mixed, or use auto")
    _build_side(block, market)
    if market.is_two_sided:
        block.down = pyo.Block()
        _build_side(block.down, mirrored(market))
        block.goal.expr = block.goal.expr + block.down.goal


def _at_cost(market: Market, sides: Sequence[Bidder]) -> bool:
    no_power = market.rule.pays_marginal_price and all(side.price_taker for side in sides)
    return market.rule.rewards_truth or no_power


def _build_side(block: pyo.Block, market: Market) -> None:
    sides, selection = sides_of(market), Options(**market.game.options).selection
    if _at_cost(market, sides):
        competitive.build(block, market)
        return
    first_order.build(block, market, sides)
    last, uniform = len(block.states) - 1, market.rule.pays_marginal_price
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


def read(block: pyo.Block, market: Market) -> Proposal:
    def read_side(side: Market, name: str) -> Proposal:
        own, sides = block.down if name == "down" else block, sides_of(side)
        return (
            competitive.read(own, side)
            if _at_cost(side, sides)
            else Proposal(first_order.read(own, side, sides))
        )

    return on_each_side(market, read_side, "pyomo")
