"""Two firms build, then play step-bid (Fabra, von der Fehr and de Frutos 2011)."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from formulations.step_bid import solving
from marketmodel.auction.capacity_account import best_capacity, largest_capacity, stage_profits
from marketmodel.auction.investment import Capacities, with_capacities
from marketmodel.auction.step_bids import StepBids, StepRules
from marketmodel.auction.strategies import Strategy
from marketmodel.formulation import Effort, Formulation, Proposal
from marketmodel.market import Array, Curve, InputError, Market
from marketmodel.market.record import Record


class Options(Record):
    high_bidder: Literal["first", "second"] = "second"


class CapacityGame(Formulation):
    name = "capacity-game"
    summary = "Two firms choose their capacity, then bid one price each."
    methods = ("best-response",)
    features = frozenset({"investment_cost"})
    Options = Options

    def refusal(self, market: Market) -> str | None:
        units = [unit for firm in market.firms for unit in firm.units]
        if len(market.firms) != 2 or len(units) != 2 or not all(firm.strategic for firm in market.firms):
            return "it needs two strategic firms of one unit each"
        reasons = {
            "each unit needs an investment_cost in place of its capacity": any(
                u.investment_cost is None for u in units
            ),
            "both firms must have the same flat marginal cost": len({u.marginal_cost for u in units}) > 1
            or any(u.cost_slope for u in units),
            "its demand is inelastic": market.demand.slope > 0,
            "the marginal cost must lie between floor and cap": not market.floor
            <= units[0].marginal_cost
            < market.cap,
        }
        return next((reason for reason, applies in reasons.items() if applies), None)

    def at_cost(self, market: Market) -> Sequence[Strategy]:
        raise InputError("clear: capacity-game has no plant until it is solved; use solve")

    def _high_bidder(self, market: Market) -> int:
        return int(self.options(market).high_bidder == "second")

    def capacities(self, market: Market, built: Sequence[float]) -> Capacities:
        return Capacities(tuple(built), self._high_bidder(market))

    def solve_directly(self, market: Market, method: str, effort: Effort) -> Proposal:
        """Best replies, with the first firm leading, then the second, then both from equal sizes."""
        high, top = self._high_bidder(market), largest_capacity(market)
        ends: list[tuple[float, bool, int, Array]] = []
        for start, order in [
            ((top, 0.0), (1, 0)),
            ((0.0, 0.0), (0, 1)),
            ((0.0, 0.0), (1, 0)),
            ((top / 3, top / 3), (0, 1)),
        ]:
            built = np.array(start)
            for _ in range(40):
                last = built.copy()
                for firm in order:
                    built[firm] = best_capacity(market, firm, built[1 - firm], high, 101)[0]
                if np.abs(built - last).max() < 1e-6 * top or effort.remaining == 0:
                    break
            effort.progress(f"best replies rest at {built[0]:,.5g} and {built[1]:,.5g} MW")
            gain = _gain(market, built, high)
            ends.append((max(gain, 1e-5), bool(built[0] < built[1] - 1e-4 * top), len(ends), built))
            if ends[-1][:2] == (1e-5, False) or effort.remaining == 0:
                break
        return self._bids(market, min(ends)[-1], effort)

    def build(self, block: Any, market: Market) -> None:
        from formulations.capacity_game.block import build

        build(block, market, self._high_bidder(market))

    def read(self, block: Any, market: Market) -> Proposal:
        from formulations.capacity_game.block import read

        return self._bids(market, read(block), Effort())

    def _bids(self, market: Market, built: Array, effort: Effort) -> Proposal:
        choice, notes = self.capacities(market, built.tolist()), []
        hint = [
            "Pure capacities need not exist here: a firm gains by jumping past its rival or far below it."
        ]
        if not built.any():
            return Proposal([Curve.through([], [])] * 2, if_rejected=hint, investment=choice)
        stage = with_capacities(market, choice.built)
        if market.game.pricing == "vickrey":
            return Proposal(stage.truthful_offers(), if_rejected=hint, investment=choice)
        if market.game.bids == "long-lived":
            proposal = _second_stage(stage.with_game(grid=None), choice, effort)
        else:
            levels = solving.known_levels(stage.with_game(grid=None))
            proposal = solving.by_level(
                levels, [_second_stage(solving.at_level(stage, d), choice, effort) for d in levels.tolist()]
            )
        if market.game.pricing == "uniform":
            name = market.firms[choice.high_bidder].name
            notes.append(
                f"Where either firm could bid the cap, {name} is taken to; game.high_bidder chooses."
            )
        return Proposal(proposal.strategies, notes, hint, investment=choice)


def _gain(market: Market, built: Array, high: int) -> float:
    profit = stage_profits(market, built[0], built[1], high)[:, 0]
    best = np.array([best_capacity(market, firm, built[1 - firm], high, 201)[1] for firm in (0, 1)])
    return float(
        ((best - profit) / np.maximum(best, 1e-3 * market.scale.price * market.scale.quantity)).max()
    )


def _second_stage(market: Market, choice: Capacities, effort: Effort) -> Proposal:
    """Step-bid's own solution, unless both firms are always needed and so either could bid the cap."""
    level, sizes = market.demand.level, np.array(choice.built)
    if (
        market.game.pricing == "uniform"
        and sizes.all()
        and level.survival(sizes.max() * (1 + 1e-11)) >= level.survival(0) > 0
    ):
        cost = market.firms[0].units[0].marginal_cost
        return Proposal(
            [StepBids.pure(market.cap if firm == choice.high_bidder else cost) for firm in (0, 1)]
        )
    return solving.long_lived(market, StepRules(), "direct", None, effort)
