"""What was built before the auction, as part of a strategy profile."""

from collections.abc import Sequence
from dataclasses import dataclass

from marketmodel.market import Curve, Firm, Market, Technology, Unit


@dataclass(frozen=True, eq=False)
class Entrant:
    technology: Technology
    capacity: float
    offer: Curve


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


def with_entrants(market: Market, built: Sequence[tuple[Technology, float]]) -> Market:
    """The market with one more firm for each technology, after the existing ones."""
    firms = [
        Firm(name=f"\0{index}", units=[Unit(capacity=capacity, marginal_cost=technology.marginal_cost)])
        for index, (technology, capacity) in enumerate(built)
    ]
    return market.replace(firms=[*market.firms, *firms])


def with_capacities(market: Market, built: Sequence[float]) -> Market:
    units = [
        Unit(capacity=own, marginal_cost=f.units[0].marginal_cost)
        for f, own in zip(market.firms, built, strict=True)
    ]
    return market.replace(
        firms=[firm.replace(units=[unit]) for firm, unit in zip(market.firms, units, strict=True)]
    )
