"""What firms submit, and who deviates together."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from marketmodel.auction.step_bids import StepBids, StepRules
from marketmodel.market import Array, Curve, InputError, Market
from marketmodel.market.curve import interpolate


@dataclass(frozen=True, eq=False)
class ContingentOffer:
    """A short-lived offer: at each demand level, `curve` with every bid raised to `minimum_bid`."""

    curve: Curve
    level: Array
    minimum_bid: Array

    def minimum_at(self, level: ArrayLike) -> Array:
        return interpolate(level, self.level, self.minimum_bid)


@dataclass(frozen=True, eq=False)
class TwoSidedOffer:
    """Offers to sell, and bids to buy back. `down` is negated in price, so that it too is an offer curve."""

    up: Curve
    down: Curve

    def joined(self) -> Curve:
        """One polyline, with negative quantities for the buy-back side."""
        quantity = np.concatenate([0.0 - self.down.quantity[::-1], self.up.quantity])
        return Curve(quantity, np.concatenate([0.0 - self.down.price[::-1], self.up.price]))


@dataclass(frozen=True, eq=False)
class BidFunction:
    """One bid for all capacity, by the firm's private cost. Beyond its ends it stays level."""

    cost: Array
    bid: Array


@dataclass(frozen=True, eq=False)
class NodalOffers:
    """The offer curves of a firm with plant at several nodes."""

    by_node: dict[str, Curve]


@dataclass(frozen=True, eq=False)
class StateBids:
    """Short-lived bids: those made at each of some demand levels."""

    level: Array
    bids: tuple[StepBids | Curve | NodalOffers, ...]


Strategy = Curve | ContingentOffer | TwoSidedOffer | StepBids | StateBids | BidFunction | NodalOffers


@dataclass(frozen=True)
class Player:
    """Firms that choose their bids as one. A price taker's MW each deviate alone."""

    firms: tuple[int, ...]
    price_taker: bool = False
    rules: StepRules | None = None  # where it bids in steps, and not by a free curve


def curve_of(strategy: Strategy) -> Curve:
    if isinstance(strategy, ContingentOffer):
        return strategy.curve
    if not isinstance(strategy, Curve):
        raise InputError("this game takes the kind 'offer-curve' here")
    return strategy


def shade(market: Market, price: ArrayLike) -> Array:
    """The least change in price that breaks a tie: far above rounding, and far below any tolerance."""
    return 1e-10 * np.maximum(np.abs(price), market.scale.price)


def residue(market: Market, level: ArrayLike) -> Array:
    """MW that are put down to rounding, and so never pull in another offer."""
    return 1e-12 * (np.abs(level) + market.scale.quantity)


def require_legal(market: Market, firm: int, strategy: Strategy) -> None:
    """Refuse a strategy that the auction would not take. A bid above the cap is legal and never runs."""
    curve, capacity = curve_of(strategy), market.firms[firm].capacity
    if not (np.isfinite(curve.price).all() and np.isfinite(curve.quantity).all()):
        raise InputError("it holds a number that is not finite; give every MW a price")
    if curve.capacity > capacity * (1 + 1e-6):
        raise InputError(f"it offers {curve.capacity:,.8g} MW of the {capacity:,.8g} it owns; offer no more")
    if curve.capacity > 0 and curve.price[0] < market.floor - shade(market, market.floor):
        raise InputError(f"it bids {curve.price[0]:.8g}, below the price floor of {market.floor:g}; raise it")
    if isinstance(strategy, ContingentOffer) and market.game.bids != "short-lived":
        raise InputError('it depends on demand, which needs game.bids = "short-lived"')
    if isinstance(strategy, ContingentOffer) and market.game.pricing == "vickrey":
        raise InputError("Vickrey pricing settles offer curves only; give kind 'offer-curve'")
