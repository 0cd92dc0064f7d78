"""What the auction finds for a strategy profile, whatever the kind of strategy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from marketmodel.auction.outcome import Outcome, PricePaid
from marketmodel.market import Array, Curve

Progress = Callable[[str], None]


@dataclass(frozen=True)
class Deviation:
    """A player's best deviation: what it gains per hour, and a phrase for the better bid."""

    gain: float
    advice: str = ""
    offer: Curve | None = None  # where the deviation is one joint curve


@dataclass(frozen=True, eq=False)
class Account:
    """The arrays have one entry a firm, and `deviations` one a player."""

    outcome: Outcome
    price_paid: PricePaid
    quantity: Array
    payment: Array
    cost: Array
    deviations: Sequence[Deviation]
    turnover: float  # the money that changes hands, in either direction
    supply: Curve | None = None
    details: dict[str, Any] = field(default_factory=dict)  # further fields of the result
    firm_details: dict[str, Sequence[Any]] = field(default_factory=dict)
    notes: Sequence[str] = ()
    per_mw: Sequence[tuple[float, str]] | None = None  # under free entry: regrets, each with its sentence
