"""Mixed strategies from the barrier path: exact on ticks, and spread between the prices otherwise."""

import numpy as np

from formulations.step_bid.barrier import follow_path
from formulations.step_bid.grid_payoffs import Crowd, Duopoly
from formulations.step_bid.stage import Stage, duel, step_players
from marketmodel.auction.sharing import share_out
from marketmodel.auction.step_bids import StepBids, ticks
from marketmodel.auction.strategies import Strategy
from marketmodel.auction.verdict import judge
from marketmodel.formulation import Effort
from marketmodel.market import Array, Curve
from marketmodel.market.curve import interleave

_GRIDS, _CROWD_GRIDS = (100, 400, 1_600), (60, 150, 400)


def as_atoms(stage: Stage, firm: int, price: Array, mass: Array) -> StepBids:
    mass = np.where(mass > 1e-13, mass, 0.0)
    used = mass.any(axis=0)
    up_to = np.cumsum(mass[:, used], axis=1)
    up_to = np.minimum.accumulate(up_to / up_to[:, -1:], axis=0)
    cdf = np.array([interleave(np.append(0.0, row[:-1]), row) for row in up_to])
    return stage.lots[firm].bids(np.repeat(price[used], 2), cdf, stage.rules)


def on_ticks(stage: Stage, effort: Effort) -> dict[int, StepBids]:
    assert stage.rules.tick
    price = ticks(stage.market, stage.rules.tick)
    masses = follow_path(Duopoly(duel(stage, price)), effort, 1e-10)
    return {firm: as_atoms(stage, firm, price, mass) for firm, mass in zip(stage.lots, masses, strict=True)}


def _spread(stage: Stage, firm: int, price: Array, mass: Array) -> StepBids:
    """On the grid, a bid is behind half the mass at its own price. So that half is spread below it."""
    padded = np.pad(mass, ((0, 0), (2, 2)))
    around = sum(padded[:, shift : shift + len(price)] for shift in (0, 1, 3, 4))
    atom = (mass > 3 * around) & (mass > 1e-3)
    up_to = np.cumsum(mass, axis=1)
    left, right = up_to - np.where(atom, mass, mass / 2), up_to - np.where(atom, 0, mass / 2)
    left[:, -1] = np.where(atom[:, -1], left[:, -1], 1.0)
    left[:, 0], right[:, -1] = 0.0, 1.0
    cdf = np.minimum.accumulate(
        np.maximum.accumulate([interleave(a, b) for a, b in zip(left, right, strict=True)], axis=1), axis=0
    )
    kept = interleave(np.ones(len(price), dtype=bool), (right > left).any(axis=0))
    return stage.lots[firm].bids(np.repeat(price, 2)[kept], np.clip(cdf[:, kept], 0, 1), stage.rules)


def _on_grid(stage: Stage, price: Array, effort: Effort) -> tuple[list[Strategy], Array]:
    """The strategies, and the mass at each price by lot."""
    if stage.is_duel:
        masses = follow_path(Duopoly(duel(stage, price, spread=True)), effort, 1e-7)
    else:
        masses = follow_path(crowd := Crowd(stage, price), effort, 1e-4)
        if len(crowd.class_size):
            added = crowd.class_size @ np.vstack(masses[len(stage.lots) :])
            offer = Curve.through(
                np.concatenate([[0], (np.cumsum(added) - added / 2)[1:-1], [added.sum()]]), price
            )
            stage = stage.facing(
                dict(zip(stage.offers, share_out(stage.market, list(stage.offers), offer), strict=True))
            )
    bids = {firm: _spread(stage, firm, price, mass) for firm, mass in zip(stage.lots, masses, strict=False)}
    return stage.profile(bids), np.vstack(masses)


def by_refinement(stage: Stage, effort: Effort) -> list[Strategy]:
    """Solve on a few prices, then again with more of them where the bids are, while regret is too high."""
    market = stage.market
    grids = (market.game.grid,) if market.game.grid else _GRIDS if stage.is_duel else _CROWD_GRIDS
    price = stage.prices(grids[0])
    best: tuple[float, list[Strategy]] = (np.inf, [])
    for count in [*grids[1:], 0]:
        # The top of the grid holds mass that belongs just below it, so its cells shrink towards there.
        price = np.unique(np.append(price, price[-1] - (price[-1] - price[-2]) * 0.6 ** np.arange(1, 8)))
        strategies, masses = _on_grid(stage, price, effort)
        regret = judge(market, strategies, step_players(market, stage.rules)).regret
        effort.progress(f"{len(price)} prices: regret {regret:.3%}")
        best = min(best, (regret, strategies), key=lambda pair: pair[0])
        if regret <= market.game.tolerance or not count or effort.remaining == 0:
            break
        used = np.convolve(masses.mean(axis=0), np.ones(5) / 5, "same")
        measure = np.cumsum(np.sqrt(used) + 0.1 * np.sqrt(used).mean())
        finer = np.interp(np.linspace(measure[0], measure[-1], count), measure, price)
        price = np.unique(np.concatenate([finer, stage.prices(2)]))
    return best[1]
