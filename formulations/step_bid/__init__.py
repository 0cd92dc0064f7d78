"""Auctions in step bids (von der Fehr and Harbord 1993; Anwar 1999, section 2)."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from formulations.competitive import Competitive
from formulations.step_bid import solving
from formulations.step_bid.stage import Stage, duel, payoff_matrix, step_players
from marketmodel.auction.step_bids import StepRules, price_range, ticks
from marketmodel.auction.strategies import Player, Strategy
from marketmodel.formulation import Effort, Formulation, Proposal
from marketmodel.market import Array, InputError, Market, limits
from marketmodel.market.record import Count, Positive, Record

_MOST_FIRMS, _MOST_LOTS, _MOST_MIXED_LOTS = 100, 400, 24
_MILP_TICKS, _EXPORT_TICKS = 40, 2_001


class Options(Record):
    tick: Positive | None = None
    steps: Annotated[Count, Field(le=_MOST_LOTS)] = 1
    selection: Literal["most-competitive", "least-competitive"] | None = None


class StepBid(Formulation):
    name = "step-bid"
    summary = "Each strategic firm bids one price for each of a few steps, perhaps at random."
    methods = ("direct", "barrier-path")
    features = frozenset({"network"})
    Options = Options

    def _rules(self, market: Market) -> StepRules:
        options = self.options(market)
        return StepRules(options.steps, options.tick)

    def _stage(self, market: Market) -> Stage:
        return Stage.of(market, self._rules(market))

    def refusal(self, market: Market) -> str | None:
        options, (low, high) = self.options(market), price_range(market)
        strategic = [firm for firm in market.firms if firm.strategic and firm.capacity > 0]
        lots = options.steps * sum(len(firm.units) for firm in strategic)
        if market.on_network:
            from marketmodel.auction.network import two_nodes

            if reason := two_nodes.refusal(market):
                return reason
        if not strategic:
            return "no firm with capacity is strategic"
        if len(strategic) > _MOST_FIRMS or lots > (_MOST_MIXED_LOTS if len(strategic) == 2 else _MOST_LOTS):
            return (
                f"it takes {_MOST_FIRMS} firms with {_MOST_LOTS} steps in all, or two with {_MOST_MIXED_LOTS}"
            )
        if any(unit.marginal_cost > market.cap for firm in strategic for unit in firm.units):
            return "every unit must be bid, and one costs more than the price cap"
        if options.tick and (high - low) / options.tick > limits.GRID:
            return (
                f"game.tick gives {(high - low) / options.tick:,.0f} prices and the limit is {limits.GRID:,}"
            )
        if options.tick and len(ticks(market, options.tick)) < 2:
            return "game.tick leaves fewer than two prices between the lowest cost and the cap"
        return None

    def players(self, market: Market) -> list[Player]:
        return step_players(market, self._rules(market))

    def at_cost(self, market: Market) -> Sequence[Strategy]:
        strategies = solving.truthful(self._stage(market))
        if market.game.bids == "long-lived" or market.game.pricing == "vickrey":
            return strategies
        levels = solving.known_levels(market)
        return solving.by_level(levels, [Proposal(strategies)] * len(levels)).strategies

    def default_methods(self, market: Market) -> Sequence[str]:
        stage, options = self._stage(market), self.options(market)
        if market.game.pricing == "vickrey" or market.game.bids == "short-lived" or not stage.one_bid_each:
            return ["direct"]
        if stage.is_duel and options.tick:
            small = options.selection and len(ticks(market, options.tick)) <= _MILP_TICKS
            return ["pyomo", "direct"] if small else ["direct"]
        return ["direct", "barrier-path"] if solving.can_mix(stage, "barrier-path") else ["direct"]

    def solve_directly(self, market: Market, method: str, effort: Effort) -> Proposal:
        if market.game.pricing == "vickrey":
            return Proposal(self.at_cost(market))
        rules, selection = self._rules(market), self.options(market).selection
        if market.game.bids == "long-lived":
            return solving.long_lived(market, rules, method, selection, effort)
        levels, proposals = solving.known_levels(market), []
        for number, level in enumerate(levels.tolist(), 1):
            effort.progress(f"demand level {number} of {len(levels)}")
            proposals.append(
                solving.long_lived(solving.at_level(market, level), rules, method, selection, effort)
            )
        return solving.by_level(levels, proposals)

    def build(self, block: Any, market: Market) -> None:
        import pyomo.environ as pyo

        from formulations.step_bid.block import build

        selection = self.options(market).selection
        if market.game.pricing == "vickrey":
            Competitive().build(block, market)
        elif market.game.bids == "long-lived":
            build(block, self._stage(market), selection)
        else:
            levels = solving.known_levels(market).tolist()
            block.at_level = pyo.Block(range(len(levels)))
            for index, level in enumerate(levels):
                build(block.at_level[index], self._stage(solving.at_level(market, level)), selection)
            block.goal = pyo.Expression(expr=sum(part.goal for part in block.at_level.values()))

    def read(self, block: Any, market: Market) -> Proposal:
        from formulations.step_bid.block import read

        if market.game.pricing == "vickrey":
            return Competitive().read(block, market)
        if market.game.bids == "long-lived":
            stage = self._stage(market)
            rows = solving.listed_pure(stage, self.options(market).selection)[1]
            return Proposal(stage.profile(read(block, stage)), details={"pure_equilibria": rows})
        levels = solving.known_levels(market)
        stages = [self._stage(solving.at_level(market, level)) for level in levels.tolist()]
        return solving.by_level(
            levels, [Proposal(s.profile(read(block.at_level[n], s))) for n, s in enumerate(stages)]
        )

    def normal_form(self, market: Market) -> tuple[dict[str, Array], list[Array]]:
        stage = self._stage(market)
        plain = market.game.bids == "long-lived" and market.game.pricing != "vickrey"
        if not (stage.rules.tick and len(stage.lots) == 2 and stage.one_bid_each and plain):
            raise InputError(
                "a normal form needs game.tick, two strategic firms with one long-lived bid each, "
                "and uniform or pay-as-bid pricing"
            )
        if stage.takers_shade:
            raise InputError(
                "under pay-as-bid the price takers' bids are no fixed part of a normal form; remove them"
            )
        price = ticks(market, stage.rules.tick)
        if len(price) > _EXPORT_TICKS:
            raise InputError(
                f"game.tick: {len(price):,} prices are too many for a full table; allow {_EXPORT_TICKS:,} at most"
            )
        one, two = duel(stage, price)
        rows, columns = np.arange(one.first[0], len(price)), np.arange(two.first[0], len(price))
        bids = {
            market.firms[firm].name: price[own] for firm, own in zip(stage.lots, (rows, columns), strict=True)
        }
        return bids, [payoff_matrix(one, rows, columns), payoff_matrix(two, columns, rows).T]
