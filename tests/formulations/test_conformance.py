"""Every registered game passes the suite that plug-ins import, and the suite can fail."""

from dataclasses import replace
from functools import cache

import pytest
from marketmodel_formulations.cournot.rules import CournotRules

import marketmodel as mm
from marketmodel import testing
from marketmodel.studies.registry import games

SAMPLES = [
    ("competitive-wide", "pay-as-bid"),
    ("cournot-contracts", "uniform"),
    ("monopoly-case2", "pay-as-bid"),
    ("monopoly-fringe", "uniform"),
    ("holmberg-figure3", "uniform"),
    ("anwar-skewed", "pay-as-bid"),
    ("two-node-duopoly", "uniform"),
    ("anwar-withholding", "uniform"),
    ("schoene-affiliated", "pay-as-bid"),
    ("germany-2030", "pay-as-bid"),
    ("capacity-duopoly", "pay-as-bid"),
    ("load-pocket", "uniform"),
]


@cache
def solved(name, pricing):
    return mm.solve(mm.load(name).with_game(pricing=pricing, bids="long-lived"))


def test_every_game_has_a_sample():
    assert {mm.load(name).game.model for name, _ in SAMPLES} == {game.name for game in games()}


@pytest.mark.parametrize("check", testing.CHECKS)
@pytest.mark.parametrize(("name", "pricing"), SAMPLES)
def test_conformance(name, pricing, check):
    check(solved(name, pricing))


@pytest.mark.parametrize("check", [testing.spoiled_strategy_is_caught, testing.faulty_solver_is_caught])
def test_rules_that_see_no_deviation_fail(check, monkeypatch):
    result = solved("cournot-contracts", "uniform")
    monkeypatch.setattr(CournotRules, "best_deviation", lambda *_: mm.Deviation(0.0))
    with pytest.raises(AssertionError):
        check(result)


@pytest.mark.parametrize(
    "check",
    [
        testing.survives_a_file,
        testing.money_adds_up,
        testing.units_change_nothing,
        testing.order_changes_nothing,
    ],
)
def test_a_result_with_a_wrong_payment_fails(check):
    result = solved("cournot-contracts", "uniform")
    with pytest.raises(AssertionError):
        check(replace(result, outcome=replace(result.outcome, payment=1.01 * result.outcome.payment)))
