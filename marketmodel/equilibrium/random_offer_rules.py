"""The rules of random offer curves at one node. They also take pure ones in steps, more slowly than `CurveRules`."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from marketmodel.auction.offer_values import OfferValues
from marketmodel.auction.random_offers import Lots, RandomOffer, cost_samples, price_range, require_within
from marketmodel.auction.random_settlement import price_above, settle_random, situation
from marketmodel.auction.residual_demand import ResidualDemand
from marketmodel.auction.rounding import just_short, tie_break
from marketmodel.auction.settlement import Settlement
from marketmodel.auction.strategies import Player, Strategy, curve_of, require_legal, strategy_of
from marketmodel.equilibrium.rules import Deviation, Rules
from marketmodel.equilibrium.searches.scan import with_middles
from marketmodel.market import Array, Curve, Discrete, InputError, Market
from marketmodel.market.tolerances import ROUNDING, SLIVER

_LINES, _QUANTILES, _PIECES, _TAKER_COSTS = 500, 500, 60, 100
_NEAR_COST = np.geomspace(SLIVER, 0.01, 12)  # markups, as shares of the market's prices


class RandomOfferRules(Rules):
    """A strategic firm may deviate to any rising curve. A game that limits its bids overrides `best_offer`."""

    def __init__(self, market: Market, strategies: Sequence[Strategy], players: Sequence[Player]) -> None:
        super().__init__(market, players)
        alone = all(len(player.firms) == 1 for player in players)
        if (
            market.rule.rewards_truth
            or market.game.bids != "long-lived"
            or "contracted" in market.features
            or not alone
        ):
            raise InputError(
                "random offers are judged where they are long-lived, without Vickrey pricing, contracts or cartels; "
                "give the kind 'offer-curve'"
            )
        self.lots: dict[int, Lots] = {}
        self.bids: dict[int, RandomOffer] = {}
        self.takers: dict[int, Curve] = {}
        for player in players:
            firm, own = player.firms[0], strategies[player.firms[0]]
            with strategy_of(market.firms[firm].name):
                if player.price_taker:
                    require_legal(market, firm, own)
                    self.takers[firm] = (
                        curve_of(own).first(market.costs[firm].capacity).within(market.floor, market.cap)
                    )
                else:
                    self.lots[firm], self.bids[firm] = self.read_offer(firm, own)
        self.fringe = Curve.total(list(self.takers.values()))

    def read_offer(self, firm: int, strategy: Strategy) -> tuple[Lots, RandomOffer]:
        """A strategic firm's lots and their bids, if they are legal."""
        market, cost = self.market, self.market.costs[firm]
        offer = strategy if isinstance(strategy, RandomOffer) else RandomOffer.of_stairs(curve_of(strategy))
        tops = np.array([cost.capacity]) if offer.quantity is None else offer.quantity
        if tops[0] < 0 or tops[-1] > cost.capacity * (1 + SLIVER):
            raise InputError(f"its steps must end between 0 and the {cost.capacity:,.8g} MW that it owns")
        require_within(market, offer, market.cap)
        return Lots(cost, np.append(0.0, np.minimum(tops, cost.capacity))), offer

    def residual_demand(self, price: Array) -> ResidualDemand:
        return ResidualDemand(self.market, self.fringe, price)

    def values_at(self, price: Array) -> OfferValues:
        return OfferValues(self.residual_demand(price), self.lots, self.bids)

    def jumps(self) -> Array:
        """The prices at which a payoff can jump, and the ends of their range."""
        steps = self.fringe.price if self.fringe.capacity else np.zeros(0)
        return np.concatenate([steps, price_range(self.market), *(own.atoms for own in self.bids.values())])

    @cached_property
    def prices(self) -> Array:
        """The first grid. It follows the bids and the costs, so that a loose cap leaves it as fine."""
        market, jumps, demand = self.market, self.jumps(), self.market.demand
        bids = np.concatenate([own.price for own in self.bids.values()])
        low, high = min(jumps.min(), bids.min()), min(max(jumps.max(), bids.max()), market.cap)
        parts = [bids, jumps, jumps - tie_break(market, jumps), jumps + tie_break(market, jumps)]
        mixed = [own for own in self.bids.values() if not own.is_pure]
        parts += [own.quantile(np.linspace(0, 1, _QUANTILES // len(own.cdf))).ravel() for own in mixed]
        # Otherwise payoffs are straight between the jumps.
        if mixed or demand.slope or self.takers:
            parts.append(np.linspace(low, min(high, low + 2 * market.scale.price), _LINES))
            parts.append(low + (high - low) * np.geomspace(SLIVER, 1, _LINES // 2))
            parts += [
                np.add.outer(own.mean_cost, market.scale.price * _NEAR_COST).ravel()
                for own in self.lots.values()
            ]
        if (
            demand.slope
            and isinstance(demand.level, Discrete)
            and len(demand.level.atoms[0]) * len(self.lots) < 50
        ):
            sizes = np.array([own.edges[-1] for own in self.lots.values()])
            sums = np.concatenate([[0], sizes, sizes.sum() - sizes, [sizes.sum()]])
            parts.append(demand.willingness(demand.level.atoms[0][:, None], sums).ravel())
        price = np.unique(np.clip(np.concatenate(parts), low, high))
        return price if len(price) > 1 else np.append(low - market.scale.price, price)  # a grid needs a cell

    @cached_property
    def values(self) -> OfferValues:
        return self.values_at(with_middles(self.prices))

    def allowed(self, price: Array) -> Array:
        """Which of these prices may be bid."""
        return price >= self.market.floor

    def settle(self) -> Settlement:
        return settle_random(self.values, self.takers)

    def situation(self, player: Player) -> Hashable:
        return player if player.price_taker else situation(self.values, player.firms[0])

    def rounding(self, player: Player) -> float:
        return ROUNDING * self.market.scale.money

    def best_deviation(self, player: Player) -> Deviation:
        return self._each_alone(player) if player.price_taker else self.best_offer(player)

    def best_offer(self, player: Player) -> Deviation:
        """Halving the pieces at least halves what they lose, so the last step bounds the rest."""
        firm = player.firms[0]
        coarse, fine = (
            self.best_bids(player, partial(piece_profits, firm=firm, edges=self.pieces(firm, count)))
            for count in (_PIECES, 2 * _PIECES)
        )
        return replace(fine, gain=fine.gain + max(fine.gain - coarse.gain, 0.0))

    def best_bids(self, player: Player, profits: Callable[[OfferValues], Array]) -> Deviation:
        """The best rising bids for some pieces of the firm's MW, whose `profits` are by piece and price."""
        firm = player.firms[0]

        def gains(price: Array) -> Array:
            table = profits(values := self.values_at(price))
            # Its own profit comes from the same grid, whose error then cancels.
            table[0] -= values.average(firm, values.lot_profits(firm))
            return np.where(self.allowed(price), table, -np.inf)

        return self.search(player, gains, self.prices, bidding, pointwise=False)

    def pieces(self, firm: int, count: int = _PIECES) -> Array:
        cost = self.lots[firm].cost
        edges = [
            np.linspace(0, cost.capacity, count + 1),
            cost.quantity,
            self.lots[firm].edges,
            self.corners(firm),
        ]
        return np.unique(np.clip(np.concatenate(edges), 0, cost.capacity))

    def corners(self, firm: int) -> Array:
        """The firm's quantities at which a listed demand level is just met, and just missed."""
        demand = self.market.demand
        if not isinstance(demand.level, Discrete) or demand.slope:
            return np.array([])
        rivals = [ahead for ahead, _ in self.values.in_cells(firm)]
        used, levels = np.add.outer(rivals, np.unique(self.values.demand.after)[:20]), demand.level.atoms[0]
        corners = (levels[:, None] - used.ravel()).ravel() if used.size * len(levels) <= 400 else np.array([])
        return np.append(corners, corners - just_short(self.market, levels.max()))

    def _each_alone(self, player: Player) -> Deviation:
        cost = self.market.costs[player.firms[0]]
        position, size = cost_samples(cost, _TAKER_COSTS)
        costs = cost.price_at(position)
        if len(costs) == 0:
            return Deviation(0.0)
        if not self.market.rule.pays_bids:
            return Deviation(
                float(size @ price_above(self.values, costs)) - self.profit(player), bidding(costs)
            )

        def gains(price: Array) -> Array:
            table = (
                size[:, None] * np.maximum(price - costs[:, None], 0) * self.values_at(price).chance_to_run()
            )
            return table - self.profit(player) / len(table)

        return self.search(
            player, gains, self.prices, lambda at: bidding(np.maximum(at, costs)), pointwise=False
        )


def piece_profits(values: OfferValues, firm: int, edges: Array) -> Array:
    """By piece between `edges`, each of one marginal cost, and by bid."""
    lots = values.lots[firm]
    sold = values.sold(firm, edges, float(lots.mean_cost[0]))
    return (
        values.payment(firm, edges, sold) - lots.cost.price_at((edges[1:] + edges[:-1]) / 2)[:, None] * sold
    )


def bidding(bids: Array) -> str:
    if len(bids) > 6:
        return f"bidding {bids[0]:,.6g} for its first MW and {bids[-1]:,.6g} for its last"
    return f"bidding {' and '.join(f'{bid:,.10g}' for bid in bids)}"
