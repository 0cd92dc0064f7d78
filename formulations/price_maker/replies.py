"""One firm's best reply: by the MILP, or on the lattice where the network has no limits and demand many levels."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from formulations.price_maker.offers import Reply, cleared, realise
from marketmodel.auction.lattice import best_offer
from marketmodel.auction.network.leader import Position
from marketmodel.auction.network.response import Response, pooled
from marketmodel.auction.settlement import settle, with_offer
from marketmodel.auction.sharing import share_out
from marketmodel.auction.strategies import Player
from marketmodel.formulation import Effort
from marketmodel.market import Array, Curve

_LINES, _MOST_LINES = 300, 4_000


def least_profits(position: Position, levels: Array, weights: Array, *, one_offer: bool) -> list[float]:
    """Alone, a state earns at least what it does now. One offer for all may give some of that up, but is taken
    not to sell at a loss in any state; the regret check assumes nothing of the kind."""
    now = cleared(position, levels, weights).profits(position.own)
    return (np.minimum(now, 0) if one_offer and len(levels) > 1 else now).tolist()


HELD_BACK = "A price reached a bound that the data do not imply, so better offers may exist."


def unearned(earned: float, claimed: float) -> list[str]:
    """A note, unless the plain auction pays what the MPEC claimed."""
    note = (
        f"The MPEC claimed {claimed:,.6g} per hour, and the auction pays its offers {earned:,.6g}: "
        "they would need bids outside the floor and cap, or prices that no offer sets."
    )
    return [note] * (earned < claimed - 1e-4 * abs(claimed) - 1e-9)


@dataclass
class MilpReplies:
    """States are solved one by one, and together only where their answers fit no one curve."""

    levels: Array
    weights: Array
    effort: Effort
    modest: bool
    notes: list[str] = field(default_factory=list)  # on the last reply

    def profit(self, position: Position) -> float:
        return float(self.weights @ cleared(position, self.levels, self.weights).profits(position.own))

    def _solve(self, position: Position, group: list[int]) -> Response:
        import pyomo.environ as pyo

        from formulations.price_maker import block
        from marketmodel.solvers.run import solve_model

        levels, weights, model = self.levels[group], self.weights[group], pyo.ConcreteModel()
        report: Any = None
        model.effort = self.effort
        if self.effort.remaining > 0:
            self.effort.progress(f"the best offers at {len(group)} demand level(s) from {levels[0]:,.6g} MW")
            block.build(
                model,
                position,
                levels,
                weights,
                least_profits(position, levels, weights, one_offer=True),
                one_offer=True,
            )
            model.objective = pyo.Objective(expr=model.goal, sense=pyo.maximize)
            report = solve_model(model, "highs", time_limit=self.effort.remaining)
        if report is None or report.status != "optimal":
            self.notes.append(f"A MILP ended with the status {report.status if report else 'time-limit'}.")
        if report and report.has_point:
            plan, held_back = block.read(model)
            self.notes += [HELD_BACK] * held_back
            return plan
        return Response.of(cleared(position, levels, weights), position.own, weights)

    def __call__(self, position: Position) -> Reply:
        self.notes = []
        alone = [self._solve(position, [state]) for state in range(len(self.levels))]
        groups, plans, _ = pooled(lambda group: self._solve(position, group), alone, position)
        order = np.argsort([state for group in groups for state in group])
        profit = sum(plan.profit for plan in plans)
        sales = np.vstack([plan.sales for plan in plans])[order]
        price = np.vstack([plan.price for plan in plans])[order]
        reply = realise(
            position, Response(profit, profit, sales, price), self.levels, self.weights, modest=self.modest
        )
        self.notes += unearned(reply.earned, reply.claimed)
        return reply


class LatticeReplies:
    notes: Sequence[str] = ()

    def profit(self, position: Position) -> float:
        players = [Player((site,)) for site in range(len(position.sites))]
        return float(settle(position.sites.pooled, position.offers, players).profit[list(position.own)].sum())

    def __call__(self, position: Position) -> Reply:
        market, own = position.sites.pooled, list(position.own)
        rivals = Curve.total([offer for site, offer in enumerate(position.offers) if site not in own])
        lines, most = (
            (min(market.game.grid, _LINES), market.game.grid) if market.game.grid else (_LINES, _MOST_LINES)
        )
        best = best_offer(market, market.joint_cost(own), rivals, lines=lines, most_lines=most)
        offers = with_offer(position.offers, own, share_out(market, own, best))
        return Reply(offers, earned := self.profit(Position(position.sites, offers, own)), earned)
