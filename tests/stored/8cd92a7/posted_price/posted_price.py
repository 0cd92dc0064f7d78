"""A game from another package: one firm posts one price, and sells what is wanted at it."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

import marketmodel as mm


@dataclass(frozen=True)
class Posted:
    """A kind of strategy of its own."""

    price: float

    def to_dict(self):
        return {"kind": "posted-price", "price": self.price}


def read_posted(data):
    if not isinstance(data.get("price"), int | float):
        raise mm.InputError("price: must be a number")
    return Posted(data["price"])


class PostedRules(mm.Rules):
    """What a price pays, and the best other price. The block below has no part in either."""

    def __init__(self, market, strategies):
        super().__init__(market)
        self.unit, self.price = market.firms[0].units[0], strategies[0].price
        self.level = market.demand.level.expectation()
        if not market.floor <= self.price <= market.cap:
            raise mm.InputError("price: must lie between the floor and the cap")

    def sold(self, price):
        return np.minimum(self.market.demand.wanted(self.level, price), self.unit.capacity)

    def earned(self, price):
        return (price - self.unit.marginal_cost) * self.sold(price)

    def settle(self):
        sold = self.sold(np.array([self.price]))
        value = sold[0] * self.market.demand.willingness(self.level, sold[0] / 2)
        return mm.Settlement(
            quantity=sold, payment=self.price * sold, cost=self.unit.marginal_cost * sold, value=value
        )

    def best_deviation(self, player):
        ends = self.market.demand.willingness(self.level, [self.unit.capacity, 0])
        return self.search(
            player,
            gains=lambda price: self.earned(price) - self.earned(self.price),
            points=np.linspace(*ends).clip(self.market.floor, self.market.cap),
            advice=lambda best: f"posting {best[0]:,.6g}",
        )


class PostedPrice(mm.Formulation):
    name = "posted-price"
    summary = "One firm posts one price."
    pricing_rules = ("uniform", "pay-as-bid")
    strategy_kinds = {"posted-price": read_posted}  # noqa: RUF012

    def refusal(self, market):
        units, level = [unit for firm in market.firms for unit in firm.units], market.demand.level
        if (
            len(units) > 1
            or units[0].cost_slope
            or not market.demand.slope
            or level.exceeded(0) > level.exceeded(1)
        ):
            return "it needs one unit of flat cost, and known, elastic demand"
        return None

    def rules(self, market, profile):
        return PostedRules(market, profile.strategies)

    def at_cost(self, market):
        return [Posted(max(market.firms[0].units[0].marginal_cost, market.floor))]

    def build(self, block, market):
        demand, unit, scale = market.demand, market.firms[0].units[0], market.scale
        # Variables near 1 let any units solve alike.
        block.markup, block.share = (
            pyo.Var(bounds=(0, None)),
            pyo.Var(bounds=(0, unit.capacity / scale.quantity)),
        )
        block.price = pyo.Expression(expr=unit.marginal_cost + scale.price * block.markup)
        wanted = demand.level.expectation() - demand.slope * (block.price - demand.reference_price)
        block.within_demand = pyo.Constraint(expr=block.share <= wanted / scale.quantity)
        block.goal = pyo.Expression(expr=block.markup * block.share)  # maximised

    def read(self, block, market):
        # Only strategies are returned. The rules find the outcome, and say if a better price exists.
        return mm.Proposal([Posted(float(np.clip(block.price(), market.floor, market.cap)))])
