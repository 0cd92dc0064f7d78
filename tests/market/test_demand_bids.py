"""Demand's bids beside a linear part that can fall to 0, against a scan of prices on the true demand."""

import numpy as np
import pytest
from markets import flat_market

import marketmodel as mm


def with_bids(level, bids, *firms, **keys):
    market = flat_market(1, *firms, **keys)
    bids = [dict(zip(("quantity", "price", "slope"), bid, strict=False)) for bid in bids]
    return market.replace(demand=market.demand.replace(level=level, bids=bids))


def wanted(level, slope, bids, price):
    return np.maximum(level - slope * price, 0) + sum(size * (price <= limit) for size, limit in bids)


def seeded(seed):
    rng = np.random.default_rng(seed)
    bids = [(rng.uniform(5, 40), rng.uniform(20, 150)) for _ in range(3)]
    units = [(rng.uniform(10, 40), rng.uniform(5, 110)) for _ in range(4)]
    return rng.uniform(-20, 90), (1.0, 0.7, 0.0)[seed % 3], bids, units


@pytest.mark.parametrize("pricing", ["uniform", "pay-as-bid", "vickrey"])
@pytest.mark.parametrize("seed", range(12))
def test_price_takers_trade_what_the_true_demand_wants(seed, pricing):
    level, slope, bids, units = seeded(seed)
    cap = None if slope and seed % 4 else 200
    result = mm.solve(
        with_bids(level, bids, *([unit] for unit in units), slope=slope, cap=cap, pricing=pricing)
    )
    price = np.linspace(0, 200, 200_001)
    traded = np.minimum(
        wanted(level, slope, bids, price), sum(size * (price >= cost) for size, cost in units)
    )
    assert result.status == "equilibrium"
    assert result.outcome.quantity == pytest.approx(traded.max(), abs=0.01)
    assert result.outcome.welfare == pytest.approx(np.trapezoid(traded, price), abs=0.2)


@pytest.mark.parametrize("model", ["monopoly", "cournot", "supply-function"])
@pytest.mark.parametrize("seed", range(6))
def test_a_lone_firm_finds_its_best_price(seed, model):
    level, slope, bids, _ = seeded(seed)
    market = with_bids(level, bids, [(500, 10)], slope=slope, cap=200, model=model)
    price = np.concatenate([np.linspace(10, 200, 20_001), [limit for _, limit in bids]])
    best = ((price - 10) * wanted(level, slope, bids, price)).max()
    assert mm.solve(market).outcome.profit == pytest.approx(best, rel=1e-3)
    assert mm.clear(market).firms[0].regret == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(("model", "sold"), [("competitive", [30, 150]), ("cournot", [30, 60])])
def test_each_hour_keeps_its_bids(model, sold):
    market = with_bids(mm.Hourly([50, 200]), [(30, 100)], [(500, 80)], slope=1, cap=500, model=model)
    assert mm.solve(market).hourly_frame()["quantity"].tolist() == pytest.approx(sold, rel=1e-4)


def test_a_sloped_bid_is_not_taken_at_its_mean_over_hours():
    result = mm.solve(with_bids(mm.Hourly([0, 10]), [(40, 100, 2)], [(500, 50)], cap=500))
    assert result.hourly_frame()["quantity"].tolist() == pytest.approx([25, 35])


def test_a_random_level_is_refused_only_where_it_could_cancel_the_bids():
    level = mm.Uniform(low=50, high=70)
    with pytest.raises(mm.InputError, match=r"demand\.bids lie above .* known level"):
        mm.solve(with_bids(level, [(30, 100)], [(500, 80)], slope=1, cap=500))
    assert mm.solve(with_bids(level, [(30, 100)], [(500, 20)], slope=1)).outcome.quantity == pytest.approx(70)


def test_a_negative_listed_level_cancels_no_bid():
    market = with_bids(mm.Discrete(values=[-20, 40]), [(30, 100)], [(500, 20)])
    assert mm.solve(market).outcome.quantity == pytest.approx(50)


def test_a_network_keeps_the_bids_too():
    market = mm.Market(
        price_cap=500,
        nodes=[mm.Node(name="town", demand_share=1), mm.Node(name="coast")],
        lines=[{"from": "town", "to": "coast", "capacity": 100}],
        demand=mm.Demand(level=50, slope=1, bids=[{"quantity": 30, "price": 100, "node": "town"}]),
        firms=[mm.Firm(name="a", units=[mm.Unit(capacity=500, marginal_cost=80, node="coast")])],
    )
    outcome = mm.solve(market).outcome
    assert (outcome.quantity, outcome.consumer_surplus) == pytest.approx((30, 600))
