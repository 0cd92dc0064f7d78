"""The bidders of the game, as its solvers see them."""

from collections.abc import Sequence

from marketmodel.market import Market
from marketmodel.market.tolerances import NEVER

from ..shared.curves.bidders import Bidder, bidders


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
