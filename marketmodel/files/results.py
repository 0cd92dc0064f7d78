"""Result files, as written here or by anyone else."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from marketmodel.auction.investment import Entrant, Entry
from marketmodel.auction.strategies import NodalOffers, Strategy, curve_of
from marketmodel.auction.strategy_format import strategy_from_dict
from marketmodel.files.documents import read_document, require_format
from marketmodel.market import Curve, InputError, Market, limits
from marketmodel.market.errors import listing, located
from marketmodel.result import FORMAT


def to_json(data: Any) -> str:
    """Indented, with each list of numbers on one line."""

    def write(value: Any, indent: str) -> str:
        inner = indent + "  "
        if isinstance(value, dict) and value:
            items = [f"{inner}{json.dumps(key)}: {write(item, inner)}" for key, item in value.items()]
            return "{\n" + ",\n".join(items) + f"\n{indent}}}"
        if isinstance(value, list) and value and isinstance(value[0], dict | str):
            return "[\n" + ",\n".join(inner + write(item, inner) for item in value) + f"\n{indent}]"
        return json.dumps(value, allow_nan=False)

    return write(data, "") + "\n"


@dataclass(frozen=True)
class Claim:
    """One result, as its author stated it."""

    document: Mapping[str, Any]

    def rules(self) -> dict[str, Any]:
        """The game that it claims to solve. How strictly it is judged is the instance's to say."""
        game = self.document.get("game")
        rules = (
            {key: value for key, value in game.items() if key in ("bids", "ties")}
            if isinstance(game, dict)
            else {}
        )
        return rules | {key: self.document[key] for key in ("model", "pricing") if key in self.document}

    def firms(self, market: Market) -> list[Mapping[str, Any]]:
        """Its entries for the market's firms, in the market's order."""
        entries = self.document.get("firms", [])
        if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
            raise InputError("firms: must list each firm with its name and strategy")
        given, names = [str(entry.get("name")) for entry in entries], [firm.name for firm in market.firms]
        if sorted(given) != sorted(names):
            raise InputError(
                f"firms: the result has {listing(given)} and the instance has {listing(names)}; "
                "give the instance and --set options that the result was made from"
            )
        by_name = dict(zip(given, entries, strict=True))
        return [by_name[name] for name in names]

    def strategies(self, market: Market) -> list[Strategy]:
        found = []
        for entry in self.firms(market):
            with located(f"the strategy of {entry['name']!r}"):
                found.append(strategy_from_dict(entry.get("strategy")))
        return found

    def capacities(self, market: Market) -> list[float]:
        return [_capacity(entry) for entry in self.firms(market)]

    def entry(self, market: Market) -> Entry:
        """What was built. A technology without a strategy bids its cost, and one left out is not built."""
        rows, listed = self.document.get("technologies"), {own.name: own for own in market.technologies}
        if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
            raise InputError("technologies: must list each with its name, capacity and strategy")
        entrants, frontier = [], market.frontier
        for row in rows:
            with located(f"technologies: {row.get('name')!r}"):
                cost = row.get("marginal_cost")
                if frontier and type(cost) in (int, float) and frontier.low <= cost <= frontier.high:
                    technology = frontier.technology(cost)
                elif not frontier and str(row.get("name")) in listed:
                    technology = listed.pop(str(row["name"]))
                else:
                    raise InputError(
                        "is not in the instance or on its frontier, or is given twice; correct it"
                    )
                capacity = _capacity(row)
                offer: Curve | NodalOffers = Curve.stairs([capacity], [technology.marginal_cost])
                if "strategy" in row:
                    given = strategy_from_dict(row["strategy"])
                    offer = given if isinstance(given, NodalOffers) and market.on_network else curve_of(given)
            entrants.append(Entrant(technology, capacity, offer))
        unbuilt = [frontier.technology(frontier.high)] if frontier and not entrants else listed.values()
        return Entry([*entrants, *(Entrant(own, 0.0, Curve.through([], [])) for own in unbuilt)])


def _capacity(entry: Mapping[str, Any]) -> float:
    capacity = entry.get("capacity")
    if not isinstance(capacity, int | float) or not 0 <= capacity <= limits.MAGNITUDE:
        raise InputError(f"capacity: {capacity!r} is not a number of MW; give one, 0 or more")
    return float(capacity)


def claims_in(source: Path | Mapping[str, Any]) -> tuple[list[Claim], bool]:
    """The results in a file or its content, and whether it is a comparison."""
    document = read_document(source, limits.FILE_BYTES) if isinstance(source, Path) else dict(source)
    results = document.get("results", [document])
    if (
        not isinstance(results, list)
        or not results
        or not all(isinstance(result, dict) for result in results)
    ):
        raise InputError("results: must be a list of results")
    for result in [document, *results]:
        require_format(result, FORMAT)
    return [Claim(result) for result in results], "results" in document
