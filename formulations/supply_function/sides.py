"""The bidders of the game, as its solvers see them."""

from collections.abc import Sequence

from marketmodel.market import Market
from marketmodel.market.tolerances import NEVER

from ..shared.curves.bidders import Bidder, bidders
from .rules import Options

_MOST_MIXING = 30


def sides_of(market: Market) -> list[Bidder]:
    return bidders(market, [[index] for index, firm in enumerate(market.firms) if firm.strategic])


def contract_refusal(market: Market, strategic: Sequence[Bidder]) -> str | None:
    most = max((side.contracted for side in strategic), default=0.0)
    level = market.demand.level
    if (
        market.price_floor is None
        and market.demand.slope == 0
        and level.survival(0) - level.survival(most) > NEVER
    ):
        return (
            "a firm has sold more forward than demand can be, and would bid without limit; set a price_floor"
        )
    return None


def mixing_refusal(market: Market, options: Options) -> str | None:
    if market.is_two_sided:
        return "random curves are solved for markets that only buy"
    if len(sides_of(market)) > _MOST_MIXING:
        return f"random curves are solved for {_MOST_MIXING} bidders at most, with all price takers as one"
    if options.selection and market.rule.pays_marginal_price:
        return "game.selection chooses among pure curves only"
    return None
