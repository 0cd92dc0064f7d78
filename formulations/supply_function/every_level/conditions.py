"""The conditions of an equilibrium in supply functions under uniform pricing, on a grid of prices.

Firm i offers s(p) MW at the price p or less, has the marginal cost c(s), and has sold x MW forward. Let R(p) be the
rate at which its residual demand falls with the price: the slopes of the rivals' supply, of the price takers' supply
and of demand, added up. Where the market clears at p, one more MW gains the firm (Klemperer and Meyer 1989)

    gain(p) = (p - c(s)) R(p) - (s - x),

up to a positive factor. So its curve has gain(p) = 0 wherever it rises. Supply cannot fall with the price, and over
a stretch where it stands still only the weighted sum of the gains is zero. With `ironing` for the multiplier on each
rise in supply, the conditions at the prices p[k] are

    weight[k] * gain[k] = ironing[k + 1] - ironing[k]
    0 <= s[k] - s[k - 1]   complements   ironing[k] >= 0,

where s is 0 below the first price and the firm's capacity above the last. Slopes are central differences.

The true weight is the density of demand at the level that clears at p[k]. Demand that is nearly known makes most
weights zero, and leaves most of each curve free. The `every-level` equilibrium adds a *tremble*, a small density that
every level keeps, so the conditions hold up to full capacity (Holmberg 2008). With 1 / markup as the weight, the
problem is monotone wherever supply exceeds contracts. It then has one solution, which is where a search starts.

Curves may instead stop at an *end*, where together they must offer Q MW. The rivals' supply beyond the last price is
then set to Q less the firm's own, so the last gain holds the term (Q - total supply) times a markup. It is positive
while the total is short of Q and negative beyond, which keeps the total there.

A `supply` array runs over prices and then firms. Rises and multipliers have one more row.
"""

import numpy as np

from marketmodel.market import Array, Curve
from marketmodel.market.tolerances import EPSILON, NEGLIGIBLE, SLIVER

from .oligopoly import Oligopoly

# A smoothed cost is a blend of its means over windows of these half-widths, in multiples of the blur. The wider ones
# let Newton's method see a step before it reaches it.
_WINDOWS, _WINDOW_SHARES = np.array([[1.0], [2.5], [6.0]]), np.array([0.45, 0.4, 0.15])
# Of the market's MW: the least range over which the density of demand is averaged, so that a known level has one.
_DEMAND_BLUR = 0.005


class PriceGrid:
    """Each price stands for a cell that reaches halfway to its neighbours, and has that cell's `width`."""

    def __init__(self, oligopoly: Oligopoly, price: Array) -> None:
        self.oligopoly, self.price = oligopoly, price
        borders = np.concatenate([price[:1], (price[1:] + price[:-1]) / 2, price[-1:]])
        self.width = np.diff(borders)
        # At a border, the price takers count with their mean supply between the two prices, which is the slope of
        # their surplus. Each of their steps is thus shared between its two nearest prices.
        takers = oligopoly.takers
        offered = takers.offered(price)
        mean_offered = np.diff(price * offered - takers.area(offered)) / np.diff(price)
        at_borders = np.concatenate([takers.offered(price[:1], "left"), mean_offered, offered[-1:]])
        # The demand level that clears at each border if the strategic firms offer nothing.
        self._level = oligopoly.market.demand.level_for(at_borders, borders)
        self.outside_rise = np.diff(self._level)
        end = oligopoly.end
        self.last_total = oligopoly.capacity.sum() if end is None else end.level - self._level[-1]

    def straight_lines(self) -> Array:
        """A supply that rises evenly from nothing to capacity."""
        return np.linspace(0, 1, len(self.price) + 2)[1:-1, None] * self.oligopoly.capacity

    def rises(self, supply: Array) -> Array:
        """None is zero, although rounding can make a tiny one so."""
        capacity = self.oligopoly.capacity
        return np.maximum(np.diff(supply, axis=0, prepend=0.0, append=capacity[None]), EPSILON * capacity)

    def residual_fall(self, supply: Array) -> Array:
        """By how many MW each firm's residual demand falls across each cell. `supply` may hold Pyomo variables.

        Beyond the last price, the rivals offer all that the firm does not of `last_total`. Where that is their
        capacity, MW kept for the cap invite undercutting, so at most one firm keeps any. Where the curves have an
        end, the same term holds their sum to it.
        """
        rivals = supply.sum(axis=1, keepdims=True) - supply
        own_last = self.oligopoly.capacity if self.oligopoly.end is None else supply[-1]
        padded = np.vstack([0 * self.oligopoly.capacity, rivals, self.last_total - own_last])
        return self.oligopoly.response * (padded[2:] - padded[:-2]) / 2 + self.outside_rise[:, None]

    def markup(self, cost: Array) -> Array:
        """Where the curves have an end, the last price only enforces it, which a markup near 0 would undo."""
        markup = self.price[:, None] - cost
        if self.oligopoly.end:
            markup[-1] = self.price[-1] - self.oligopoly.lowest_cost
        return markup

    def gain(self, supply: Array, markup: Array, residual_fall: Array) -> Array:
        """The gain from one more MW, times the cell's width."""
        return markup * residual_fall - self.width[:, None] * (supply - self.oligopoly.contracted)

    def true_weight(self, supply: Array, tremble: float, first_weight: Array) -> Array:
        """The density of demand and the tremble, scaled to each firm's `first_weight` where demand is likely."""
        total = supply.sum(axis=1)
        borders = self._level + np.concatenate([total[:1], (total[1:] + total[:-1]) / 2, total[-1:]])
        market, level = self.oligopoly.market, (borders[1:] + borders[:-1]) / 2
        reach = np.maximum(np.diff(borders), _DEMAND_BLUR * market.scale.quantity)
        served = market.demand.level.capped_mean  # whose second derivative is minus the density
        chance = (2 * served(level) - served(level - reach) - served(level + reach)) / reach
        density = np.where(chance > NEGLIGIBLE, chance / reach, 0.0)
        weight = (density / (density.max() or 1.0) + tremble)[:, None]
        # A factor on one firm's weights changes no solution, but it does change what the barrier is worth. It is
        # the geometric mean of first_weight / weight over the likely prices, so the barrier keeps its effect there.
        return weight * np.exp((weight * np.log(first_weight / weight)).sum(axis=0) / weight.sum())

    def offers(self, supply: Array) -> list[Curve]:
        return [Curve.through(offered, self.price) for offered in supply.T]

    def supply_of(self, offers: list[Curve]) -> Array:
        """These offers on this grid, with a hundredth of straight lines so that every rise is positive."""
        offered = np.transpose([offer.offered(self.price) for offer in offers])
        return 0.99 * offered + 0.01 * self.straight_lines()


class SmoothCosts:
    """The firms' marginal costs, with each step spread over a `blur`, which is a share of the firm's capacity."""

    def __init__(self, oligopoly: Oligopoly, blur: float) -> None:
        # The firms' tables are laid end to end, so that one search reads them all.
        self._offset = np.append(0.0, np.cumsum(2 * oligopoly.capacity))[:-1]
        knots, costs = [], []
        for firm, offset in zip(oligopoly.firms, self._offset, strict=True):
            cost, capacity = firm.cost, firm.cost.capacity
            reach = blur * min(capacity, oligopoly.market.scale.quantity) * _WINDOWS
            turns = np.unique((cost.quantity + np.vstack([-reach, reach])).clip(0, capacity))
            turns = turns[np.append(True, np.diff(turns) > NEGLIGIBLE * oligopoly.capacity.sum())]
            # A window narrows towards the ends of the curve, which leaves a straight cost as it is.
            reach = np.clip(np.minimum(turns, capacity - turns), SLIVER * reach, reach)
            knots.append(turns + offset)
            costs.append(
                _WINDOW_SHARES @ ((cost.area(turns + reach) - cost.area(turns - reach)) / (2 * reach))
            )
        self._knots, self._costs = np.concatenate(knots), np.concatenate(costs)
        self._slopes = np.append(np.maximum(np.diff(self._costs) / np.diff(self._knots), 0), 0.0)

    def at(self, supply: Array) -> tuple[Array, Array]:
        """The marginal cost, and its slope."""
        position = supply + self._offset
        piece = np.searchsorted(self._knots, position, "right") - 1
        slope = self._slopes[piece]
        return self._costs[piece] + slope * (position - self._knots[piece]), slope
