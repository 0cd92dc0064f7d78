"""The bidders of the game, as its solvers see them."""

from collections.abc import Sequence

from marketmodel.market import Market
from marketmodel.market.tolerances import NEVER

from ..shared.curves.bidders import Bidder, bidders
from .rules import Options

_MOST_MIXING = 30
FEW = 10  # bidders or units, for which the slower exact methods are tried


def sides_of(market: Market) -> list[Bidder]:
    return bidders(market, [[index] for index, firm in enumerate(market.firms) if firm.strategic])


def has_one_unit_each(market: Market, sides: Sequence[Bidder]) -> bool:
    return len(sides) <= FEW and all(len(market.firms[f].units) == 1 for side in sides for f in side.firms)


def solves_by_level(market: Market) -> bool:
    """Under uniform pricing: whether the block's conditions are by level of demand, and not on a grid of prices.

    Those are the conditions of a block that takes a planner's variables. They need every unit's output at each level
    and a profit with one peak, so they serve small markets whose price takers have no steps.
    """
    selection = Options(**market.game.options).selection
    if selection in ("every-level", "affine"):
        return selection == "affine"
    if has_one_unit_each(market, sides_of(market)):
        return True
    if selection == "most-competitive" or sum(len(firm.units) for firm in market.firms) > FEW:
        return False
    from ..shared.curves.moving_grid import refuses_variable  # which loads Pyomo

    return not refuses_variable(market, ("price_cap",))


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
