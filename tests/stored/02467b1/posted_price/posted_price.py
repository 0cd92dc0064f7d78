"""A game from another package: one firm posts one price for all its output."""

import pyomo.environ as pyo

import marketmodel as mm


class PostedPrice(mm.Formulation):
    name = "posted-price"
    summary = "One firm posts one price."
    pricing_rules = ("uniform", "pay-as-bid")

    def refusal(self, market):
        if len(market.firms) > 1 or len(market.firms[0].units) > 1 or market.demand.slope == 0:
            return "it needs one firm with one unit, and elastic demand"
        return None

    def build(self, block, market):
        demand, cost = market.demand, market.firms[0].units[0].marginal_cost
        block.price = pyo.Var(initialize=cost)
        sold = demand.level.expectation() - demand.slope * (block.price - demand.reference_price)
        block.goal = pyo.Expression(expr=(block.price - cost) * sold)  # maximised

    def read(self, block, market):
        # Only strategies are returned. The auction finds the outcome, and says if a better bid exists.
        return mm.Proposal([mm.Curve.stairs([market.firms[0].capacity], [block.price.value])])
