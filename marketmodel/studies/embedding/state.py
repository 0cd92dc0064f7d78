"""What an attached block was built from, and whether that still holds."""

from dataclasses import dataclass, field

import pyomo.environ as pyo

from marketmodel.market import InputError, Market
from marketmodel.market.keys import Key
from marketmodel.result import Result
from marketmodel.solvers.expressions import Term, span


@dataclass
class Attachment:
    """What a block was built from. `results` are its listed equilibria, where it chooses among some."""

    market: Market
    names: dict[Key, str]
    inputs: dict[Key, Term]
    choices: dict[Key, list[float]]
    spans: dict[Key, tuple[float, float]] | None = None
    results: list[Result] = field(default_factory=list)
    left_unsolved: list[float | None] | None = None  # its variables, as a solve without a point left them


def point(block: pyo.Block) -> list[float | None]:
    return [variable.value for variable in block.component_data_objects(pyo.Var)]


def is_stale(block: pyo.Block) -> bool:
    return input_spans(block.attachment) != block.attachment.spans


def input_spans(own: Attachment) -> dict[Key, tuple[float, float]]:
    spans = {}
    for key, value in own.inputs.items():
        try:
            spans[key] = span(value)
        except (ValueError, TypeError):
            raise InputError(f"attach: {own.names[key]}: its parameter has no value; give it one") from None
    return spans
