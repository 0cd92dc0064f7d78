"""Two firms build, then bid."""

import pytest
from marketmodel_formulations.capacity_game.profits import stage_profits
from markets import flat_market

import marketmodel as mm

RULES = ["uniform", "pay-as-bid"]


def duopoly(level, fixed=(0.2, 0.2), **game):
    firms = [
        mm.Firm(name=name, units=[{"marginal_cost": 0, "investment_cost": k}])
        for name, k in zip("ab", fixed, strict=True)
    ]
    return mm.Market(
        price_cap=1, demand={"level": level}, firms=firms, game={"model": "capacity-game", **game}
    )


@pytest.mark.parametrize("pricing", [*RULES, "vickrey"])
@pytest.mark.parametrize(
    "level", [mm.Uniform(low=0, high=1), mm.Exponential(mean=0.5), 0.2, 0.45, 0.7, 2], ids=str
)
def test_the_closed_form_matches_step_bid(level, pricing):
    played = mm.solve(
        flat_market(level, [(0.6, 0)], [(0.3, 0)], cap=1, model="step-bid", pricing=pricing, selection=None)
    )
    options = [
        stage_profits(duopoly(level, (0, 0), pricing=pricing, high_bidder=high), 0.6, 0.3)[:, 0]
        for high in ("first", "second")
    ]
    assert any(option == pytest.approx([f.profit for f in played.firms], abs=1e-4) for option in options)


@pytest.mark.parametrize("bids", ["long-lived", "short-lived"])
@pytest.mark.parametrize("pricing", RULES)
def test_equal_firms_build_and_pass_the_check(pricing, bids):
    market = duopoly(mm.Uniform(low=0, high=1), pricing=pricing, bids=bids)
    result = mm.solve(market)
    first, second = (firm.capacity for firm in result.firms)
    assert (result.status, first >= second - 1e-4) == ("equilibrium", True)
    if bids == "short-lived":  # the last MW earns the cap only in a shortage
        assert first + second == pytest.approx(0.8, abs=1e-3)


def test_an_edited_capacity_is_rejected():
    market = duopoly(mm.Uniform(low=0, high=1), pricing="vickrey")
    claim = mm.solve(market).to_dict()
    claim["firms"][1]["capacity"] += 0.2
    assert "by building" in mm.verify(market, claim).notes[0]


def test_building_nothing_can_be_an_equilibrium():
    result = mm.solve(duopoly(mm.Uniform(low=0, high=1), (1.5, 1.5)))
    assert (result.status, result.details["new_capacity"]) == ("equilibrium", 0)


def test_a_firm_stops_clearly_short_of_a_listed_level():
    result = mm.solve(duopoly([0.4, 1], (0.125, 0.375), bids="short-lived"))
    assert (result.status, result.outcome.average_price) == ("equilibrium", pytest.approx(1))
