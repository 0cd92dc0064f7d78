"""The auction's whole judgement of a strategy profile: outcome, regret, and who would deviate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from marketmodel.auction.outcome import Outcome, PricePaid, outcome, price_paid
from marketmodel.auction.regret import Referee
from marketmodel.auction.settlement import settle
from marketmodel.auction.strategies import Player, Strategy, require_legal
from marketmodel.market import Array, Curve, Market
from marketmodel.market.errors import listing, located


@dataclass(frozen=True, eq=False)
class Verdict:
    """The arrays have one entry a firm. A cartel's gain is shared among its members by their profit."""

    outcome: Outcome
    price_paid: PricePaid
    supply: Curve | None
    quantity: Array
    payment: Array
    cost: Array
    gain: Array
    regret: float
    objections: list[str]  # deviations beyond the tolerance, worst first
    better_offers: dict[tuple[int, ...], tuple[float, Curve]]  # a strategic player's regret and best curve


def judge(
    market: Market,
    strategies: Sequence[Strategy],
    players: Sequence[Player],
    progress: Callable[[str], None] = lambda _: None,
) -> Verdict:
    for firm, strategy in enumerate(strategies):
        with located(f"the strategy of {market.firms[firm].name!r}"):
            require_legal(market, firm, strategy)
    settlement = settle(market, strategies, players)
    figures = outcome(market, settlement)
    referee = Referee(market, settlement, players)
    gain = np.zeros(len(market.firms))
    # Keeps the ratio finite in a market where nothing is paid.
    least = max(0.01 * abs(figures.payment), 1e-9 * market.scale.price * market.scale.quantity)
    regrets, better_offers = [], {}
    for number, player in enumerate(players, 1):
        progress(f"checking regret, {number} of {len(players)}")
        members = list(player.firms)
        deviation, profit = referee.deviation(player), settlement.profit[members]
        shares = np.maximum(profit, 0) if profit.max() > 0 else np.ones(len(members))
        gain[members] = deviation.gain * shares / shares.sum()
        regret = deviation.gain / max(float(profit.sum()), least)
        if deviation.offer is not None:
            better_offers[player.firms] = regret, deviation.offer
        who = listing(market.firms[firm].name for firm in members)
        who = f"the cartel of {who}" if len(members) > 1 else who
        regrets.append(
            (regret, f"{who} would gain {deviation.gain:,.6g} per hour ({regret:.3%}) by {deviation.advice}")
        )
    regrets.sort(reverse=True)
    curves = [strategy for strategy in settlement.strategies if isinstance(strategy, Curve)]
    return Verdict(
        outcome=figures,
        price_paid=price_paid(market, settlement),
        supply=Curve.total(curves) if len(curves) == len(strategies) else None,
        quantity=settlement.quantity,
        payment=settlement.payment,
        cost=settlement.cost,
        gain=gain,
        regret=regrets[0][0],
        objections=[text for regret, text in regrets if regret > market.game.tolerance],
        better_offers=better_offers,
    )
