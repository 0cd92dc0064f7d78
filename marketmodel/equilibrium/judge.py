"""The one judge: from any game's rules to regret, and to whether the profile is an equilibrium."""

import math
import time
from dataclasses import dataclass

import numpy as np

from marketmodel.deadlines import until
from marketmodel.equilibrium.rules import Deviation, Rules
from marketmodel.market import Array
from marketmodel.market.errors import listing
from marketmodel.progress import Progress, silent


@dataclass(frozen=True, eq=False)
class Verdict:
    deviations: list[Deviation]  # by player, as are the regrets
    regrets: list[float]
    objections: list[str]  # why the profile is no equilibrium, worst first

    @property
    def regret(self) -> float:
        return max(self.regrets, default=0.0)

    @property
    def is_equilibrium(self) -> bool:
        return not self.objections


def judge(rules: Rules, progress: Progress = silent, deadline: float = math.inf) -> Verdict:
    """A player whom the `deadline` leaves unchecked may gain any amount."""
    deviations, regrets, objections = list[Deviation](), [], []

    def search() -> None:
        for number, player in enumerate(rules.players, 1):
            progress(f"checking regret, {number} of {len(rules.players)}")
            now = time.monotonic()
            rules.deadline = now + (deadline - now) / 2  # the other half is for the players to come
            deviations.append(rules.deviation(player))

    until(deadline, search)
    for player, deviation in zip(rules.players, deviations, strict=False):
        regret = deviation.gain / rules.stake(player)
        regrets.append(regret := math.inf if math.isnan(regret) else regret)
        if regret > rules.market.game.tolerance:
            objections.append((regret, rules.objection(player, deviation, regret)))
        elif not deviation.complete:
            objections.append(
                (regret, f"The search for {rules.name(player)} stopped early, so it may gain more.")
            )
    if unchecked := rules.players[len(deviations) :]:
        names = listing(map(rules.name, unchecked), 5)
        objections.append(
            (math.inf, f"The time limit ended the regret check before {names}: regret has no bound.")
        )
        deviations += [Deviation(math.inf, complete=False)] * len(unchecked)
        regrets += [math.inf] * len(unchecked)
    return Verdict(deviations, regrets, [text for _, text in sorted(objections, reverse=True)])


def least_regret(rules: Rules, progress: Progress = silent) -> float:
    """A regret that `judge` would reach. The check stops at the first player beyond the tolerance.

    All players' quick searches go before any full one. The rules keep what is found, so `judge` repeats none of it.
    """
    regret, players = 0.0, [player for player in rules.players if not rules.is_buyers(player)]
    for gain_of in (rules.sure_gain, lambda player: rules.deviation(player).gain):
        for number, player in enumerate(players, 1):
            progress(f"checking regret, {number} of {len(players)}")
            if (gain := gain_of(player)) > rules.rounding(player):
                regret = max(regret, gain / rules.stake(player))
            if regret > rules.market.game.tolerance:
                return regret
    return regret


def is_rejected(rules: Rules, deadline: float = math.inf) -> bool:
    """Whether `judge` would object. A yes takes only one good deviation, and so comes far sooner."""
    regret = until(deadline, lambda: least_regret(rules))
    return regret is None or regret > rules.market.game.tolerance or not judge(rules).is_equilibrium


def gains_by_firm(rules: Rules, verdict: Verdict) -> Array:
    """A cartel's gain is shared among its members by their profit."""
    gains = np.zeros(len(rules.market.firms))
    for player, deviation in zip(rules.players, verdict.deviations, strict=True):
        if members := list(player.firms):
            profit = rules.settlement.profit[members]
            shares = np.maximum(profit, 0) if profit.max() > 0 else np.ones(len(members))
            gains[members] = (
                deviation.gain if math.isinf(deviation.gain) else deviation.gain * shares / shares.sum()
            )
    return gains
