"""Bayes-Nash equilibria with private costs (Schoene 2009, chapters 3 and 4)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from formulations.private_cost import symmetric, unequal
from marketmodel.auction.strategies import Strategy
from marketmodel.auction.verdict import judge
from marketmodel.formulation import Effort, Formulation, Proposal
from marketmodel.market import Array, InputError, Market
from marketmodel.market.distributions import Continuous

_MOST_FIRMS = 50


class PrivateCost(Formulation):
    name = "private-cost"
    summary = "Each firm knows its own cost, and only the distribution of its rivals'."
    methods = ("direct",)
    features = frozenset({"private_costs"})

    def refusal(self, market: Market) -> str | None:
        if market.private_costs is None:
            return "it needs [private_costs]"
        firms, units = market.firms, [unit for firm in market.firms for unit in firm.units]
        reasons = {
            f"it needs 2 to {_MOST_FIRMS} firms, all strategic": not 2 <= len(firms) <= _MOST_FIRMS
            or not all(f.strategic for f in firms),
            "each firm is one unit, with a capacity and no stated cost": len(units) > len(firms)
            or any(unit.has_cost or unit.cost_slope or not unit.capacity for unit in units),
            "its cost distributions must be continuous": not all(
                isinstance(d, Continuous) for d in market.cost_distributions
            ),
            "its demand is inelastic": market.demand.slope > 0,
            "its bids are long-lived": market.game.bids != "long-lived",
            "ties between private costs are drawn at random, not shared": market.game.ties == "pro-rata",
        }
        reason = next((reason for reason, applies in reasons.items() if applies), None)
        if reason is None and not market.has_equal_firms and len(firms) > 2:
            return "more than two firms must be equal"
        return reason

    def at_cost(self, market: Market) -> Sequence[Strategy]:
        return [unequal.truthful(market, firm) for firm in range(len(market.firms))]

    def solve_directly(self, market: Market, method: str, effort: Effort) -> Proposal:
        if market.has_equal_firms:
            grid = symmetric.collocation(market)
            return _proposal(market, grid, grid.cost + grid.markups(grid.top_markup))
        tried = []
        for bids in unequal.candidates(market):
            tried.append((judge(market, bids, self.players(market)).regret, bids))
            effort.progress(f"shooting: regret {tried[-1][0]:.3%}")
            if tried[-1][0] <= market.game.tolerance or effort.remaining == 0:
                break
        return Proposal(min(tried, key=lambda pair: pair[0])[1])

    def build(self, block: Any, market: Market) -> None:
        """bid - cost = keep * (the next type's bid - cost) + gain, with the last type's bid given."""
        import pyomo.environ as pyo

        if not market.has_equal_firms:
            raise InputError("method: the Pyomo model of this game has equal firms; use auto")
        block.collocation = grid = symmetric.collocation(market)
        cost = ((grid.cost - market.scale.origin) / market.scale.price).tolist()
        gain = (grid.gain / market.scale.price).tolist()
        last, keep = len(cost) - 1, np.where(grid.keep > 1e-9, grid.keep, 0.0).tolist()
        block.types = pyo.RangeSet(0, last)
        block.bid = pyo.Var(block.types, initialize=dict(enumerate(cost)))
        block.markup = pyo.Expression(block.types, rule=lambda b, t: b.bid[t] - cost[t])
        block.first_order = pyo.Constraint(
            range(last), rule=lambda b, t: b.markup[t] == keep[t] * b.markup[t + 1] + gain[t]
        )
        block.top = pyo.Constraint(expr=block.markup[last] == grid.top_markup / market.scale.price)

    def read(self, block: Any, market: Market) -> Proposal:
        bid = market.scale.origin + market.scale.price * np.array(
            [variable.value for variable in block.bid.values()]
        )
        return _proposal(market, block.collocation, bid)


def _proposal(market: Market, grid: symmetric.Collocation, bid: Array) -> Proposal:
    strategies = [symmetric.bid_function(market, 0, grid.cost, bid)] * len(market.firms)
    if grid.rank[-1] < 1 or not np.isfinite(market.cost_distributions[0].exceeded(0.0)):
        return Proposal(strategies)  # the cap also cuts off types here, so bids are not linear in it
    local, overall = (float(cap) for cap in symmetric.highest_caps(market, grid))
    caps = [{"name": "local condition", "price": local}, {"name": "every deviation", "price": overall}]
    hint = (
        f"The only symmetric candidate in rising bids is an equilibrium up to a price cap of {overall:,.5g}; "
        f"the local second-order condition alone would allow {local:,.5g}."
    )
    return Proposal(
        strategies, if_rejected=[hint] * (overall < market.cap), details={"highest_price_cap": caps}
    )
