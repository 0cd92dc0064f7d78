"""Short-lived step bids: each listed demand level is judged as a game of its own, and the accounts are averaged."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from marketmodel.auction.account import Account, Deviation, Progress
from marketmodel.auction.levels import at_state, listed_levels
from marketmodel.auction.outcome import Outcome, shortfall, spread
from marketmodel.auction.strategies import Strategy
from marketmodel.market import Array, Market

# For a known level: the account, and a sample of the prices paid with their chances.
Judge = Callable[[Market, Sequence[Strategy]], tuple[Account, tuple[Array, Array]]]


def by_level_account(
    market: Market, strategies: Sequence[Strategy], judge: Judge, progress: Progress
) -> Account:
    level, weight, notes = listed_levels(market, strategies)
    accounts, draws = [], []
    for index, known in enumerate(level.tolist()):
        progress(f"checking regret, level {index + 1} of {len(level)}")
        state = market.replace(demand=market.demand.replace(level=known))
        account, (price, chance) = judge(state, at_state(strategies, index))
        accounts.append(account)
        draws.append((price[::16], chance[::16] * weight[index]))

    def mean(values: Sequence) -> Array:
        return weight @ np.array(values)

    figures = {
        key: float(mean([getattr(a.outcome, key) for a in accounts])) for key in asdict(accounts[0].outcome)
    }
    offered = sum(
        float(cost.offered(market.cap)) if not firm.strategic else cost.capacity
        for firm, cost in zip(market.firms, market.costs, strict=True)
    )
    unserved, shortage = shortfall(market, offered)
    if market.on_network:
        unserved = figures["unserved"]
        shortage = float(mean([a.price_paid.shortage_probability for a in accounts]))
    deviations = []
    for number in range(len(accounts[0].deviations)):
        gains = np.array([account.deviations[number].gain for account in accounts])
        worst = int((weight * gains).argmax())
        advice = (
            f"{accounts[worst].deviations[number].advice} when the demand level is {level[worst]:,.6g} MW"
        )
        deviations.append(Deviation(float(weight @ gains), advice))
    return Account(
        Outcome.of(
            figures["quantity"],
            figures["payment"],
            figures["cost"],
            figures["welfare"] + figures["cost"],
            unserved,
            figures["congestion_rent"],
        ),
        spread(
            np.concatenate([p for p, _ in draws]),
            np.concatenate([w for _, w in draws]),
            shortage,
            listed=True,
        ),
        mean([account.quantity for account in accounts]),
        mean([account.payment for account in accounts]),
        mean([account.cost for account in accounts]),
        deviations,
        turnover=abs(figures["payment"]),
        firm_details={"splitting_gain": mean([a.firm_details["splitting_gain"] for a in accounts]).tolist()},
        details=_mean_details([account.details for account in accounts], weight),
        notes=notes,
    )


def _mean_details(values: Sequence[Any], weight: Array) -> Any:
    """The weighted mean of figures that are nested alike, over the states that have them."""
    first = values[0]
    if isinstance(first, dict):
        return {key: _mean_details([own[key] for own in values], weight) for key in first}
    if isinstance(first, list):
        return [_mean_details(rows, weight) for rows in zip(*values, strict=True)]
    if not isinstance(first, float) or len(set(values)) == 1:
        return first
    known = np.isfinite(values)
    return float(weight[known] @ np.array(values)[known] / (weight[known].sum() or np.nan))
