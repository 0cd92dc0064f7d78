"""Supply function equilibria as a Pyomo block: the first-order conditions, and an end that selects among them."""

from collections.abc import Sequence

import pyomo.environ as pyo

from marketmodel.auction.clearing import clearing_price
from marketmodel.equilibrium.formulation import Proposal
from marketmodel.market import Curve, InputError, Market
from marketmodel.market.keys import Key

from ..competitive import model as competitive
from ..shared.curves import first_order, moving_grid
from ..shared.curves.bidders import Bidder
from ..shared.parameters import Parameters, finer_grid, inputs_of
from ..step_bid import lots_model
from ..step_bid.auction import StepAuction
from .every_level import model as price_grid
from .rules import Options, mirrored
from .sides import sides_of, solves_by_level
from .solving import joined, with_theory

_LOTS = 8  # in a block of random curves


def refuses_variable(market: Market, key: Key) -> str | None:
    options = Options(**market.game.options)
    if (
        options.selection in ("most-competitive", "every-level")
        or options.mixed
        or not any(f.strategic for f in market.firms)
    ):
        return "its conditions need a strategic firm, and select the least competitive or the affine pure equilibrium"
    return moving_grid.refuses_variable(market, key)


def _mixes(market: Market) -> bool:
    strategic = not all(side.price_taker for side in sides_of(market))
    return bool(Options(**market.game.options).mixed) and strategic and not market.rule.rewards_truth


def _in_lots(market: Market) -> StepAuction:
    """A firm bids all MW of one cost alike if it knows demand. Otherwise its units are cut into a few lots."""
    units = [unit for firm in market.firms if firm.strategic for unit in firm.units]
    level = market.demand.level
    known = level.exceeded(0.0) == level.exceeded(1.0) and not any(unit.cost_slope for unit in units)
    return StepAuction.of(market.with_game(steps=1 if known else max(_LOTS // len(units), 1), selection=None))


def build(block: pyo.Block, market: Market) -> None:
    """A two-sided market has its sales auction in the sub-block `down`."""
    if _mixes(market):
        if reason := lots_model.refusal(auction := _in_lots(market)):
            raise InputError(f"method: with game.mixed, the Pyomo model {reason}; use auto")
        lots_model.build(block, auction, finer_grid(block))
        return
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
    if inputs_of(block):
        moving_grid.build(block, market, [side.firms for side in sides if not side.price_taker], selection)
        return
    if market.rule.pays_marginal_price and not solves_by_level(market):
        price_grid.build(block, market, sides, selection)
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
            expr=block.price[last + 1] == Parameters(market).price(max(float(price), cost.price[0]))
        )


def _read_side(block: pyo.Block, market: Market, sign: int = 1) -> Proposal:
    sides = sides_of(market)
    if _at_cost(market, sides):
        return competitive.read(block, market)
    if block.component("prices") is not None:
        return price_grid.read(block, market)
    shown = Options(**market.game.options).selection or "least-competitive"
    return with_theory(market, Proposal(first_order.read(block, market, sides)), shown, sign)


def read(block: pyo.Block, market: Market) -> Proposal:
    if _mixes(market):
        return lots_model.read(block, _in_lots(market))
    up = _read_side(block, market)
    return joined(up, _read_side(block.down, mirrored(market), sign=-1)) if market.is_two_sided else up
