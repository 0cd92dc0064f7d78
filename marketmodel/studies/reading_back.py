"""A Pyomo model that the caller has solved, as a Result."""

from typing import Any

from marketmodel.market import InputError, Market
from marketmodel.result import Result, SolverInfo
from marketmodel.studies.embedding.reading import read_attached
from marketmodel.studies.judging import assess
from marketmodel.studies.registry import game_for


def read_back(model: Any) -> Result:
    """Judge the strategies that a model from `build` or a block from `attach` holds, whoever solved it."""
    if hasattr(model, "attachment"):
        return read_attached(model)
    block = model if isinstance(getattr(model, "market", None), Market) else getattr(model, "game", None)
    if not isinstance(getattr(block, "market", None), Market):
        raise InputError(
            "read_back needs a model that marketmodel.build made, or a block that marketmodel.attach filled"
        )
    assert block is not None
    game = game_for(block.market)
    return assess(
        block.market, game, game.read(block, block.market), SolverInfo("pyomo", "the caller's", "", 0.0)
    )
