"""Cournot: closed forms, brute force, and the block against the direct method."""

import numpy as np
import pytest
from markets import flat_market
from oracles import cournot

import marketmodel as mm

METHODS = ["auto", "pyomo"]


def with_contracts(market, amounts):
    return market.replace(firms=[f.replace(contracted=k) for f, k in zip(market.firms, amounts, strict=True)])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("level", [120, mm.Normal(mean=120, std=30), [90, 150]], ids=str)
@pytest.mark.parametrize("forward", [0, 15])
def test_linear_demand_gives_the_textbook_price(method, level, forward):
    """With n firms, the mean price is (intercept + the sum of costs - the sum of contracts / slope) / (n + 1)."""
    market = flat_market(level, [(200, 10)], [(200, 20)], [(200, 30)], cap=None, slope=1, model="cournot")
    result = mm.solve(with_contracts(market, [forward, 0, 0]), method=method)
    price = (120 + 60 - forward) / 4
    assert (result.status, result.outcome.average_price) == ("equilibrium", pytest.approx(price, rel=1e-5))
    assert [f.quantity for f in result.firms] == pytest.approx(
        [price - 10 + forward, price - 20, price - 30], rel=1e-4
    )


@pytest.mark.parametrize("method", METHODS)
def test_short_lived_quantities_follow_demand(method):
    market = flat_market(
        [60, 150], [(200, 0)], [(200, 0)], cap=None, slope=1, model="cournot", bids="short-lived"
    )
    result = mm.solve(market, method=method)
    assert (result.status, result.firms[0].profit) == (
        "equilibrium",
        pytest.approx((20**2 + 50**2) / 2, rel=1e-5),
    )


@pytest.mark.parametrize("method", METHODS)
def test_rising_price_takers_flatten_residual_demand(method):
    # Inelastic demand of 300, less takers who offer 2 p, leaves the price (300 - Q) / 2.
    market = flat_market(300, [(150, 30)], [(150, 30)], [(400, 0, 0.5)], cap=500, takers="c", model="cournot")
    outcome = mm.solve(market, method=method).outcome
    assert (outcome.average_price, outcome.welfare) == pytest.approx(
        (70, 500 * 300 - 160 * 30 - 140 * 35), rel=1e-4
    )


def seeded(seed):
    rng = np.random.default_rng(seed)
    fleets = [[(rng.uniform(10, 50), rng.uniform(0, 60)) for _ in range(3)] for _ in range(4)]
    levels, slope, cap = (
        rng.uniform(150, 330, 1 + seed % 3),
        [0, 0.3, 1][seed // 3 % 3],
        rng.choice([120, 6000]),
    )
    forward = [rng.choice([0, 25]) for _ in range(3)]
    market = flat_market(levels, *fleets, cap=cap, slope=slope, floor=-5, takers="d", model="cournot")
    rest = (fleets[3], [(level, 1 / len(levels)) for level in levels], slope, -5, cap)
    return with_contracts(market, [*forward, 0]), fleets, forward, rest


@pytest.mark.parametrize("spoil", [1, 0.8])
@pytest.mark.parametrize("seed", range(18))
def test_regret_against_brute_force(seed, spoil):
    market, fleets, forward, rest = seeded(seed)
    claim = mm.solve(market).to_dict()
    claim["firms"][0]["strategy"]["quantity"] *= spoil
    result = mm.verify(market, claim)
    sold = np.array([firm.quantity for firm in result.firms[:3]])
    for index, firm in enumerate(result.firms[:3]):
        tried = np.append(sold[index], np.linspace(0, firm.capacity, 3001))
        payoff = cournot.payoff(tried, sold.sum() - sold[index], fleets[index], forward[index], *rest)
        gain, size = payoff.max() - payoff[0], np.abs(payoff).max()
        assert gain - 1e-9 * size <= firm.regret <= gain + 3e-3 * size


def test_a_step_of_the_price_takers_gives_two_equilibria():
    """The firms either serve all at the step of 30, or leave its MW to the price takers and ask more."""
    market = flat_market(130, [(99, 0)], [(99, 0)], [(4, 30)], cap=None, slope=1, takers="c", model="cournot")
    high, low = (
        mm.solve(market.with_game(selection=own)) for own in ("least-competitive", "most-competitive")
    )
    assert (high.status, low.status, "several equilibria" in high.notes[0]) == (
        "equilibrium",
        "equilibrium",
        True,
    )
    assert (high.outcome.average_price, low.outcome.average_price) == pytest.approx((42, 30), rel=1e-4)


def test_a_glut_is_priced_at_the_floor_and_noted():
    result = mm.solve(flat_market([40, 200], [(100, 10)], floor=0, model="cournot"))
    assert (result.firms[0].profit, "more than is wanted" in result.notes[0]) == (pytest.approx(4000), True)


def test_offers_at_cost_clear_but_are_no_cournot_strategies():
    cleared = mm.clear("cournot-contracts")
    assert cleared.outcome == mm.solve("cournot-contracts", model="competitive").outcome
    with pytest.raises(mm.InputError, match="kind 'quantity'"):
        mm.verify("cournot-contracts", cleared)


def test_other_pricing_rules_are_refused():
    with pytest.raises(mm.InputError, match="no pay-as-bid pricing"):
        mm.solve("cournot-contracts", pricing="pay-as-bid")
