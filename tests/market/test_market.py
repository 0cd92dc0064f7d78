import math

import networkx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markets import flat_market
from scipy import integrate, stats

import marketmodel as mm

PAIRS = [
    (mm.Uniform(low=-10, high=50), stats.uniform(-10, 60)),
    (mm.Normal(mean=30, std=12), stats.norm(30, 12)),
    (mm.Exponential(mean=25), stats.expon(scale=25)),
    (mm.Lomax(shape=2.5, scale=40), stats.lomax(2.5, scale=40)),
    (mm.Lomax(shape=1, scale=40), stats.lomax(1, scale=40)),
]


@pytest.mark.parametrize(("ours", "theirs"), PAIRS, ids=lambda pair: type(pair).__name__)
def test_distributions_agree_with_scipy(ours, theirs):
    at = np.array([-20.0, 0.5, 17, 45, 90])
    assert ours.survival(at) == pytest.approx(theirs.sf(at))
    assert ours.density(at) == pytest.approx(theirs.pdf(at))
    assert ours.exceeded([0.9, 0.5, 0.01]) == pytest.approx(theirs.isf([0.9, 0.5, 0.01]))
    capped = -100 + integrate.quad(theirs.sf, -100, 45, points=[-10, 0])[0]
    assert ours.capped_mean(45) == pytest.approx(capped)
    level, weight = ours.quadrature([45])
    assert weight @ np.minimum(level, 45) == pytest.approx(capped, rel=1e-8)


def test_a_series_merges_equal_levels():
    series = mm.Demand(level=[30, 10, 30, 20]).level
    assert series.survival([5, 10, 29, 30]).tolist() == [1, 0.75, 0.5, 0]
    assert series.capped_mean([0, 25, 99]).tolist() == [0, 20, 22.5]
    assert series == mm.Discrete(values=[30, 10, 30, 20])


@given(
    st.lists(
        st.tuples(st.integers(1, 50), st.integers(-20, 90), st.sampled_from([0, 0.5, 2])),
        min_size=1,
        max_size=6,
    ),
    st.integers(-30, 200),
)
def test_cost_curve_offers_what_its_units_would(units, price):
    expected = sum(
        min(size, max(price - cost, 0) / slope) if slope else size * (cost <= price)
        for size, cost, slope in units
    )
    assert flat_market(10, units).costs[0].offered(price) == pytest.approx(expected)


def test_count_makes_numbered_firms():
    firm = mm.Firm(name="north", count=3, units=[mm.Unit(capacity=5, marginal_cost=1)])
    market = mm.Market(price_cap=9, demand=mm.Demand(level=4), firms=[firm])
    assert [firm.name for firm in market.replace(price_cap=8).firms] == ["north 1", "north 2", "north 3"]


def test_markets_are_frozen():
    with pytest.raises(ValueError, match="frozen"):
        flat_market(10, [(5, 1)]).price_cap = 3


def test_network_is_a_graph_with_one_node_by_default():
    assert list(flat_market(10, [(5, 1)]).network) == ["system"]
    market = mm.Market(
        price_cap=100,
        demand={"level": 10},
        nodes=[mm.Node(name="a", demand_share=1), mm.Node(name="b")],
        lines=[mm.Line(source="a", target="b", capacity=5), {"from": "a", "to": "b"}],
        firms=[mm.Firm(name="f", units=[mm.Unit(capacity=1, marginal_cost=1, node="b")])],
    )
    assert networkx.is_frozen(market.network)
    assert [limit for *_, limit in market.network.edges(data="capacity")] == [5, math.inf]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mm.Unit(capacity=-1, marginal_cost=1), "capacity: must be greater than or equal to 0"),
        (lambda: mm.Unit(capacity=math.nan, marginal_cost=1), "capacity: nan is not a finite number"),
        (lambda: mm.Unit(capacity=True, marginal_cost=1), "not a number"),
        (lambda: mm.Unit(capacty=1, marginal_cost=1), "did you mean 'capacity'"),
        (lambda: mm.Discrete(values=[1, 2], probabilities=[0.5, 0.4]), "sum to 0.9"),
        (lambda: mm.Demand(level=[1, math.inf]), "entry 2 is inf"),
        (lambda: mm.Demand(level={"distribution": "unifrom"}), "did you mean 'uniform'"),
        (lambda: mm.Demand(level={"distribution": "uniform", "low": 3}), r"^level.high: is missing"),
        (lambda: mm.Demand(level=mm.Lomax(shape=1, scale=1), slope=1), "infinite mean"),
        (lambda: flat_market(10, [(5, 200)]), "below every marginal cost"),
        (lambda: flat_market(10, [(5, 1)], cap=None), "inelastic demand needs one"),
        (lambda: flat_market(10, [(5, 1)], floor=100), "not below price_cap"),
        (lambda: flat_market(10, [(0, 1)]), "no capacity"),
        (lambda: mm.Firm(name="f", count=10**9, units=[{"capacity": 1, "marginal_cost": 1}]), "5000"),
        (lambda: mm.Game(grid=10**7), "100000"),
    ],
)
def test_bad_data_is_refused_in_one_line(make, message):
    with pytest.raises(mm.InputError, match=message) as caught:
        make()
    assert "\n" not in str(caught.value)
