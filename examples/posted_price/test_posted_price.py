"""After `pip install . pytest` here, `pytest` holds the game to what every game must do."""

import pytest

import marketmodel as mm
from marketmodel.testing import CHECKS

MARKET = mm.Market(
    demand=mm.Demand(level=100, slope=1),
    firms=[mm.Firm(name="a", units=[mm.Unit(capacity=100, marginal_cost=20)])],
    game=mm.Game(model="posted-price"),
)


@pytest.mark.parametrize("check", CHECKS)
def test_conformance(check):
    check(mm.solve(MARKET))
