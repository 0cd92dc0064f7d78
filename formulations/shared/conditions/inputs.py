"""A market whose numbers are the user's expressions, where any are given."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from marketmodel.auction.levels import ranges
from marketmodel.equilibrium.formulation import Figures
from marketmodel.market import Array, Discrete, Market
from marketmodel.market.keys import Key
from marketmodel.solvers.expressions import Term

from ..curves.plant import Scaled

_SHAPES = ("low", "high", "mean", "std", "scale")  # the keys in which a distribution's quantiles are straight


def is_plain(key: Key) -> bool:
    """A capacity, a cost, the cap or the demand level."""
    if key[:2] == ("demand", "level"):
        return len(key) == 2 or key[2] in (*_SHAPES, "values")
    return key == ("price_cap",) or (key[0] == "firms" and key[-1] in ("capacity", "marginal_cost"))


class PlannerInputs(Scaled):
    def __init__(self, market: Market, inputs: Mapping[Key, Term]) -> None:
        super().__init__(market)
        self._inputs = inputs
        self.cap = None if market.price_cap is None else self.price(self.get("price_cap"))
        places = [
            ("firms", f, "units", u)
            for f, firm in enumerate(market.firms)
            for u, unit in enumerate(firm.units)
            if unit.capacity > 0
        ]
        self.units = [
            replace(
                unit,
                capacity=self.get(*at, "capacity") / self.scale.quantity,
                cost=self.price(self.get(*at, "marginal_cost")),
            )
            for unit, at in zip(self.units, places, strict=True)
        ]

    def get(self, *key: str | int) -> Term:
        if key in self._inputs:
            return self._inputs[key]
        node: Any = self.market
        for step in key:
            node = node[step] if isinstance(step, int) else getattr(node, step)
        return node

    @property
    def level_varies(self) -> bool:
        return any(key[0] == "demand" for key in self._inputs)

    @property
    def lists_levels(self) -> bool:
        """Whether the user gives the level itself, or single listed ones."""
        return any(key[0] == "demand" and key[2:3] in ((), ("values",)) for key in self._inputs)

    def moved(self, level: float) -> Term:
        """A level of the market as it was built, at the same quantile of the user's distribution."""
        own = self.market.demand.level
        given = {
            name: self.get("demand", "level", name) for name in _SHAPES if name in type(own).model_fields
        }
        if not any(key[2:3] == (name,) for key in self._inputs if key[0] == "demand" for name in given):
            return self._inputs.get(("demand", "level"), level)
        built = {name: getattr(own, name) for name in given}
        if "low" in given:
            return given["low"] + (given["high"] - given["low"]) * (level - built["low"]) / (
                built["high"] - built["low"]
            )
        if "std" in given:
            return given["mean"] + given["std"] * (level - built["mean"]) / built["std"]
        (name,) = given
        return given[name] * level / built[name]

    def states(self, cuts: Array) -> tuple[list[Term], list[float]]:
        """Demand levels in the block's units, and their chances. Listed levels that vary are all kept."""
        own = self.market.demand.level
        if isinstance(own, Discrete) and any(
            key[:3] == ("demand", "level", "values") for key in self._inputs
        ):
            levels = [self.get("demand", "level", "values", at) for at in range(len(own.values))]
            chance = np.array(own.probabilities or [1 / len(levels)] * len(levels))
        else:
            means, chance = ranges(self.market, cuts)
            levels = [self.moved(level) for level in means.tolist()]
        return [self.level(level) for level in levels], chance.tolist()

    def figures(
        self,
        quantity: Term,
        payment: Term,
        cost: Term,
        value: Term,
        unserved: Term,
        profit: Sequence[Term],
        rent: Term = 0.0,
    ) -> Figures:
        """From the block's units to MW and money. `profit` is by firm."""
        mw, money = self.scale.quantity, self.scale.price * self.scale.quantity
        paid, spent, worth = (
            money * own + self.scale.origin * mw * quantity for own in (payment, cost, value)
        )
        profits = {firm.name: money * own for firm, own in zip(self.market.firms, profit, strict=True)}
        return Figures(mw * quantity, paid, spent, worth, mw * unserved, profits, money * rent)
