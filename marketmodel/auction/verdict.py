"""The auction's whole judgement of a strategy profile: outcome, regret, and who would deviate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from marketmodel.auction.account import Account, Progress
from marketmodel.auction.capacity_account import capacity_account
from marketmodel.auction.entry_account import entry_account
from marketmodel.auction.investment import Capacities, Entry, Investment
from marketmodel.auction.private_account import private_account
from marketmodel.auction.regret import curve_account
from marketmodel.auction.step_account import step_account
from marketmodel.auction.strategies import Player, StateBids, Strategy, TwoSidedOffer
from marketmodel.auction.two_sided import two_sided_account
from marketmodel.market import Array, Market
from marketmodel.market.errors import listing


@dataclass(frozen=True, eq=False)
class Verdict:
    account: Account
    gain: Array  # by firm; a cartel's is shared among its members by their profit
    regrets: list[float]  # by player; under free entry, by kind of MW
    objections: list[str]  # deviations beyond the tolerance, worst first

    @property
    def regret(self) -> float:
        return max(self.regrets)


def _account(
    market: Market,
    strategies: Sequence[Strategy],
    players: Sequence[Player],
    progress: Progress,
    investment: Investment | None,
) -> Account:
    if isinstance(investment, Entry):
        return entry_account(market, strategies, investment)
    if isinstance(investment, Capacities):
        return capacity_account(market, strategies, investment, progress)
    if market.private_costs is not None:
        return private_account(market, strategies)
    if any(player.rules for player in players):
        return step_account(market, strategies, players, progress)
    if market.on_network or any(isinstance(strategy, StateBids) for strategy in strategies):
        from marketmodel.auction.network.account import network_account

        return network_account(market, strategies, players, progress)
    if any(isinstance(strategy, TwoSidedOffer) for strategy in strategies):
        return two_sided_account(market, strategies, players, progress)
    return curve_account(market, strategies, players, progress)


def judge(
    market: Market,
    strategies: Sequence[Strategy],
    players: Sequence[Player],
    progress: Progress = lambda _: None,
    investment: Investment | None = None,
) -> Verdict:
    account = _account(market, strategies, players, progress, investment)
    if account.per_mw is not None:
        beyond = [
            text for regret, text in sorted(account.per_mw, reverse=True) if regret > market.game.tolerance
        ]
        gain = np.array([deviation.gain for deviation in account.deviations])
        return Verdict(account, gain, [0.0, *(regret for regret, _ in account.per_mw)], beyond)
    gain, regrets, objections = np.zeros(len(market.firms)), [], []
    # The second term keeps the ratio finite in a market where nothing is paid.
    least = max(0.01 * account.turnover, 1e-9 * market.scale.price * market.scale.quantity)
    for player, deviation in zip(players, account.deviations, strict=True):
        members = list(player.firms)
        profit = (account.payment - account.cost)[members]
        shares = np.maximum(profit, 0) if profit.max() > 0 else np.ones(len(members))
        gain[members] = deviation.gain * shares / shares.sum()
        regrets.append(regret := deviation.gain / max(float(profit.sum()), least))
        if regret > market.game.tolerance:
            who = listing(market.firms[firm].name for firm in members)
            who = f"the cartel of {who}" if len(members) > 1 else who
            gains = f"would gain {deviation.gain:,.6g} per hour ({regret:,.2%})"
            objections.append((regret, f"{who} {gains} by {deviation.advice}."))
    return Verdict(account, gain, regrets, [text for _, text in sorted(objections, reverse=True)])
