"""Reading a firm's strategy as bids on its lots, and refusing those that the rules forbid."""

import numpy as np

from marketmodel.auction.step_bids import Lots, StepBids, StepRules, ticks
from marketmodel.auction.strategies import Strategy, shade
from marketmodel.market import Curve, InputError, Market


def as_step_bids(market: Market, firm: int, rules: StepRules, strategy: Strategy) -> tuple[Lots, StepBids]:
    full = Lots.of(market, firm, rules)
    if not isinstance(strategy, Curve | StepBids):
        raise InputError("this game takes the kinds 'mixed', 'mixed-steps' and a stepped 'offer-curve'")
    lots = full
    if rules.max_markup is not None:
        if isinstance(strategy, Curve):
            base = float(strategy.offered(full.ceiling[0] + shade(market, full.ceiling[0])))
        else:
            base = float(full.edges[1] if strategy.quantity is None else strategy.quantity[0])
        if base > full.edges[1] * (1 + 1e-9):
            raise InputError(
                f"it offers {base:,.8g} MW of base plant and owns {full.edges[1]:,.8g}; offer no more"
            )
        lots = Lots.of(market, firm, rules, base)
    bids = _from_curve(lots, rules, strategy) if isinstance(strategy, Curve) else strategy
    tops = lots.edges[-1:] if bids.quantity is None else bids.quantity
    if len(tops) != len(lots) or not np.allclose(tops, lots.edges[1:], rtol=1e-6):
        raise InputError(f"its steps must end at {', '.join(f'{top:,.8g}' for top in lots.edges[1:])} MW")
    lowest, highest = bids.quantile([1e-15, 1 - 1e-15]).T
    if lowest.min() < market.floor or (highest > lots.ceiling + shade(market, lots.ceiling)).any():
        raise InputError(
            "it bids below the price floor, or above the cap or the limit on markups; keep within them"
        )
    if rules.tick:
        legal = ticks(market, rules.tick)
        moved = np.rint(bids.price / rules.tick) * rules.tick
        spreads = (np.diff(bids.cdf) > 0).any(axis=0) & (np.diff(moved) > 0)
        if spreads.any() or not np.allclose(
            bids.atoms, np.rint(bids.atoms / rules.tick) * rules.tick, rtol=1e-9, atol=0
        ):
            raise InputError(f"it bids between ticks; give only multiples of {rules.tick:g}, each as an atom")
        near = legal[np.clip(np.rint((moved - legal[0]) / rules.tick).astype(int), 0, len(legal) - 1)]
        bids = StepBids(np.where(np.abs(near - moved) < rules.tick / 2, near, moved), bids.cdf, bids.quantity)
    return lots, bids


def _from_curve(lots: Lots, rules: StepRules, curve: Curve) -> StepBids:
    margin = 1e-6 * np.diff(lots.edges)
    first, last = curve.price_at(lots.edges[:-1] + margin, "right"), curve.price_at(lots.edges[1:] - margin)
    empty = margin == 0
    if not np.isclose(curve.capacity, lots.edges[-1], rtol=1e-6) or (first != last)[~empty].any():
        raise InputError(
            f"it must give one price to each of its {len(lots)} lot(s), {lots.edges[-1]:,.8g} MW in all"
        )
    return lots.pure(np.where(empty, lots.ceiling, last), rules)
