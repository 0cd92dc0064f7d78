"""The rules of the auction, and which game is played under them."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from marketmodel.market import limits
from marketmodel.market.pricing import Pricing
from marketmodel.market.record import Count, Document, Name, Positive, Record

Bids = Literal["long-lived", "short-lived"]
Ties = Literal["cheapest-first", "pro-rata", "random"]


class Game(Record):
    """The keys that all games share. Any others belong to one game, which checks them itself."""

    model_config = ConfigDict(extra="allow")

    model: Name = "competitive"
    pricing: Pricing = "uniform"
    bids: Bids = "long-lived"
    ties: Ties = "cheapest-first"
    tolerance: Positive = 0.001
    grid: Annotated[Count, Field(ge=4, le=limits.GRID)] | None = None

    @property
    def options(self) -> Document:
        return dict(self.model_extra or {})
