"""Answers: one equilibrium, or one for each pricing rule."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from marketmodel.auction.outcome import Outcome, PricePaid
from marketmodel.auction.strategies import Strategy
from marketmodel.auction.strategy_format import strategy_columns
from marketmodel.market import Array, Curve, Market
from marketmodel.market.record import Document
from marketmodel.market.tolerances import CLEARANCE

if TYPE_CHECKING:
    import pandas

FORMAT = 1
NOT_PINNED_DOWN = "not-pinned-down"  # as a result's `selection`, where its bids follow none
Status = Literal["equilibrium", "approximate", "no-equilibrium", "cleared", "failed"]


@dataclass(frozen=True)
class FirmResult:
    """`regret` is the money per hour that the firm's best deviation would gain."""

    name: str
    capacity: float
    quantity: float
    payment: float
    cost: float
    profit: float
    regret: float
    strategy: Strategy = field(repr=False)
    details: Document = field(default_factory=dict)  # what only some games report

    def figures(self) -> Document:
        plain = {key: value for key, value in vars(self).items() if key not in ("strategy", "details")}
        return {**plain, **self.details}


@dataclass(frozen=True)
class SolverInfo:
    """What ran. `seconds` covers the search for strategies, and not the regret check."""

    method: str
    name: str
    version: str
    seconds: float


def as_frame(*args: Any, **keys: Any) -> "pandas.DataFrame":
    import pandas

    return pandas.DataFrame(*args, **keys)


def finite_only(value: Any) -> Any:
    """JSON has no infinity, so an unbounded figure is written as null."""
    if isinstance(value, dict):
        return {key: finite_only(item) for key, item in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [finite_only(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True)
class Result:
    """Strategies, and the auction's verdict on them. A failed solve has no outcome and no regret."""

    name: str
    model: str
    pricing: str
    status: Status
    regret: float | None
    notes: tuple[str, ...]
    game: Document
    solver: SolverInfo
    outcome: Outcome | None = None
    price_paid: PricePaid | None = None
    firms: tuple[FirmResult, ...] = ()
    supply: Curve | None = field(default=None, repr=False)
    details: Document = field(default_factory=dict, repr=False)  # what only some games report
    market: Market | None = field(default=None, repr=False, compare=False)
    _hourly: dict[str, Array] = field(default_factory=dict, repr=False, compare=False)
    _state: object = field(default=None, repr=False, compare=False)  # for `solve(start=...)`

    def firm(self, name: str) -> FirmResult:
        return {firm.name: firm for firm in self.firms}[name]

    @property
    def price_range(self) -> tuple[float, float] | None:
        """The lowest and highest average price among the equilibria found, where `compare` has sought them."""
        found = self.details.get("price_range")
        return (found["lowest"], found["highest"]) if found else None

    def figures(self) -> dict[str, float]:
        """The outcome and the spread of the price paid, as one flat row."""
        if self.outcome is None or self.price_paid is None:
            return {}
        paid = self.price_paid
        return {
            **{
                k: v
                for k, v in asdict(self.outcome).items()
                if k != "congestion_rent" or "nodes" in self.details
            },
            "price_std": paid.std,
            **{f"price_p{float(share) * 100:02.0f}": price for share, price in paid.quantiles.items()},
            "shortage_probability": paid.shortage_probability,
            **{key: value for key, value in self.details.items() if isinstance(value, float)},
        }

    def outcome_frame(self) -> "pandas.DataFrame":
        """One row of figures, indexed by the pricing rule."""
        row = {"status": self.status, "regret": self.regret, **self.figures()}
        return as_frame([{"pricing": self.pricing, **row}]).set_index("pricing")

    def firms_frame(self) -> "pandas.DataFrame":
        """One row a firm."""
        rows = [
            {key: value for key, value in firm.figures().items() if not isinstance(value, dict)}
            for firm in self.firms
        ]
        return as_frame(rows or {"name": []}).set_index("name")

    def hourly_frame(self) -> "pandas.DataFrame":
        """One row for each hour that was solved; empty for a market of one auction."""
        return as_frame(self._hourly or {"time": []}).set_index("time")

    def frame(self, detail: str) -> "pandas.DataFrame":
        """One of `details` as a table."""
        return as_frame(self.details[detail]).drop(columns="strategy", errors="ignore")

    def strategy_frame(self, firm: str) -> "pandas.DataFrame":
        """A firm's strategy, one row a vertex."""
        import pandas

        return pandas.concat(
            map(as_frame, strategy_columns(self.firm(firm).strategy.to_dict())), ignore_index=True
        )

    def supply_frame(self) -> "pandas.DataFrame":
        """The market's offer curve, one row a vertex; empty where bids are not curves."""
        return as_frame(asdict(self.supply) if self.supply else {"quantity": [], "price": []})

    def to_dict(self) -> Document:
        """The result file's content."""
        data: Document = {
            "format": FORMAT,
            "name": self.name,
            "model": self.model,
            "pricing": self.pricing,
            "status": self.status,
            "regret": self.regret,
            "notes": list(self.notes),
            "game": self.game,
            "outcome": self.outcome and asdict(self.outcome),
            "price_paid": self.price_paid and asdict(self.price_paid),
            "firms": [{**firm.figures(), "strategy": firm.strategy.to_dict()} for firm in self.firms],
            **self.details,
            "solver": asdict(self.solver),
        }
        if self.supply is not None:
            data["supply"] = self.supply.to_dict()
        return finite_only(data)

    def __str__(self) -> str:
        return f"{self.model}, {self.pricing}: {self.status}" + "".join(
            f"\n  {name:22}{value:,.6g}"
            for name, value in {"regret": self.regret or 0, **self.figures()}.items()
        )


@dataclass(frozen=True)
class Comparison:
    """One market under several pricing rules. Index it by the rule's name or by position."""

    results: tuple[Result, ...]

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, key: str | int) -> Result:
        return self.results[key] if isinstance(key, int) else {r.pricing: r for r in self.results}[key]

    def differences(self) -> dict[str, dict[str, float]]:
        """For each later rule, its figures less those of the first."""
        base = self.results[0].figures()
        return {
            result.pricing: {key: value - base[key] for key, value in result.figures().items() if key in base}
            for result in self.results[1:]
            if base
        }

    def is_between_equilibria(self, pricing: str) -> bool:
        """Whether this rule's result and the first are both equilibria. Only then is a difference its effect."""
        return self[0].status == self[pricing].status == "equilibrium"

    def change_range(self, pricing: str) -> tuple[float, float] | None:
        """The least and the greatest change in price from the first rule to this one, as shares of the first's.

        Any equilibrium of one rule may be compared with any of the other. It is None unless both rules have a
        `price_range`, and where the first rule's price can be 0.
        """
        before, after = self[0].price_range, self[pricing].price_range
        if before is None or after is None or before[0] <= 0 <= before[1]:
            return None
        changes = [(new - old) / abs(old) for old in before for new in after]
        return min(changes), max(changes)

    def mix_distortion(self) -> float | None:
        """Under free entry: the share of the first rule's new capacity that the second does not build alike."""
        mixes = [
            [row["capacity"] for row in r.details["technologies"]]
            for r in self.results
            if "technologies" in r.details
        ]
        if len(mixes) != 2 or len(mixes[0]) != len(mixes[1]) or not sum(mixes[0]):
            return None
        return sum(max(first - second, 0.0) for first, second in zip(*mixes, strict=True)) / sum(mixes[0])

    def ranking(self) -> list[list[str]]:
        """The rules with an equilibrium, from the lowest average price up. Those within 0.001% share a place."""
        solved = [
            (r.outcome.average_price, r.pricing)
            for r in self.results
            if r.outcome and r.status == "equilibrium"
        ]
        places: list[list[str]] = []
        for index, (price, rule) in enumerate(ordered := sorted(solved)):
            if index == 0 or not math.isclose(price, ordered[index - 1][0], rel_tol=CLEARANCE):
                places.append([])
            places[-1].append(rule)
        return [sorted(place) for place in places]

    def outcome_frame(self) -> "pandas.DataFrame":
        """One row a pricing rule."""
        import pandas

        return pandas.concat([result.outcome_frame() for result in self.results])

    def firms_frame(self) -> "pandas.DataFrame":
        """One row a pricing rule and firm."""
        import pandas

        return pandas.concat(
            {result.pricing: result.firms_frame() for result in self.results}, names=["pricing"]
        )

    def hourly_frame(self) -> "pandas.DataFrame":
        """One row a pricing rule and hour."""
        import pandas

        return pandas.concat(
            {result.pricing: result.hourly_frame() for result in self.results}, names=["pricing"]
        )

    def to_dict(self) -> Document:
        results, moved = [result.to_dict() for result in self.results], self.mix_distortion()
        changes = {
            result.pricing: dict(zip(("lowest", "highest"), found, strict=True))
            for result in self.results[1:]
            if (found := self.change_range(result.pricing))
        }
        return {
            "format": FORMAT,
            "results": results,
            "differences": finite_only(self.differences()),
            "between_equilibria": {
                r.pricing: self.is_between_equilibria(r.pricing) for r in self.results[1:]
            },
            "ranking": self.ranking(),
            **({"change_range": changes} if changes else {}),
            **({} if moved is None else {"mix_distortion": moved}),
        }

    def __str__(self) -> str:
        return "\n".join(str(result) for result in self.results)
