"""The evaluator of offer curves: what a lot earns at every price, against rivals who may bid at random.

A lot from position a to b, bid at p, sells X(l + b) - X(l + a), where X(x) = E min(level, x) and l is the
level used up ahead of it. Under uniform pricing it also earns b W(b) - a W(a), where W(q) integrates,
from p upward, the chance that the price passes each point while the firm offers q.
Contracted MW take W from either, times their number. In a tie, strategic bids go before those of price takers.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from marketmodel.auction.random_offers import Lots, RandomOffer
from marketmodel.auction.random_supply import Lattice, LatticeSupply, ListedSupply, RandomSupply, Scenarios
from marketmodel.auction.residual_demand import ResidualDemand
from marketmodel.caching import cached_property
from marketmodel.market import Array
from marketmodel.market.curve import from_above
from marketmodel.market.tolerances import ROUNDING


class OfferValues:
    """What each firm's MW would sell and earn against the others' `bids`, at each price of a grid.

    Without a `lattice`, every total of the rivals' MW is listed.
    """

    def __init__(
        self,
        demand: ResidualDemand,
        lots: Mapping[int, Lots],
        bids: Mapping[int, RandomOffer],
        lattice: Lattice | None = None,
    ) -> None:
        self.demand, self.lots, self.bids, self._lattice = demand, lots, bids, lattice
        self.market, self.price = demand.market, demand.price
        self.below = {firm: own.at(self.price, "left") for firm, own in bids.items()}
        self.up_to = {firm: own.at(self.price) for firm, own in bids.items()}
        # Shared ties depend on the size of the whole bid, so with several lots they are drawn instead.
        one_bid_each = all(len(own) == 1 for own in lots.values())
        self._pro_rata = self.market.game.ties != "random" and one_bid_each and lattice is None
        atoms = {firm: (self.up_to[firm] > self.below[firm]).any(axis=0) for firm in bids}
        self._tying = {firm for firm in bids if atoms[firm].any()}
        self._ties = np.flatnonzero(np.any(list(atoms.values()), axis=0))  # the prices at which bids can tie
        # One firm is valued at a time, so only its rivals' supply is kept.
        self.in_cells = lru_cache(1)(self._in_cells)
        self.lot_sales = cache(self._lot_sales)
        self._cheaper = lru_cache(1)(partial(self.offered, self.below))

    def _combine(self, firms: Sequence[Scenarios], size: int) -> RandomSupply:
        return (
            LatticeSupply(self._lattice, firms) if self._lattice else ListedSupply(self.market, firms, size)
        )

    def _ahead(self, firm: int, reached: Array) -> Scenarios:
        """`reached` is, by lot, the chance that the firm's lots up to that one are ahead."""
        chances = -np.diff(reached, axis=0, prepend=1.0, append=0.0)
        options: Scenarios = defaultdict(lambda: np.zeros(reached.shape[1]))
        for top, chance in zip(self.lots[firm].edges.tolist(), chances, strict=True):
            options[top, 0.0] += chance
        return options

    def offered(self, cdfs: Mapping[int, Array], without: int | None = None) -> RandomSupply:
        size = next(iter(cdfs.values())).shape[1]
        return self._combine([self._ahead(firm, cdf) for firm, cdf in cdfs.items() if firm != without], size)

    def _in_cells(self, without: int | None = None) -> RandomSupply:
        return self.offered(
            {f: (self.up_to[f][:, :-1] + self.below[f][:, 1:]) / 2 for f in self.bids}, without
        )

    def _in_ties(self, firm: int, rank: float, may_share: bool) -> list[tuple[float, RandomSupply]]:
        """Who is then ahead of a lot whose cost is `rank`. A random order is an integral over the firm's place."""
        cheapest = self.market.game.ties == "cheapest-first"
        rivals = [rival for rival in self.bids if rival != firm]
        shares = may_share and self._pro_rata
        places, weights = np.polynomial.legendre.leggauss(1 if shares else len(self._tying - {firm}) // 2 + 1)
        found = []
        for place, weight in zip((places + 1) / 2, weights / 2, strict=True):
            options = []
            for rival in rivals:
                below, costs = self.below[rival][:, self._ties], self.lots[rival].mean_cost
                atom = self.up_to[rival][:, self._ties] - below
                equal = np.isclose(costs, rank, rtol=ROUNDING, atol=0) | (not cheapest)
                first = np.where(equal, 0.0 if shares else place, costs < rank)
                options.append(self._ahead(rival, below + first[:, None] * atom))
                if shares and equal[0]:
                    options[-1][0.0, 0.0] -= atom[0]
                    options[-1][0.0, float(self.lots[rival].edges[-1])] += atom[0]
            found.append((weight, self._combine(options, len(self._ties))))
        return found

    def sold(self, firm: int, edges: Array, rank: ArrayLike, *, whole: bool = False) -> Array:
        """Expected MW of each piece between `edges`, by its bid.

        `rank` is the cost by which each piece, or all, are placed in a tie. `whole` says that they are one bid.
        """
        sold = np.diff(self._cheaper(firm).taken(self.demand, firm, edges), axis=0)
        ranks, demand = np.broadcast_to(rank, len(sold)), self.demand.at(self._ties)
        for own in np.unique(ranks).tolist() if self._tying - {firm} else ():
            first, last = np.flatnonzero(ranks == own)[[0, -1]]
            ends, ahead = edges[first : last + 2], self._in_ties(firm, own, whole)
            taken = sum(weight * supply.taken(demand, firm, ends) for weight, supply in ahead)
            sold[first : last + 1, ..., self._ties] = np.diff(taken, axis=0)
        return sold

    def uplift(self, firm: int, edges: Array, lifted: Array | None = None) -> Array:
        """What each piece earns beyond its bid, by that bid. `lifted` MW at each edge gain from a higher price."""
        passing = from_above(self.in_cells(firm).passing(self.demand, firm, edges))
        return np.diff((edges if lifted is None else lifted)[..., None] * passing, axis=0)

    def _lot_sales(self, firm: int) -> tuple[Array, Array]:
        """Expected MW sold and their cost, by lot and bid."""
        own = self.lots[firm]
        slices = [own.slices(lot) for lot in range(len(own))]
        edges = np.concatenate([own.edges[:1], *(edges[1:] for edges, _ in slices)])
        counts = [len(costs) for _, costs in slices]
        sold = self.sold(
            firm, edges, np.repeat(own.mean_cost, counts), whole=len(own) == 1 and own.edges[-1] > 0
        )
        parts = np.split(sold, np.cumsum(counts)[:-1])
        cost = [costs @ part for (_, costs), part in zip(slices, parts, strict=True)]
        return np.array([part.sum(axis=0) for part in parts]), np.array(cost)

    def payment(self, firm: int, edges: Array, sold: Array) -> Array:
        """What each piece between `edges` is paid, by its bid, less its part in the price owed on contracts."""
        lifted = self.market.rule.lifted(edges, edges) - self.lots[firm].contracted
        return self.price * sold + (self.uplift(firm, edges, lifted) if lifted.any() else 0.0)

    def lot_profits(self, firm: int) -> Array:
        """By lot and bid."""
        sold, cost = self.lot_sales(firm)
        return self.payment(firm, self.lots[firm].edges, sold) - cost

    @cached_property
    def chance_to_run(self) -> Array:
        """At each price, the chance that a price taker's MW runs if it undercuts any tie."""
        return self.offered(self.below).chance(self.demand.before, self.demand.before)

    @cached_property
    def passing(self) -> Array:
        """By cell: its width, times the chance that the marginal price passes it."""
        return self.in_cells().chance(self.demand.after[:-1], self.demand.before[1:]) * np.diff(self.price)

    def average(self, firm: int, table: Array) -> float:
        """The firm's expected total of something that is given by lot and bid."""
        below, up_to = self.below[firm], self.up_to[firm]
        in_cells = (below[:, 1:] - up_to[:, :-1]) * (table[:, 1:] + table[:, :-1]) / 2
        return float(((up_to - below) * table).sum() + in_cells.sum())
