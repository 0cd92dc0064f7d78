"""What was built before the auction, as part of a strategy profile."""

from collections.abc import Sequence
from dataclasses import dataclass

from marketmodel.auction.strategies import NodalOffers
from marketmodel.market import Curve, Firm, InputError, Market, Technology, Unit


@dataclass(frozen=True, eq=False)
class Entrant:
    technology: Technology
    capacity: float
    offer: Curve | NodalOffers

    def plant(self, market: Market) -> dict[str | None, float]:
        """MW by node. On a network, what is offered at each node says how the capacity is spread."""
        node = self.technology.node
        if isinstance(self.offer, Curve):
            if node is None and self.capacity and len(market.nodes) > 1:
                raise InputError(
                    f"technologies: {self.technology.name!r} needs a strategy that names its nodes"
                )
            return {node or (market.nodes[0].name if market.nodes else None): self.capacity}
        if not market.nodes:
            return {None: self.capacity}
        offered = {name: curve.capacity for name, curve in self.offer.by_node.items()}
        if node is not None and set(offered) - {node}:
            raise InputError(
                f"technologies: {self.technology.name!r} can be built at {node!r} alone; offer there"
            )
        total = sum(offered.values())
        return {
            name: self.capacity * (size / total if total else 1 / len(offered))
            for name, size in offered.items()
        }


@dataclass(frozen=True)
class Entry:
    """Free entry: all listed technologies, or those built on a frontier."""

    entrants: Sequence[Entrant]


@dataclass(frozen=True)
class Capacities:
    """Each firm's MW, and which firm bids high where uniform pricing leaves that open."""

    built: tuple[float, ...]
    high_bidder: int = 0


Investment = Entry | Capacities


def with_entrants(
    market: Market, built: Sequence[tuple[Technology, float | dict[str | None, float]]]
) -> Market:
    """The market with one more firm for each technology, after the existing ones."""
    firms = []
    for index, (technology, plant) in enumerate(built):
        sizes = plant.items() if isinstance(plant, dict) else [(None, plant)]
        units = [
            Unit(capacity=size, marginal_cost=technology.marginal_cost, node=node) for node, size in sizes
        ]
        firms.append(Firm(name=f"\0{index}", units=units))
    return market.replace(firms=[*market.firms, *firms])


def with_capacities(market: Market, built: Sequence[float]) -> Market:
    units = [
        Unit(capacity=own, marginal_cost=f.units[0].marginal_cost)
        for f, own in zip(market.firms, built, strict=True)
    ]
    return market.replace(
        firms=[firm.replace(units=[unit]) for firm, unit in zip(market.firms, units, strict=True)]
    )
