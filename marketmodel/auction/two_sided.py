"""A balancing market that both buys and sells (Holmberg 2009, section 4.1).

When the imbalance is negative, firms buy back output and save its cost. That sales auction is a
procurement auction with every level, price and cost negated, so it is judged as one.
"""

from collections.abc import Sequence
from dataclasses import asdict, replace

from marketmodel.auction.account import Account, Deviation, Progress
from marketmodel.auction.outcome import Outcome
from marketmodel.auction.regret import curve_account
from marketmodel.auction.strategies import Player, Strategy, TwoSidedOffer
from marketmodel.market import Curve, Demand, InputError, Market


def is_two_sided(market: Market) -> bool:
    """Inelastic demand that can be negative, with a floor to stop the price."""
    if market.price_floor is None or market.demand.slope:
        return False
    return bool(market.demand.level.survival(-1e-300) < 1 - 1e-9)


def mirrored(market: Market) -> Market:
    """The sales auction as a procurement auction."""
    firms = [
        firm.replace(
            units=[
                unit.replace(
                    capacity=unit.capacity if unit.down_capacity is None else unit.down_capacity,
                    marginal_cost=-unit.marginal_cost,
                )
                for unit in firm.units
            ]
        )
        for firm in market.firms
    ]
    demand = Demand(level=market.demand.level.negated())
    return market.replace(firms=firms, demand=demand, price_cap=-market.floor, price_floor=-market.cap)


def both_sides(up: Sequence[Strategy], down: Sequence[Strategy]) -> list[Strategy]:
    pairs = zip(up, down, strict=True)
    return [TwoSidedOffer(a, b) for a, b in pairs if isinstance(a, Curve) and isinstance(b, Curve)]


def two_sided_account(
    market: Market, strategies: Sequence[Strategy], players: Sequence[Player], progress: Progress
) -> Account:
    if not is_two_sided(market):
        raise InputError("negative quantities need a price_floor and inelastic demand that can be negative")
    nothing = Curve.through([], [])
    offers = [(s.up, s.down) if isinstance(s, TwoSidedOffer) else (s, nothing) for s in strategies]
    up = curve_account(market, [offer[0] for offer in offers], players, progress)
    down = curve_account(mirrored(market), [offer[1] for offer in offers], players, progress)
    total = {key: value + getattr(down.outcome, key) for key, value in asdict(up.outcome).items()}
    total["quantity"] = net = up.outcome.quantity - down.outcome.quantity
    balanced = abs(net) <= 1e-9 * up.outcome.quantity
    total["average_price"] = 0.0 if balanced else total["payment"] / net
    shown = ("average_price", "quantity", "payment", "profit", "unserved")
    sides = [
        {"name": name, **{key: getattr(side.outcome, key) for key in shown}}
        for name, side in [("up", up), ("down", down)]
    ]
    sides[1]["average_price"] = 0.0 - down.outcome.average_price
    shortage = up.price_paid.shortage_probability + down.price_paid.shortage_probability
    return Account(
        outcome=Outcome(**total),
        price_paid=replace(up.price_paid, shortage_probability=shortage),
        quantity=up.quantity - down.quantity,
        payment=up.payment + down.payment,
        cost=up.cost + down.cost,
        deviations=[_joined(*pair) for pair in zip(up.deviations, down.deviations, strict=True)],
        turnover=up.turnover + down.turnover,
        supply=up.supply and down.supply and TwoSidedOffer(up.supply, down.supply).joined(),
        details={"sides": sides},
        notes=[
            "The market is two-sided. Quantity, payment and cost are net of what firms buy back, so read the "
            "prices under `sides`; the spread of the price paid is that of the upward side."
        ],
    )


def _joined(up: Deviation, down: Deviation) -> Deviation:
    advice = up.advice if up.gain >= down.gain else f"{down.advice}, on the buy-back side with prices negated"
    return Deviation(up.gain + down.gain, advice)
