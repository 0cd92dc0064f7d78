"""Telling whether saved work belongs to a market."""

import hashlib
import json
from typing import Any

import numpy as np

from marketmodel.market import Market
from marketmodel.market.record import Document

# Keys that sweep files of format 1 did not know. Left out while unused, so that those files still resume.
_UNUSED = {
    "hours": None,
    "error": None,
    "bids": (),
    "availability": 1.0,
    "must_run": 0.0,
    "must_run_discount": 0.0,
    "dc_lines": (),
    "min_angle": None,
    "max_angle": None,
    "contracted_share": 0.0,
    "owner": None,
}


def _without_defaults(node: Any) -> Any:
    if isinstance(node, dict):
        return {k: _without_defaults(v) for k, v in node.items() if k not in _UNUSED or v != _UNUSED[k]}
    return (
        [*map(_without_defaults, node)]
        if isinstance(node, tuple) and node and type(node[0]) is dict
        else node
    )


def content(market: Market) -> Document:
    """All that an answer rests on. A density is a function, so its values stand for it."""
    found = market.model_dump(
        exclude={
            "name": True,
            "description": True,
            "currency": True,
            "about": True,
            "notes": True,
            "private_costs": {"density"},
        }
    )
    if not market.rule.rewards_truth:  # a plant list always gives owners, and only Vickrey pricing uses them
        for unit in (unit for firm in found["firms"] for unit in firm["units"]):
            del unit["owner"]
    found = _without_defaults(found)
    if has_function(market) and len(market.firms) == 2:
        found["density"] = [
            market.beliefs.terms(firm, np.linspace(0, 1, 41))[0].round(9).tolist() for firm in (0, 1)
        ]
    if market.hour_count:
        found["hourly"] = [hashlib.sha256(own.values.tobytes()).hexdigest() for own in market.hourly_values]
    return found


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()[:16]


def has_function(market: Market) -> bool:
    """A script's own function cannot be sent to another process."""
    return market.private_costs is not None and market.private_costs.density is not None
