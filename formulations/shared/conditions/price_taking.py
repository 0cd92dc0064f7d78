"""Price takers, with or without free entry, as linear complementarity: the clearing's conditions, and

    0 <= capacity    complements    investment cost + the rent of its limit - expected scarcity rent >= 0.

With inelastic demand, pay-as-bid has the same expected payments as uniform pricing, so the same conditions serve.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from marketmodel.auction.levels import first_cuts
from marketmodel.auction.network.grid import Grid
from marketmodel.auction.network.sites import places
from marketmodel.equilibrium.formulation import Figures
from marketmodel.market import InputError, Market
from marketmodel.market.keys import Key
from marketmodel.market.technologies import HOURS_A_YEAR
from marketmodel.market.tolerances import NEGLIGIBLE, SLIVER
from marketmodel.solvers.expressions import Term, is_number, span

from ..network.duals import PriceBounds, add_conditions, add_prices, buyers_pay, congestion_rent
from ..network.flows import Piece, System, add_power_flow
from .inputs import PlannerInputs, is_plain

_STATES = 40
_NUDGE = (
    SLIVER  # where inelastic demand ends exactly on a step, this selects the lower price, as clearing does
)
_LOOPS = (10, 1_000)  # how far loop flows may take a nodal price, in ranges of the offers


def refusal(market: Market, key: Key) -> str | None:
    if market.rule.rewards_truth or (market.rule.pays_bids and market.demand.slope):
        return "its conditions are for uniform pricing, and for pay-as-bid with inelastic demand"
    if (
        market.frontier
        or market.features & {"min_output", "no_load_cost"}
        or market.floor > market.scale.origin
    ):
        return (
            "its conditions have no frontier, minimum outputs, no-load costs or costs below the price_floor"
        )
    known = is_plain(key) or key[0] == "technologies" or (key[0], key[-1]) == ("lines", "capacity")
    return None if known else "its variables can be capacities, costs, the price cap and the demand level"


def _system(given: PlannerInputs, block: pyo.Block) -> tuple[System, list[float]]:
    market, grid, mw = given.market, Grid(given.market), given.scale.quantity
    levels, chance = given.states(first_cuts(market, market.game.grid or _STATES))
    if not given.slope:
        levels = [max(level, 0.0) if is_number(level) else level for level in levels]
        if min(span(level)[0] for level in levels) < 0:
            raise InputError(
                "demand.level: its variables let inelastic demand fall below 0; narrow their bounds"
            )
        levels = [(1 - _NUDGE * (not market.demand.must_serve)) * level for level in levels]
    nodes = [grid.node(unit.node) for firm in market.firms for unit in firm.units if unit.capacity > 0]
    pieces = [
        Piece(unit.firm, node, unit.capacity, unit.cost, unit.slope)
        for unit, node in zip(given.units, nodes, strict=True)
    ]
    most = max(span(level)[1] for level in levels) + np.abs(grid.fixed_demand).sum() / mw
    block.capacity = pyo.Var(
        range(len(where := places(market, market.technologies))), bounds=(0, max(most, 0)), initialize=0
    )
    for k, (j, node) in enumerate(where):
        pieces.append(
            Piece(
                len(market.firms) + j,
                node,
                block.capacity[k],
                given.price(given.get("technologies", j, "marginal_cost")),
            )
        )
    limits = [
        None if line.capacity is None else given.get("lines", k, "capacity") / mw
        for k, line in enumerate(grid.lines)
    ]
    return System(given, grid, pieces, levels, given.cap, limits, grid.fixed_demand / mw), chance


def _price_bounds(system: System) -> PriceBounds:
    """Without a loop, prices lie between the lowest cost and the most that a buyer pays."""
    slope, grid = system.scaled.slope, system.grid
    choke = [bound / slope for level in system.levels for bound in span(level)] if slope else [np.inf]
    low = min(0.0, *choke)
    high = max(0.0, min(max(choke), np.inf if system.cap is None else span(system.cap)[1]))
    # Around a loop, a full line's shadow price is a difference in price over a difference in its flow factors.
    gaps = np.diff(
        np.sort(grid.factors([k for k, limit in enumerate(system.limits) if limit is not None]), axis=1)
    )
    leverage = np.clip(2 / gaps[gaps > NEGLIGIBLE].min(initial=1.0), *_LOOPS)
    reach = leverage * (high - low) * (len(grid.lines) > len(grid.names) - len(grid.reference))
    return PriceBounds.even(system, low - reach, high + reach, high - low + 2 * reach)


def embed(block: pyo.Block, market: Market, inputs: Mapping[Key, Term]) -> Figures:
    given = PlannerInputs(market, inputs)
    system, chance = _system(given, block)
    add_power_flow(block, system)
    add_prices(block, system, [bounds := _price_bounds(system)] * len(chance))
    add_conditions(block, system)
    for unserved in block.unserved.values() if market.demand.must_serve else ():
        unserved.setub(0)
    block.preferred_solver, block.system = "highs", system
    pieces, scale, firms = system.pieces, given.scale, len(market.firms)

    def mean(figure: Callable[[int], Term]) -> Term:
        return sum(p * figure(s) for s, p in enumerate(chance))

    def earned(k: int) -> Term:
        above_mean_cost = (
            mean(lambda s: pieces[k].slope / 2 * block.dispatch[s, k] ** 2) if pieces[k].slope else 0
        )
        return pieces[k].size * block.mean_rent[k] + above_mean_cost

    block.mean_rent = pyo.Expression(block.pieces, rule=lambda b, k: mean(lambda s: b.scarcity_rent[s, k]))
    investment, limit_rents = _add_entry(block, given, pieces, float(bounds.high[0] - bounds.low[0]))
    profit = [sum(earned(k) for k in block.pieces if pieces[k].owner == firm) for firm in range(firms)]
    cost = investment + mean(
        lambda s: sum(piece.cost(block.dispatch[s, k]) for k, piece in enumerate(pieces))
    )
    rent, fixed = mean(lambda s: congestion_rent(block, system, s)), float(system.load.sum())
    payment = cost + sum(profit) + limit_rents + rent
    if is_number(system.cap) and not given.level_varies:  # then this form is linear, or at least concave
        at_nodes = list(enumerate(system.load.tolist()))
        payment = mean(
            lambda s: (
                buyers_pay(block, system, s) + sum(load * block.price[s, n] for n, load in at_nodes if load)
            )
        )
    served = mean(lambda s: sum(block.served[s, :]))
    value = served * (0 if given.slope else system.cap) + fixed * (
        given.price(0.0) if system.cap is None else system.cap
    )

    def worth(s: int) -> Term:
        shares = system.grid.share.tolist()
        return sum(
            (system.levels[s] - block.served[s, n] / shares[n] / 2) * block.served[s, n] for n in block.buyers
        )

    value += mean(worth) / given.slope if given.slope else 0
    built = {
        own.name: scale.quantity * sum(piece.size for piece in pieces if piece.owner == firms + j)
        for j, own in enumerate(market.technologies)
    }
    unserved = mean(lambda s: sum(block.unserved[s, :]))
    return replace(
        given.figures(served + fixed, payment, cost, value, unserved, profit, rent), capacity=built
    )


def _add_entry(
    block: pyo.Block, given: PlannerInputs, pieces: Sequence[Piece], highest: float
) -> tuple[Term, Term]:
    """The investment, and the profit of the technologies that are at their limit."""
    market, first, scale = given.market, len(given.units), given.scale
    kind = [piece.owner - len(market.firms) for piece in pieces[first:]]
    fixed = [
        (
            given.get("technologies", j, "annual_cost") / HOURS_A_YEAR
            if own.investment_cost is None
            else given.get("technologies", j, "investment_cost")
        )
        / scale.price
        for j, own in enumerate(market.technologies)
    ]
    most = {
        j: given.get("technologies", j, "max_capacity") / scale.quantity
        for j, own in enumerate(market.technologies)
        if own.max_capacity is not None
    }
    block.limit_rent = pyo.Var(list(most), bounds=(0, highest), initialize=0)

    def enters(b: pyo.Block, k: int) -> Term:
        loss = fixed[kind[k]] + (b.limit_rent[kind[k]] if kind[k] in most else 0) - b.mean_rent[first + k]
        return complements(b.capacity[k] >= 0, loss >= 0)

    def limited(b: pyo.Block, j: int) -> Term:
        return complements(
            b.limit_rent[j] >= 0, most[j] - sum(b.capacity[k] for k, own in enumerate(kind) if own == j) >= 0
        )

    block.built_if_it_pays = Complementarity(range(len(kind)), rule=enters)
    block.profits_at_its_limit = Complementarity(list(most), rule=limited)
    return sum(fixed[j] * block.capacity[k] for k, j in enumerate(kind)), sum(
        most[j] * block.limit_rent[j] for j in most
    )
