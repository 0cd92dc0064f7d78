"""A regulator chooses the price cap that maximises welfare, where free entry under pay-as-bid decides what is built.

A low cap keeps peak plant out, and load is shed. A high one draws plant that costs more than the load it saves is
worth, so welfare peaks where the cap is near the value of lost load. The model is a MILP, which HiGHS solves globally.
"""

import pyomo.environ as pyo

import marketmodel as mm

LOST_LOAD = 900  # what buyers would pay for a MWh. The market's own `welfare` values it at the cap.

MARKET = mm.Market(
    price_cap=1_000,
    demand=mm.Demand(
        level=mm.Discrete(
            values=[400, 600, 800, 900, 950, 1000], probabilities=[0.4, 0.35, 0.18, 0.05, 0.015, 0.005]
        )
    ),
    firms=[mm.Firm(name="hydro", units=[mm.Unit(capacity=300, marginal_cost=5)])],
    technologies=[
        mm.Technology(name="base", marginal_cost=20, investment_cost=30),
        mm.Technology(name="peak", marginal_cost=80, investment_cost=8),
    ],
    game=mm.Game(model="free-entry", pricing="pay-as-bid"),
)


def plan():
    model = pyo.ConcreteModel()
    model.cap = pyo.Var(bounds=(100, 3_000))
    model.market = pyo.Block()
    mm.attach(model.market, MARKET, {"price_cap": model.cap})
    model.welfare = pyo.Objective(
        expr=LOST_LOAD * model.market.quantity - model.market.cost, sense=pyo.maximize
    )
    mm.solve_model(model)
    return model


if __name__ == "__main__":
    model = plan()
    result = mm.read_back(model.market)
    print(f"Cap {model.cap.value:,.0f} per MWh: {result.status}, regret {result.regret:.4%}")
    print(result.frame("technologies")[["name", "capacity", "capacity_factor"]].round(3))
