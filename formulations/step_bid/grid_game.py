"""Mixed strategies from the barrier path: exact on ticks, and spread between the prices otherwise."""

from collections.abc import Iterator

import numpy as np

from marketmodel.auction.random_offers import RandomOffer
from marketmodel.auction.strategies import Strategy
from marketmodel.equilibrium.formulation import Effort
from marketmodel.market import Array
from marketmodel.market.curve import interleave
from marketmodel.market.tolerances import COARSE, LAST_DIGITS, SOLVER_NOISE, TIE_BREAK

from .auction import StepAuction, duel
from .barrier import follow_path
from .grid_payoffs import Duopoly
from .rules import on_lots, ticks

_GRIDS = (100, 400, 1_600)


def as_atoms(auction: StepAuction, firm: int, price: Array, mass: Array) -> RandomOffer:
    mass = np.where(mass > LAST_DIGITS, mass, 0.0)
    used = mass.any(axis=0)
    up_to = np.cumsum(mass[:, used], axis=1)
    up_to = np.minimum.accumulate(up_to / up_to[:, -1:], axis=0)
    cdf = np.array([interleave(np.append(0.0, row[:-1]), row) for row in up_to])
    return on_lots(auction.lots[firm], RandomOffer(np.repeat(price[used], 2), cdf))


def on_ticks(auction: StepAuction, effort: Effort) -> dict[int, RandomOffer]:
    assert auction.options.tick
    price = ticks(auction.market, auction.options.tick)
    masses = follow_path(Duopoly(duel(auction, price)), effort, TIE_BREAK)
    return {
        firm: as_atoms(auction, firm, price, mass) for firm, mass in zip(auction.lots, masses, strict=True)
    }


def _spread(auction: StepAuction, firm: int, price: Array, mass: Array) -> RandomOffer:
    """On the grid, a bid is behind half the mass at its own price. So that half is spread below it."""
    padded = np.pad(mass, ((0, 0), (2, 2)))
    around = sum(padded[:, shift : shift + len(price)] for shift in (0, 1, 3, 4))
    atom = (mass > 3 * around) & (mass > COARSE)
    up_to = np.cumsum(mass, axis=1)
    left, right = up_to - np.where(atom, mass, mass / 2), up_to - np.where(atom, 0, mass / 2)
    left[:, -1] = np.where(atom[:, -1], left[:, -1], 1.0)
    left[:, 0], right[:, -1] = 0.0, 1.0
    cdf = np.minimum.accumulate(
        np.maximum.accumulate([interleave(a, b) for a, b in zip(left, right, strict=True)], axis=1), axis=0
    )
    kept = interleave(np.ones(len(price), dtype=bool), (right > left).any(axis=0))
    return on_lots(auction.lots[firm], RandomOffer(np.repeat(price, 2)[kept], np.clip(cdf[:, kept], 0, 1)))


def by_refinement(auction: StepAuction, effort: Effort) -> Iterator[list[Strategy]]:
    """Two firms' bids on a few prices, and then on more and more of them where the bids are."""
    grids = (auction.market.game.grid,) if auction.market.game.grid else _GRIDS
    price = auction.prices(grids[0])
    for count in [*grids[1:], 0]:
        # The top of the grid holds mass that belongs just below it, so its cells shrink towards there.
        price = np.unique(np.append(price, price[-1] - (price[-1] - price[-2]) * 0.6 ** np.arange(1, 8)))
        effort.progress(f"{len(price)} prices")
        masses = follow_path(Duopoly(duel(auction, price, spread=True)), effort, SOLVER_NOISE)
        pairs = zip(auction.lots, masses, strict=True)
        yield auction.profile({firm: _spread(auction, firm, price, mass) for firm, mass in pairs})
        if effort.remaining == 0:
            break
        used = np.convolve(np.vstack(masses).mean(axis=0), np.ones(5) / 5, "same")
        measure = np.cumsum(np.sqrt(used) + 0.1 * np.sqrt(used).mean())
        finer = np.interp(np.linspace(measure[0], measure[-1], count), measure, price)
        price = np.unique(np.concatenate([finer, auction.prices(2)]))
