"""Nodes and lines, held as a networkx graph."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from pydantic import Field

from marketmodel.market.errors import suggest
from marketmodel.market.firms import Firm
from marketmodel.market.record import Name, NonNegative, Number, Positive, Record
from marketmodel.market.technologies import Technology
from marketmodel.market.tolerances import SLIVER

SINGLE_NODE = "system"
BASE_MVA = 100.0


class Node(Record):
    """`fixed_demand` is MW taken whatever the level and the price; a negative one is fed in."""

    name: Name
    demand_share: NonNegative = 0.0
    fixed_demand: Number = 0.0


class Line(Record):
    """A line between two nodes; `from` and `to` in a file. Without a capacity it has no limit."""

    source: Name = Field(alias="from")
    target: Name = Field(alias="to")
    capacity: NonNegative | None = None
    reactance: Positive = 1.0
    phase_shift: Number = 0.0  # in degrees; beside one, reactances are per unit on 100 MVA
    name: Name | None = None

    @property
    def limit(self) -> float:
        return math.inf if self.capacity is None else self.capacity

    @property
    def label(self) -> str:
        return self.name or f"{self.source}-{self.target}"

    @property
    def shift(self) -> float:
        """So that reactance * flow = the difference in angle - shift."""
        return BASE_MVA * math.radians(self.phase_shift)


class Branch(Line):
    """A line of a MATPOWER case, where a series capacitor has a negative reactance."""

    reactance: Number = 1.0


def require_distinct(key: str, names: Iterable[str]) -> None:
    for name, times in Counter(names).items():
        if times > 1:
            raise ValueError(f"{key}: {name!r} is named {times} times; give each its own name")


def check_network(
    nodes: Sequence[Node], lines: Sequence[Line], firms: Sequence[Firm], technologies: Sequence[Technology]
) -> None:
    names = dict.fromkeys(node.name for node in nodes)
    require_distinct("nodes", (node.name for node in nodes))
    shares = math.fsum(node.demand_share for node in nodes)
    if nodes and abs(shares - 1) > SLIVER:
        raise ValueError(f"nodes: the values of demand_share sum to {shares:.8g}; make them sum to 1")

    def require_node(place: str, name: str) -> None:
        if name not in names:
            cure = suggest(name, names) if names else "list it under [[nodes]], or remove the key"
            raise ValueError(f"{place}: there is no node {name!r}; {cure}")

    for index, line in enumerate(lines):
        require_node(f"lines[{index}].from", line.source)
        require_node(f"lines[{index}].to", line.target)
        if line.source == line.target:
            raise ValueError(f"lines[{index}]: both ends are at {line.source!r}; join two different nodes")
    for technology in technologies:
        if technology.node is not None:
            require_node(f"technology {technology.name!r}, node", technology.node)
    for firm in firms:
        for index, unit in enumerate(firm.units):
            place = f"firm {firm.name!r}, units[{index}].node"
            if unit.node is not None:
                require_node(place, unit.node)
            elif len(nodes) > 1:
                raise ValueError(f"{place}: is missing; with several nodes, each unit names its own")


def as_graph(nodes: Sequence[Node], lines: Sequence[Line]) -> Any:
    """A frozen MultiDiGraph: parallel lines stay apart, and an edge's direction is that of positive flow."""
    import networkx

    graph = networkx.MultiDiGraph()
    for node in nodes or [Node(name=SINGLE_NODE, demand_share=1)]:
        graph.add_node(node.name, demand_share=node.demand_share)
    for index, line in enumerate(lines):
        graph.add_edge(line.source, line.target, key=index, capacity=line.limit, reactance=line.reactance)
    return networkx.freeze(graph)
