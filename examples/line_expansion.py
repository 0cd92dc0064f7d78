"""A grid owner adds circuits to a line over two periods, against a price maker in the town behind it.

The price maker's best offer is a global optimum, which no first-order conditions state. So its MPEC is solved for
each rating in `choices`, and binaries in the block pick one. Circuits that are built stay built.
"""

import pyomo.environ as pyo

import marketmodel as mm

EXISTING, CIRCUIT, MOST = 40, 30, 5  # MW, MW, circuits
CIRCUIT_COST = 9_000  # per circuit and hour
DEMAND = {2030: 130, 2040: 175}


def market(level, rating=EXISTING):
    return mm.Market(
        price_cap=400,
        demand=mm.Demand(level=level),
        nodes=[mm.Node(name="town", demand_share=1), mm.Node(name="coast")],
        lines=[mm.Line(name="link", source="coast", target="town", capacity=rating)],
        firms=[
            mm.Firm(name="local", units=[mm.Unit(capacity=150, marginal_cost=20, node="town")]),
            mm.Firm(
                name="wind", strategic=False, units=[mm.Unit(capacity=120, marginal_cost=5, node="coast")]
            ),
            mm.Firm(
                name="gas", strategic=False, units=[mm.Unit(capacity=200, marginal_cost=45, node="coast")]
            ),
        ],
        game=mm.Game(model="price-maker"),
    )


def plan():
    model = pyo.ConcreteModel()
    model.circuits = pyo.Var(list(DEMAND), domain=pyo.Integers, bounds=(0, MOST))
    model.stay_built = pyo.Constraint(expr=model.circuits[2040] >= model.circuits[2030])
    model.year = pyo.Block(list(DEMAND))
    for year, level in DEMAND.items():
        mm.attach(
            model.year[year],
            market(level),
            {"lines.link.capacity": EXISTING + CIRCUIT * model.circuits[year]},
            choices={"lines.link.capacity": [EXISTING + CIRCUIT * count for count in range(MOST + 1)]},
        )
    model.bill = pyo.Objective(
        expr=sum(model.year[y].payment + CIRCUIT_COST * model.circuits[y] for y in DEMAND)
    )
    mm.solve_model(model)
    return model


if __name__ == "__main__":
    model = plan()
    for year, block in model.year.items():
        result = mm.read_back(block)
        price = result.details["nodes"][0]["price"]
        print(
            f"{year}: {model.circuits[year].value:.0f} circuits, {price:.0f} per MWh in town, {result.status}"
        )
