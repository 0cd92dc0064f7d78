"""Capacities by best replies."""

import numpy as np

from marketmodel.equilibrium.formulation import Effort
from marketmodel.market import Array, Market
from marketmodel.market.tolerances import AGREEMENT, LEAST_STAKE, SLIVER

from .profits import corners, largest_capacity, own_profit, stage_profits

_ENOUGH = 1e-5  # of a firm's profit: a gain that ends the search


def _reply(market: Market, firm: int, rival: float, points: int) -> tuple[float, float]:
    """The best of a scan that then closes in, and its profit."""
    top = largest_capacity(market)
    trial, step = (
        np.unique(np.append(np.linspace(0, top, points), corners(market, rival))),
        top / (points - 1),
    )
    for _ in range(5):
        profit = own_profit(market, firm, trial, rival)
        best = float(trial[profit.argmax()])
        trial, step = np.maximum(np.append(best, best + step * np.linspace(-1, 1, 20)), 0), step / 9
    return best, float(profit.max())


def best_replies(market: Market, effort: Effort) -> Array:
    """With the first firm leading, then the second, then both from equal sizes."""
    top, ends = largest_capacity(market), list[tuple[float, bool, int, Array]]()
    for start, order in [
        ((top, 0.0), (1, 0)),
        ((0.0, 0.0), (0, 1)),
        ((0.0, 0.0), (1, 0)),
        ((top / 3, top / 3), (0, 1)),
    ]:
        built = np.array(start)
        for _ in range(40):
            last = built.copy()
            for firm in order:
                built[firm] = _reply(market, firm, built[1 - firm], 101)[0]
            if np.abs(built - last).max() < SLIVER * top or effort.remaining == 0:
                break
        effort.progress(f"best replies rest at {built[0]:,.5g} and {built[1]:,.5g} MW")
        best = np.array([_reply(market, firm, built[1 - firm], 201)[1] for firm in (0, 1)])
        gain = (best - stage_profits(market, *built)[:, 0]) / np.maximum(
            best, LEAST_STAKE * market.scale.money / 10
        )
        ends.append(
            (max(float(gain.max()), _ENOUGH), bool(built[0] < built[1] - AGREEMENT * top), len(ends), built)
        )
        if ends[-1][:2] == (_ENOUGH, False) or effort.remaining == 0:
            break
    return min(ends)[-1]
