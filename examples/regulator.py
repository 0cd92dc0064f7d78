"""A regulator chooses the price cap, knowing that free entry decides what is built under it.

A higher cap draws more peak plant and so sheds less load, and buyers pay for that plant. The regulator minimises
their bill plus the value of the load that is lost. The model is a MILP, which HiGHS solves globally.
"""

import pyomo.environ as pyo

import marketmodel as mm

LOST_LOAD = 900  # per MWh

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
    game=mm.Game(model="free-entry"),
)


def plan():
    model = pyo.ConcreteModel()
    model.cap = pyo.Var(bounds=(100, 3_000))
    model.market = pyo.Block()
    mm.attach(model.market, MARKET, {"price_cap": model.cap})
    model.burden = pyo.Objective(expr=model.market.payment + LOST_LOAD * model.market.unserved)
    mm.solve_model(model)
    return model


if __name__ == "__main__":
    model = plan()
    result = mm.read_back(model.market)
    print(f"Cap {model.cap.value:,.0f} per MWh: {result.status}, regret {result.regret:.4%}")
    print(result.frame("technologies")[["name", "capacity", "capacity_factor"]].round(3))
