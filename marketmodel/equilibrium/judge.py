"""The one judge: from any game's rules to regret, and to whether the profile is an equilibrium."""

import math
from dataclasses import dataclass

import numpy as np

from marketmodel.equilibrium.rules import Deviation, Rules
from marketmodel.market import Array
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


def judge(rules: Rules, progress: Progress = silent) -> Verdict:
    deviations, regrets, objections = [], [], []
    for number, player in enumerate(rules.players, 1):
        progress(f"checking regret, {number} of {len(rules.players)}")
        deviations.append(deviation := rules.deviation(player))
        regret = deviation.gain / rules.stake(player)
        regrets.append(regret := math.inf if math.isnan(regret) else regret)
        if regret > rules.market.game.tolerance:
            objections.append((regret, rules.objection(player, deviation, regret)))
        elif not deviation.complete:
            objections.append(
                (regret, f"The search for {rules.name(player)} stopped early, so it may gain more.")
            )
    return Verdict(deviations, regrets, [text for _, text in sorted(objections, reverse=True)])


def gains_by_firm(rules: Rules, verdict: Verdict) -> Array:
    """A cartel's gain is shared among its members by their profit."""
    gains = np.zeros(len(rules.market.firms))
    for player, deviation in zip(rules.players, verdict.deviations, strict=True):
        if members := list(player.firms):
            profit = rules.settlement.profit[members]
            shares = np.maximum(profit, 0) if profit.max() > 0 else np.ones(len(members))
            gains[members] = deviation.gain * shares / shares.sum()
    return gains
