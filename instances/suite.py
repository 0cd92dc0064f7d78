"""The problems on which solvers are compared: a shipped suite, and seeded ones of any size."""

from typing import Any

import numpy as np

from marketmodel.market import (
    Demand,
    Discrete,
    Firm,
    Game,
    InputError,
    Line,
    Market,
    Node,
    Technology,
    Uniform,
    Unit,
)
from marketmodel.studies.loading import as_market

_LARGEST = 200
# Every game, and every class of model: LP, QP, MILP, linear and nonlinear complementarity.
_SUITE = [
    ("competitive-narrow", "uniform"),
    ("competitive-wide", "pay-as-bid"),
    ("monopoly-case3", "pay-as-bid"),
    ("monopoly-fringe", "uniform"),
    ("cournot-contracts", "uniform"),
    ("holmberg-figure3", "uniform"),
    ("holmberg-figure4", "pay-as-bid"),
    ("anwar-uncertain", "pay-as-bid"),
    ("two-node-duopoly", "uniform"),
    ("anwar-withholding", "uniform"),
    ("schoene-affiliated", "pay-as-bid"),
    ("willems-yu-example2", "uniform"),
    ("willems-yu-section4", "pay-as-bid"),
    ("capacity-duopoly", "pay-as-bid"),
    ("load-pocket", "uniform"),
]


def shipped() -> list[Market]:
    return [as_market(name, pricing=rule).replace(name=f"{name} {rule}") for name, rule in _SUITE]


def generate(size: int, seed: int = 0) -> list[Market]:
    """Four markets with `size` firms, technologies or nodes. The same size and `seed` give the same markets.

    Example:
        >>> [market.game.model for market in mm.generate(3)]
        ['competitive', 'supply-function', 'free-entry', 'price-maker']
    """
    if not 2 <= size <= _LARGEST or seed < 0:
        raise InputError(
            f"generate: the size must be from 2 to {_LARGEST:,}, and the seed 0 or more; change them"
        )
    rng = np.random.default_rng([size, seed])

    def units(count: int, slope: float = 0.0, node: str | None = None) -> list[Unit]:
        drawn = zip(
            rng.uniform(50, 150, count).round(1).tolist(),
            rng.uniform(5, 90, count).round(2).tolist(),
            strict=True,
        )
        return [Unit(capacity=mw, marginal_cost=cost, cost_slope=slope, node=node) for mw, cost in drawn]

    def market(
        model: str, level: object, pricing: str = "uniform", slope: float = 0.0, **keys: object
    ) -> Market:
        game, demand = Game(model=model, pricing=pricing), Demand(level=level, slope=slope)
        return Market(
            name=f"{model} size {size} seed {seed}", price_cap=300, demand=demand, game=game, **keys
        )

    hours = Discrete(values=(rng.beta(3, 3, 24) * 330 * size).round(1))
    fleets = [Firm(name=f"firm {number}", units=units(3)) for number in range(size)]
    plants = [
        Firm(name=f"firm {number}", units=[units(1, 0.2)[0].replace(marginal_cost=10)])
        for number in range(size)
    ]
    technologies = [
        Technology(
            name=f"technology {number}",
            marginal_cost=cost,
            investment_cost=round(45 * (1 - cost / 130) ** 2, 3),
        )
        for number, cost in enumerate(np.sort(rng.uniform(5, 110, size)).round(2).tolist())
    ]
    names, shares = [f"node {number}" for number in range(size)], rng.dirichlet(np.full(size, 2.0)).tolist()
    ends = [(number, int(rng.integers(number))) for number in range(1, size) for _ in range(1 + number % 2)]
    network: dict[str, Any] = {
        "nodes": [Node(name=name, demand_share=share) for name, share in zip(names, shares, strict=True)],
        "lines": [
            Line(
                source=names[a],
                target=names[b],
                capacity=round(rng.uniform(30, 120)),
                reactance=round(rng.uniform(0.1, 0.5), 3),
            )
            for a, b in ends
        ],
        "firms": [
            Firm(name="maker", units=[unit for name in names[::4] for unit in units(1, node=name)]),
            Firm(
                name="others", strategic=False, units=[unit for name in names for unit in units(1, node=name)]
            ),
        ],
    }
    return [
        market("competitive", hours, "pay-as-bid", 0.2 * size, firms=fleets),
        market("supply-function", Uniform(low=0, high=160 * size), firms=plants),
        market("free-entry", hours, slope=0.2 * size, technologies=technologies),
        market("price-maker", 80 * size, **network),
    ]
