"""DC power flow: reactance * flow = the difference in angle - shift, with power conserved at each node."""

from collections.abc import Callable, Sequence

import numpy as np

from marketmodel.market import Array, InputError, Market, Node
from marketmodel.market.network import SINGLE_NODE
from marketmodel.market.tolerances import ROUNDING

_DENSE = 400  # nodes up to which loading SciPy costs more than it saves


def _islands(count: int, source: Array, target: Array) -> Array:
    """Each node's lowest connected node."""
    root = np.arange(count)
    while (root[source] != root[target]).any():
        np.minimum.at(root, root[source], root[target])
        np.minimum.at(root, root[target], root[source])
        root = root[root]
    return root


class Grid:
    """A market's nodes and lines as arrays. Each island's first node is its reference."""

    def __init__(self, market: Market) -> None:
        nodes, lines = market.nodes or (Node(name=SINGLE_NODE, demand_share=1),), market.lines
        self.lines, self.names = lines, [node.name for node in nodes]
        self.index = {name: number for number, name in enumerate(self.names)}
        self.share = np.array([node.demand_share for node in nodes])
        self.share /= self.share.sum()
        self.fixed_demand = np.array([node.fixed_demand for node in nodes])
        self.source = np.array([self.index[line.source] for line in lines], dtype=int)
        self.target = np.array([self.index[line.target] for line in lines], dtype=int)
        self.limit = np.array([line.limit for line in lines])
        self.reference, self.island = np.unique(
            _islands(len(nodes), self.source, self.target), return_inverse=True
        )
        self._susceptance = np.array([1 / line.reactance for line in lines])
        self._angles = self._factorised()
        self._factors: dict[int, Array] = {}
        pushed = -self._susceptance * [line.shift for line in lines]
        self.loop_flow = np.zeros(len(lines))
        self.loop_flow = pushed - self.flows(self._at_nodes(pushed))  # what phase shifters drive alone

    def node(self, name: str | None) -> int:
        return 0 if name is None else self.index[name]

    def _at_nodes(self, flow: Array) -> Array:
        size = len(self.names)
        return np.bincount(self.source, flow, size) - np.bincount(self.target, flow, size)

    def _factorised(self) -> Callable[[Array], Array]:
        """Grounding each reference node makes the matrix regular, and changes no difference in angle."""
        size, (a, b), own = len(self.names), (self.source, self.target), self._susceptance
        rows = np.concatenate([a, b, a, b, self.reference])
        columns = np.concatenate([a, b, b, a, self.reference])
        ground = np.full(len(self.reference), np.abs(own).mean() if len(own) else 1.0)
        entries = np.concatenate([own, own, -own, -own, ground])
        try:
            if size <= _DENSE:
                matrix = np.zeros((size, size))
                np.add.at(matrix, (rows, columns), entries)
                return np.linalg.inv(matrix).__matmul__
            from scipy.sparse import csc_matrix
            from scipy.sparse.linalg import splu

            return splu(csc_matrix((entries, (rows, columns)), shape=(size, size))).solve
        except (np.linalg.LinAlgError, RuntimeError):
            raise InputError(
                "lines: negative reactances cancel, so flows are not determined; correct them"
            ) from None

    def flows(self, injection: Array) -> Array:
        """MW on each line, for MW fed in at each node."""
        angle = self._angles(injection)
        return self._susceptance * (angle[self.source] - angle[self.target]) + self.loop_flow

    def factors(self, lines: Sequence[int]) -> Array:
        """By line and node: the flow caused by a MW from that node to its island's reference."""
        for line in set(lines) - self._factors.keys():
            ends = np.zeros(len(self.names))
            ends[[self.source[line], self.target[line]]] = self._susceptance[line] * np.array([1, -1])
            row = self._angles(ends)
            self._factors[line] = row * (np.abs(row) > 10 * ROUNDING)
        return np.reshape([self._factors[line] for line in lines], (len(lines), len(self.names)))

    def rows(self, lines: Sequence[int]) -> Array:
        """Each island's balance, then these lines' flows, as rows over the nodes' injections."""
        return np.vstack([self.island == np.arange(len(self.reference))[:, None], self.factors(lines)])
