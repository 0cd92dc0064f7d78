"""The evaluator of offer curves: what a lot earns at every price, against rivals who may bid at random.

A lot from position a to b, bid at p, sells X(l + b) - X(l + a), where X(x) = E min(level, x) and l is the
level used up ahead of it. Under uniform pricing it also earns b W(b) - a W(a), where W(q) integrates,
from p upward, the chance that the price passes each point while the firm offers q.
In a tie, strategic bids go before those of price takers.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from marketmodel.auction.random_offers import Lots, RandomOffer
from marketmodel.auction.residual_demand import ResidualDemand
from marketmodel.auction.rounding import residue
from marketmodel.market import Array, InputError
from marketmodel.market.curve import from_above
from marketmodel.market.tolerances import ROUNDING

Scenarios = dict[tuple[float, float], Array]  # rivals' MW ahead and sharing a tie, to their chance by price
_MOST_SCENARIOS = 2_000


class OfferValues:
    """What each firm's MW would sell and earn against the others' `bids`, at each price of a grid."""

    def __init__(
        self, demand: ResidualDemand, lots: Mapping[int, Lots], bids: Mapping[int, RandomOffer]
    ) -> None:
        self.demand, self.lots, self.bids = demand, lots, bids
        self.market, self.price = demand.market, demand.price
        self.below = {firm: own.at(self.price, "left") for firm, own in bids.items()}
        self.up_to = {firm: own.at(self.price) for firm, own in bids.items()}
        # Shared ties depend on the size of the whole bid, so with several lots they are drawn instead.
        self._pro_rata = self.market.game.ties != "random" and all(len(own) == 1 for own in lots.values())

    def _combine(self, options: Sequence[Scenarios], size: int) -> Scenarios:
        states: Scenarios = {(0.0, 0.0): np.ones(size)}
        for rival in options:
            joined: Scenarios = defaultdict(lambda: np.zeros(size))
            for (ahead, tied), chance in states.items():
                for (more, also), odds in rival.items():
                    joined[ahead + more, tied + also] += chance * odds
            states = {key: chance for key, chance in joined.items() if chance.any()}
            if len(states) > _MOST_SCENARIOS:
                raise InputError(
                    "too many unequal firms bid at random to judge exactly; make small ones price takers"
                )
        return states

    def _ahead(self, firm: int, reached: Array) -> Scenarios:
        """`reached` is, by lot, the chance that the firm's lots up to that one are ahead."""
        chances = -np.diff(reached, axis=0, prepend=1.0, append=0.0)
        options: Scenarios = defaultdict(lambda: np.zeros(reached.shape[1]))
        for top, chance in zip(self.lots[firm].edges.tolist(), chances, strict=True):
            options[top, 0.0] += chance
        return options

    def offered(self, cdfs: Mapping[int, Array], without: int | None = None) -> Scenarios:
        size = next(iter(cdfs.values())).shape[1]
        return self._combine([self._ahead(firm, cdf) for firm, cdf in cdfs.items() if firm != without], size)

    def in_cells(self, without: int | None = None) -> Scenarios:
        return self.offered(
            {f: (self.up_to[f][:, :-1] + self.below[f][:, 1:]) / 2 for f in self.bids}, without
        )

    def _at_bid(self, firm: int, rank: float, may_share: bool) -> Scenarios:
        """Who is ahead of a lot whose cost is `rank`. A random order is an integral over the firm's place."""
        cheapest = self.market.game.ties == "cheapest-first"
        rivals = [rival for rival in self.bids if rival != firm]
        shares = may_share and self._pro_rata
        places, weights = np.polynomial.legendre.leggauss(1 if shares else len(rivals) // 2 + 1)
        total: Scenarios = defaultdict(lambda: np.zeros(len(self.price)))
        for place, weight in zip((places + 1) / 2, weights / 2, strict=True):
            options = []
            for rival in rivals:
                atom, costs = self.up_to[rival] - self.below[rival], self.lots[rival].mean_cost
                equal = np.isclose(costs, rank, rtol=ROUNDING, atol=0) | (not cheapest)
                first = np.where(equal, 0.0 if shares else place, costs < rank)
                options.append(self._ahead(rival, self.below[rival] + first[:, None] * atom))
                if shares and equal[0]:
                    options[-1][0.0, 0.0] -= atom[0]
                    options[-1][0.0, float(self.lots[rival].edges[-1])] += atom[0]
            for key, chance in self._combine(options, len(self.price)).items():
                total[key] += weight * chance
        return total

    def sold(self, firm: int, edges: Array, rank: float, *, whole: bool = False) -> Array:
        """Expected MW of each piece between `edges`, by its bid. `whole` says that they are the firm's one bid."""
        sold = np.zeros((*np.diff(edges, axis=0).shape, len(self.price)))
        for (ahead, tied), chance in self._at_bid(firm, rank, whole).items():
            stretch = 1 + tied / edges[-1] if tied else 1.0
            sold += chance * np.diff(self.demand.taken(firm, ahead, edges, stretch), axis=0)
        return sold

    def uplift(self, firm: int, edges: Array) -> Array:
        """What uniform pricing pays each piece beyond its bid, by that bid."""
        cells = sum(
            chance * self.demand.passing(ahead, edges, firm)
            for (ahead, _), chance in self.in_cells(firm).items()
        )
        return np.diff(edges[..., None] * from_above(np.asarray(cells)), axis=0)

    def lot_sales(self, firm: int, lot: int) -> tuple[Array, Array]:
        """A lot's expected MW sold and their cost, by its bid."""
        own = self.lots[firm]
        edges, costs = own.slices(lot)
        sold = self.sold(firm, edges, float(own.mean_cost[lot]), whole=len(own) == 1 and edges[-1] > 0)
        return sold.sum(axis=0), costs @ sold

    def payment(self, firm: int, edges: Array, sold: Array) -> Array:
        """What each piece between `edges` is paid, by its bid."""
        as_bid = self.price * sold
        return as_bid if self.market.rule.pays_bids else as_bid + self.uplift(firm, edges)

    def lot_profits(self, firm: int) -> Array:
        """By lot and bid."""
        lots = self.lots[firm]
        sold, cost = np.stack([self.lot_sales(firm, lot) for lot in range(len(lots))], axis=1)
        return self.payment(firm, lots.edges, sold) - cost

    def chance_to_run(self) -> Array:
        """At each price, the chance that a price taker's MW runs if it undercuts any tie."""
        runs = np.zeros(len(self.price))
        for (ahead, _), chance in self.offered(self.below).items():
            used = self.demand.before + ahead
            runs += chance * self.market.demand.level.survival(used + residue(self.market, used))
        return runs

    def mean_price_above(self) -> Array:
        """At each price, by how much the marginal price is expected to exceed it."""
        cells = sum(chance * self.demand.passing(ahead) for (ahead, _), chance in self.in_cells().items())
        return from_above(np.asarray(cells))

    def average(self, firm: int, table: Array) -> float:
        """The firm's expected total of something that is given by lot and bid."""
        below, up_to = self.below[firm], self.up_to[firm]
        in_cells = (below[:, 1:] - up_to[:, :-1]) * (table[:, 1:] + table[:, :-1]) / 2
        return float(((up_to - below) * table).sum() + in_cells.sum())
