"""Free entry: the technology mix that each pricing rule builds (Willems and Yu 2022)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from formulations.competitive import Competitive
from formulations.competitive.bids import industry_cost, merit_order_offer
from formulations.curves.offers import profile
from formulations.free_entry import mix
from marketmodel.auction.investment import Entrant, Entry, with_entrants
from marketmodel.auction.strategies import Player, Strategy, curve_of
from marketmodel.formulation import Effort, Figures, Formulation, Proposal
from marketmodel.market import Array, Curve, Discrete, InputError, Market
from marketmodel.market.distributions import Continuous
from marketmodel.market.keys import Key
from marketmodel.market.market import NETWORK_FEATURES

_MOST_TECHNOLOGIES = 1_000
_SLIVER = 1e-6  # of the market's size


class FreeEntry(Formulation):
    name = "free-entry"
    summary = "Price takers build until no technology earns a profit."
    pricing_rules = ("uniform", "pay-as-bid")
    methods = ("merit-order", "refinement")
    features = NETWORK_FEATURES - {"must_serve"} | {"technologies", "frontier"}

    def refusal(self, market: Market) -> str | None:
        if bool(market.technologies) == (market.frontier is not None):
            return "it needs either [[technologies]] or a [frontier]"
        if market.game.bids != "long-lived":
            return "its bids are long-lived; with short-lived bids both rules build what uniform pricing does"
        if market.on_network and market.game.pricing != "uniform":
            return "on a network it has uniform (nodal) pricing only"
        if market.floor > market.scale.origin:
            return "a marginal cost lies below the price_floor"
        if (
            max(len(market.technologies), (market.game.grid or 0) * bool(market.frontier))
            > _MOST_TECHNOLOGIES
        ):
            return f"it takes {_MOST_TECHNOLOGIES:,} technologies, or points on a frontier, at most"
        return None

    def players(self, market: Market) -> list[Player]:
        return [Player((firm,), price_taker=True) for firm in range(len(market.firms))]

    def at_cost(self, market: Market) -> Sequence[Strategy]:
        raise InputError("clear: free-entry has no plant until it is solved; use solve")

    def default_methods(self, market: Market) -> Sequence[str]:
        return ["refinement" if market.on_network else "merit-order"]

    def solve_directly(self, market: Market, method: str, effort: Effort) -> Proposal:
        if method not in self.default_methods(market):
            raise InputError(
                "method: 'merit-order' is for one node, and 'refinement' for a network; use auto"
            )
        if market.on_network:
            from formulations.free_entry.network import refine

            return refine(market, effort)
        return _proposal(market, mix.build(_resolved(market)))

    def refuses_variable(self, market: Market, key: Key) -> str | None:
        return Competitive().refuses_variable(market, key)

    def embed(self, block: Any, market: Market, inputs: Mapping[Key, Any]) -> Figures:
        return Competitive().embed(block, market, inputs)

    def read_embedded(self, block: Any, market: Market) -> Proposal | None:
        from formulations.free_entry import network

        level = market.demand.level
        if market.on_network or not (
            isinstance(level, Discrete) and len(level.atoms[0]) <= len(block.states)
        ):
            return None  # the block's capacities are only as fine as its states
        built = network.capacities(block, block.system.scaled.scale.quantity)
        plants = mix.merit_list(market)
        near = np.cumsum([plant.limit if plant.index is None else built[plant.index] for plant in plants])
        return _proposal(market, mix.build(_resolved(market), near, 20 * _SLIVER * market.scale.quantity))

    def build(self, block: Any, market: Market) -> None:
        from formulations.free_entry import block as one_node
        from formulations.free_entry import network

        (network if market.on_network else one_node).build(block, market)

    def read(self, block: Any, market: Market) -> Proposal:
        """Capacities may move by a sliver, within which the price at a corner of demand is set."""
        from formulations.free_entry import network
        from formulations.free_entry.block import read

        if market.on_network:
            return network.proposal(market, network.capacities(block, market.scale.quantity))
        return _proposal(
            market, mix.build(_resolved(market), read(block, market), 2 * _SLIVER * market.scale.quantity)
        )


def _resolved(market: Market) -> Market:
    """Inelastic demand that ends exactly on a capacity leaves the price open, and a tiny slope settles it."""
    if market.demand.slope or not isinstance(market.demand.level, Discrete):
        return market
    slope = _SLIVER * market.scale.quantity / max(market.cap - market.scale.origin, market.scale.price)
    return market.replace(demand=market.demand.replace(slope=slope, reference_price=market.scale.origin))


def _proposal(market: Market, capacity: Array) -> Proposal:
    technologies, sloped = mix.candidates(market), _resolved(market)
    limits = np.array([np.inf if own.max_capacity is None else own.max_capacity for own in technologies])
    free = np.flatnonzero((capacity > 0) & (capacity < limits))
    sloped = sloped if len(free) else market
    built = with_entrants(
        sloped.with_game(grid=None), list(zip(technologies, capacity.tolist(), strict=True))
    )
    offer = industry_cost(built).within(market.floor, market.cap)
    offer = (merit_order_offer(built) if offer.capacity else None) or offer
    if sloped is not market:
        # What the tiny slope took off demand goes on the offer instead, which gives the same prices.
        price = np.append(offer.price, market.cap)
        offer = Curve.through(
            sloped.demand.level_for(np.append(offer.quantity, offer.capacity), price), price
        )
        capacity, extra = capacity.copy(), float(sloped.demand.level_for(0, market.cap))
        for index in sorted(free, key=lambda index: technologies[index].marginal_cost):
            added = min(extra, limits[index] - capacity[index])
            capacity[index], extra = capacity[index] + added, extra - added
        built = with_entrants(market, list(zip(technologies, capacity.tolist(), strict=True)))
    offers = profile(built, (range(len(built.firms)), offer))
    existing = len(market.firms)
    entrants = [
        Entrant(t, size, curve_of(o))
        for t, size, o in zip(technologies, capacity.tolist(), offers[existing:], strict=True)
    ]
    details = {"missing_capacity": _missing(market, float(capacity.sum()))}
    return Proposal(offers[:existing], _notes(market, entrants), details=details, investment=Entry(entrants))


def _missing(market: Market, new: float) -> float:
    """The MW that would be built without the cap. Inelastic demand would then be met in full."""
    if market.price_cap is None:
        return 0.0
    if market.demand.slope:
        missing = float(mix.build(market.replace(price_cap=None)).sum()) - new
    else:
        missing = float(market.demand.level.exceeded(0.0)) - new - sum(firm.capacity for firm in market.firms)
    return missing if missing > 10 * _SLIVER * market.scale.quantity else 0.0


def _notes(market: Market, entrants: Sequence[Entrant]) -> list[str]:
    """Where the frontier breaks the paper's assumption 2. Its form always meets assumption 1."""
    frontier, level = market.frontier, market.demand.level
    if frontier is None or not market.demand.slope:
        return []
    if not isinstance(level, Continuous):
        return [
            "Demand has atoms, which Willems and Yu's assumption 2 excludes, so capacity bunches on some costs."
        ]
    cost = np.array([entrant.technology.marginal_cost for entrant in entrants])
    inner = (cost[1:] + cost[:-1]) / 2
    wanted = level.exceeded(frontier.share(inner) ** frontier.exponent) - market.demand.level_for(0, inner)
    falls = cost[1:-1][np.diff(wanted) < 0]
    if len(falls) == 0:
        return []
    return [
        f"The frontier breaks Willems and Yu's assumption 2 for costs from {falls[0]:,.4g} to {falls[-1]:,.4g}. "
        "Their formulas would build a negative amount there; here those technologies are left out."
    ]
