"""Anwar (1999), section 3. Base plant costs 10 and peak plant 40, and markups are limited to 6."""

import pytest
from markets import flat_market

import marketmodel as mm


def pool(level, base=100, **game):
    return flat_market(
        level, [(base, 10)], [(base, 10), (400, 40)], cap=46, model="withholding", max_markup=6, **game
    )


def offered(result):
    return [firm.details["available_base"] for firm in result.firms]


def priced(level, first, second):
    """The price stage alone, with this base plant on offer."""
    return mm.solve(flat_market(level, [(first, 10)], [(second, 10)], cap=16, model="step-bid"))


def test_proposition_9_ample_offers_give_cost():
    assert priced(mm.Uniform(low=20, high=50), 60, 80).outcome.average_price == pytest.approx(10)


def test_proposition_10_the_larger_firm_sets_the_limit():
    result = priced(mm.Uniform(low=65, high=75), 60, 80)
    assert [row["name"] for row in result.details["pure_equilibria"]] == ["a 10, b 16"]


def test_proposition_11_everything_at_cost():
    result = mm.solve(pool(mm.Uniform(low=10, high=90)))
    assert (result.status, offered(result), result.outcome.average_price) == (
        "equilibrium",
        [100, 100],
        pytest.approx(10),
    )
    assert "proposition 11" in result.notes[1]


@pytest.mark.parametrize("method", ["direct", "pyomo"])
def test_proposition_12_a_continuum(method):
    result = mm.solve(pool(mm.Uniform(low=160, high=220), base=150), method=method)
    assert (result.status, result.outcome.average_price) == ("equilibrium", pytest.approx(46))
    assert sum(offered(result)) == pytest.approx(160)
    # Neither wants to add a MW: y1 >= spread (1 + m / gap) and y2 >= spread.
    assert result.frame("base_range").iloc[0].tolist() == [
        "a",
        pytest.approx(72, rel=1e-3),
        pytest.approx(100, rel=1e-3),
    ]


@pytest.mark.parametrize("method", ["direct", "pyomo"])
@pytest.mark.parametrize(("low", "high"), [(80, 140), (100, 190), (30, 50)])
def test_proposition_13_is_equation_4(low, high, method):
    result = mm.solve(pool(mm.Uniform(low=low, high=high)), method=method)
    assert result.status == "equilibrium"
    assert offered(result) == pytest.approx(
        [(30 * high + 12 * (high - low)) / 90, (30 * high - 6 * (high - low)) / 90], rel=1e-5
    )


@pytest.mark.parametrize("method", ["direct", "pyomo"])
def test_binding_base_capacity(method):
    assert offered(mm.solve(pool(mm.Uniform(low=80, high=140), base=50), method=method)) == pytest.approx(
        [50, 45], rel=1e-5
    )


def test_no_pure_equilibrium_below_the_range():
    result = mm.solve(pool(mm.Uniform(low=10, high=150)))
    assert (result.status, "proposition 13" in result.notes[0]) == ("no-equilibrium", True)


@pytest.mark.parametrize(
    "level", [120, [100, 110, 135], mm.Normal(mean=120, std=12)], ids=["known", "listed", "normal"]
)
@pytest.mark.parametrize("method", ["direct", "pyomo"])
def test_other_distributions(level, method):
    result = mm.solve(pool(level), method=method)
    assert (result.status, sum(offered(result)) < 135) == ("equilibrium", True)


@pytest.mark.parametrize("method", ["direct", "pyomo"])
def test_pay_as_bid_withholds_nothing_and_costs_less(method):
    uniform, as_bid, _ = mm.compare(pool(mm.Uniform(low=80, high=140)), method=method)
    assert (as_bid.status, offered(as_bid)) == ("equilibrium", [100, 100])
    assert as_bid.outcome.average_price < 16 < uniform.outcome.average_price
    assert as_bid.outcome.cost < uniform.outcome.cost


def test_offering_everything_invites_withholding():
    market = pool(mm.Uniform(low=80, high=140))
    checked = mm.verify(market, mm.clear(market))
    assert checked.status == "approximate"
    assert "MW of base plant" in checked.notes[0]


def test_markets_outside_the_model_are_refused():
    with pytest.raises(mm.InputError, match="its demand is inelastic"):
        mm.solve(pool(100, slope=1))
