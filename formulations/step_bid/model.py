"""Two firms with one bid each, as MILP blocks for HiGHS. Payoffs are linear in the rival's distribution."""

import numpy as np
import pyomo.environ as pyo

from marketmodel.auction.random_offers import RandomOffer, price_range
from marketmodel.auction.rounding import tie_break
from marketmodel.equilibrium.formulation import Proposal
from marketmodel.market import Array, InputError, Market
from marketmodel.market.curve import from_above
from marketmodel.market.tolerances import COARSE, NEGLIGIBLE, ROUNDING, SLIVER
from marketmodel.solvers.expressions import Term

from ..shared.curves.plant import values
from ..shared.short_lived import build_by_level, read_by_level
from . import indifference, pure
from .auction import Duopolist, StepAuction, duel
from .grid_game import as_atoms
from .rules import ticks
from .solving import listed_pure

_CELLS = 300


def build(block: pyo.Block, market: Market) -> None:
    build_by_level(block, market, _build)


def read(block: pyo.Block, market: Market) -> Proposal:
    return read_by_level(block, market, _read)


def _read(block: pyo.Block, market: Market) -> Proposal:
    auction = StepAuction.of(market)
    return Proposal(
        auction.profile(_bids(block, auction)), details={"pure_equilibria": listed_pure(auction)[1]}
    )


def _build(block: pyo.Block, market: Market) -> None:
    auction = StepAuction.of(market)
    if len(auction.lots) != 2 or not auction.one_bid_each:
        raise InputError(
            "method: the Pyomo model of this game has two strategic firms with one bid each; use auto"
        )
    block.firms = pyo.RangeSet(0, 1)
    if auction.options.tick:
        _finite_game(block, auction, ticks(auction.market, auction.options.tick), mixing=True)
    elif pure.search(auction)[0]:
        _finite_game(block, auction, _focal_prices(auction), mixing=False)
    else:
        _continuous_mixing(block, auction)


def _focal_prices(auction: StepAuction) -> Array:
    """Where a pure bid or its best deviation can lie: at or just under a cost, a step, or a firm's best price."""
    fine = auction.prices(4_000)
    marks = [
        np.array(price_range(auction.market)),
        auction.fringe.price,
        *(own.mean_cost for own in auction.lots.values()),
    ]
    for side in duel(auction, fine):
        marks.append(fine[(side.profit[0] + from_above(side.uplift[0])[:, :-1]).argmax(axis=1)])
    price = np.concatenate(marks)
    return np.unique(
        np.clip(
            np.concatenate([price, price - tie_break(auction.market, price)]), *price_range(auction.market)
        )
    )


def _scaled(auction: StepAuction, price: Array) -> list[Duopolist]:
    money = auction.market.scale.money
    return [
        Duopolist(s.profit / money, s.uplift / money, s.tie / money, s.first) for s in duel(auction, price)
    ]


def _finite_game(block: pyo.Block, auction: StepAuction, price: Array, mixing: bool) -> None:
    """payoff[firm, bid] <= value[firm], with equality wherever the bid is `used`.

    Running sums keep the rows sparse. The goal is total profit, which stands for what consumers pay.
    """
    sides, last = _scaled(auction, price), len(price) - 1
    block.grid, block.bids = price, pyo.RangeSet(0, last)
    block.used = pyo.Var(
        block.firms, block.bids, domain=pyo.Binary, bounds=lambda _, i, k: (0, int(k >= sides[i].first[0]))
    )
    block.probability = pyo.Var(block.firms, block.bids, bounds=(0, 1))
    block.cdf = pyo.Var(block.firms, block.bids, bounds=(0, 1))
    block.uplift = pyo.Var(block.firms, block.bids)
    ends = [side.profit[0] + from_above(side.uplift[0])[:, :-1] for side in sides]  # surely low, surely high
    block.value = pyo.Var(block.firms, bounds=lambda _, i: (float(ends[i][1].max()), float(ends[i].max())))

    def accumulates(b: pyo.Block, i: int, k: int) -> Term:
        return b.cdf[i, k] == b.probability[i, k] + (b.cdf[i, k - 1] if k else 0)

    def lifts(b: pyo.Block, i: int, k: int) -> Term:
        alone, both = sides[i].uplift[0, :, k].tolist()
        return b.uplift[i, k] == alone + (both - alone) * b.cdf[1 - i, k] + (
            b.uplift[i, k + 1] if k < last else 0
        )

    def payoff(b: pyo.Block, i: int, k: int) -> Term:
        low, high = sides[i].profit[0, :, k].tolist()
        undercut = (high - low) * b.cdf[1 - i, k - 1] if k else 0
        return low + undercut + float(sides[i].tie[0, 0, k]) * b.probability[1 - i, k] + b.uplift[i, k]

    def best_if_used(b: pyo.Block, i: int, k: int) -> Term:
        most = b.value[i].ub - float(ends[i][:, k].min())
        return b.value[i] - b.payoff[i, k] <= most * (1 - b.used[i, k])

    block.accumulates = pyo.Constraint(block.firms, block.bids, rule=accumulates)
    block.sums_to_one = pyo.Constraint(block.firms, rule=lambda b, i: b.cdf[i, last] == 1)
    block.lifts = pyo.Constraint(block.firms, block.bids, rule=lifts)
    block.payoff = pyo.Expression(block.firms, block.bids, rule=payoff)
    block.no_better_bid = pyo.Constraint(
        block.firms, block.bids, rule=lambda b, i, k: b.payoff[i, k] <= b.value[i]
    )
    block.best_if_used = pyo.Constraint(block.firms, block.bids, rule=best_if_used)
    block.only_if_used = pyo.Constraint(
        block.firms, block.bids, rule=lambda b, i, k: b.probability[i, k] <= b.used[i, k]
    )
    if not mixing:
        block.one_bid = pyo.Constraint(block.firms, rule=lambda b, i: sum(b.used[i, :]) == 1)
    block.goal = pyo.Expression(
        expr=(1 if auction.options.selection == "least-competitive" else -1) * sum(block.value.values())
    )


def _continuous_mixing(block: pyo.Block, auction: StepAuction) -> None:
    """Within the support each payoff is level; `below` is the share of a cell that lies under the support.

    The support starts as low as distribution functions of at most 1 allow.
    """
    top = indifference.support(auction, 100)[1]
    low = max(float(own.mean_cost[0]) for own in auction.lots.values())
    price = auction.prices(auction.market.game.grid or _CELLS, min(max(low, auction.market.floor), top), top)
    sides, last = _scaled(auction, price), len(price) - 1
    block.grid, block.bids, block.cells = price, pyo.RangeSet(0, last), pyo.RangeSet(0, last - 1)
    block.cdf = pyo.Var(block.firms, block.bids, bounds=lambda _, i, k: (0, int(k > 0)))
    block.below = pyo.Var(block.cells, bounds=(0, 1))
    block.wholly_below = pyo.Var(block.cells, domain=pyo.Binary)

    def level(b: pyo.Block, i: int, k: int) -> Term:
        (low, high), (alone, both) = sides[i].profit[0, :, k : k + 2], sides[i].uplift[0, :, k]
        rise, lost = low[1] - low[0] - alone, low - high
        before, after = b.cdf[1 - i, k], b.cdf[1 - i, k + 1]
        change = rise - lost[1] * after + lost[0] * before - (both - alone) * (before + after) / 2
        return (change - rise * b.below[k]) / max(abs(rise), lost[1] * COARSE, ROUNDING) == 0

    block.payoff_is_level = pyo.Constraint(block.firms, block.cells, rule=level)
    block.fills_upward = pyo.ConstraintList()
    for k in block.cells:
        block.fills_upward.add(block.wholly_below[k] <= block.below[k])
        if k:
            block.fills_upward.add(block.below[k] <= block.wholly_below[k - 1])
    block.goal = pyo.Expression(expr=-sum(block.below.values()))


def _bids(block: pyo.Block, auction: StepAuction) -> dict[int, RandomOffer]:
    price = block.grid
    if block.component("probability") is not None:
        masses = values(block.probability).reshape(2, 1, -1)
        return {
            f: as_atoms(auction, f, price, m * (m > 10 * NEGLIGIBLE))
            for f, m in zip(auction.lots, masses, strict=True)
        }
    cdfs = values(block.cdf).reshape(2, -1)
    cdfs[cdfs[:, -1] > 1 - SLIVER, -1] = 1.0
    start = float(np.interp(values(block.below).sum(), np.arange(len(price)), price))
    inside = price > start
    grid = np.append(start, price[inside])
    return {
        f: indifference.distribution(grid, np.append(0.0, cdf[inside]))
        for f, cdf in zip(auction.lots, cdfs, strict=True)
    }
