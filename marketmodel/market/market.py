"""A whole market: demand, firms, price limits, network and game."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import field_validator, model_validator

from marketmodel.market import limits
from marketmodel.market.curve import Curve, snap
from marketmodel.market.demand import Demand
from marketmodel.market.firms import Firm, merit_order
from marketmodel.market.game import Game
from marketmodel.market.network import Line, Node, as_graph, check_network, require_distinct
from marketmodel.market.record import Number, Record


@dataclass(frozen=True)
class Scale:
    """A market's own units. Tolerances and solver variables use them, so that MW and GW behave alike."""

    quantity: float
    price: float
    origin: float  # the lowest marginal cost


class Market(Record):
    """Quantities are in MW, prices in currency per MWh. `notes` says what reading its files left out."""

    name: str = "market"
    description: str = ""
    price_cap: Number | None = None
    price_floor: Number | None = None
    demand: Demand
    firms: tuple[Firm, ...] = ()
    nodes: tuple[Node, ...] = ()
    lines: tuple[Line, ...] = ()
    game: Game = Game()
    notes: tuple[str, ...] = ()

    @field_validator("firms")
    @classmethod
    def _one_entry_a_firm(cls, firms: tuple[Firm, ...]) -> tuple[Firm, ...]:
        for what, count, limit in [
            ("firms", sum(firm.count for firm in firms), limits.FIRMS),
            ("units", sum(firm.count * len(firm.units) for firm in firms), limits.UNITS),
        ]:
            if count > limit:
                raise ValueError(f"there are {count:,} {what} and the limit is {limit:,}; merge small ones")
        return tuple(
            firm if firm.count == 1 else firm.replace(name=f"{firm.name} {number}", count=1)
            for firm in firms
            for number in range(1, firm.count + 1)
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_distinct("firms", (firm.name for firm in self.firms))
        check_network(self.nodes, self.lines, self.firms)
        costs = [unit.marginal_cost for firm in self.firms for unit in firm.units if unit.capacity > 0]
        if not costs:
            raise ValueError("firms: there is no capacity; add [[firms]] with units, or a [fleet]")
        if self.price_cap is None and self.demand.slope == 0:
            raise ValueError("price_cap: is missing; inelastic demand needs one, or set demand.slope above 0")
        if self.floor >= self.cap:
            raise ValueError(f"price_floor: {self.floor:g} is not below price_cap ({self.cap:g}); lower it")
        if self.cap < min(costs):
            raise ValueError(
                f"price_cap: {self.cap:g} is below every marginal cost (the lowest is {min(costs):g}), "
                "so nothing would be offered; raise it"
            )
        return self

    def with_game(self, **changes: Any) -> Self:
        """The same market under other rules, such as `with_game(pricing="pay-as-bid")`."""
        return self.replace(game=self.game.replace(**changes))

    @property
    def cap(self) -> float:
        """The price cap, or infinity."""
        return math.inf if self.price_cap is None else self.price_cap

    @property
    def floor(self) -> float:
        """The price floor, or minus infinity."""
        return -math.inf if self.price_floor is None else self.price_floor

    @property
    def features(self) -> frozenset[str]:
        """The optional inputs in use. A game refuses those that it would ignore."""
        units = [unit for firm in self.firms for unit in firm.units]
        used = {
            "network": len(self.nodes) > 1,
            "contracted": any(firm.contracted for firm in self.firms),
            "down_capacity": any(unit.down_capacity is not None for unit in units),
        }
        return frozenset(name for name, in_use in used.items() if in_use)

    @cached_property
    def network(self) -> Any:
        """The nodes and lines as a frozen `networkx.MultiDiGraph`; one node where none is listed."""
        return as_graph(self.nodes, self.lines)

    @cached_property
    def costs(self) -> tuple[Curve, ...]:
        """Each firm's marginal cost curve."""
        return tuple(snap([merit_order(firm.units) for firm in self.firms]))

    def joint_cost(self, firms: Sequence[int]) -> Curve:
        return Curve.total([self.costs[firm] for firm in firms])

    def truthful_offers(self) -> list[Curve]:
        return [cost.within(self.floor, self.cap) for cost in self.costs]

    @cached_property
    def scale(self) -> Scale:
        costs = [cost for cost in self.costs if cost.capacity > 0]
        origin = min(float(cost.price[0]) for cost in costs)
        capacity = math.fsum(cost.capacity for cost in costs)
        high = float(self.demand.level.exceeded(0.01))
        quantity = min(float(self.demand.wanted(high, origin)), capacity) or capacity
        top = min(self.cap, float(self.demand.willingness(high, 0))) if self.demand.slope else self.cap
        dearest = max(float(np.abs(cost.price).max()) for cost in costs)
        span = min(abs(top - origin), 1e3 * dearest or math.inf)  # a cap that stands for "none" is no scale
        return Scale(quantity, span or abs(origin) or 1.0, origin)
