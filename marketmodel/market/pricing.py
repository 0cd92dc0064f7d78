"""The pricing rules: what each pays, and what an offer is worth under it.

Every rule pays an accepted MW its bid, and may add an uplift. The uplift is an integral over the prices above the
bid, of the MW that gain when the price passes there.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal, Protocol

from marketmodel.market.curve import Array

Pricing = Literal["uniform", "pay-as-bid", "vickrey"]


class Sale(Protocol):
    """What one seller sold in each demand state, valued in the three ways that a rule may ask for."""

    def at_marginal_price(self) -> Array: ...

    def as_bid(self) -> Array: ...

    def replacement_cost(self) -> Array:
        """What the rest of the market would have cost without the seller."""


class PricingRule(ABC):
    name: ClassVar[Pricing]
    title: ClassVar[str]  # in a sentence
    pays_marginal_price: ClassVar[bool] = False  # so a marginal bid lifts the price of all the firm's MW
    pays_bids: ClassVar[bool] = False  # so even a price taker bids above its cost
    rewards_truth: ClassVar[bool] = False  # so bidding cost is dominant

    @abstractmethod
    def payment(self, sale: Sale) -> Array:
        """What the seller is paid in each demand state."""

    @abstractmethod
    def lifted(self, passed: Array, sold: Array) -> Array:
        """The expected MW whose payment rises with a price above their bid.

        `passed` is the firm's MW on offer, times the chance that demand takes them all and more at that price.
        `sold` is the MW that it would sell by bidding that price.
        """


class UniformPricing(PricingRule):
    name, title = "uniform", "uniform pricing"
    pays_marginal_price = True

    def payment(self, sale: Sale) -> Array:
        return sale.at_marginal_price()

    def lifted(self, passed: Array, sold: Array) -> Array:
        return passed


class PayAsBid(PricingRule):
    name, title = "pay-as-bid", "pay-as-bid"
    pays_bids = True

    def payment(self, sale: Sale) -> Array:
        return sale.as_bid()

    def lifted(self, passed: Array, sold: Array) -> Array:
        return 0 * passed


class VickreyPricing(PricingRule):
    name, title = "vickrey", "Vickrey pricing"
    rewards_truth = True

    def payment(self, sale: Sale) -> Array:
        return sale.replacement_cost()

    def lifted(self, passed: Array, sold: Array) -> Array:
        return sold


PRICING_RULES: dict[str, PricingRule] = {
    rule.name: rule for rule in (UniformPricing(), PayAsBid(), VickreyPricing())
}
