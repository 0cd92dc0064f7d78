"""Dotted keys, such as `firms.north.units.0.capacity`, on a market that is already loaded."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from marketmodel.market.distributions import Distribution
from marketmodel.market.errors import InputError, listing, located, suggest
from marketmodel.market.record import Record

Key = tuple[str | int, ...]  # fields by name, and entries by position
R = TypeVar("R", bound=Record)


def steps_of(key: str) -> list[str]:
    steps = [quoted or bare.strip() for quoted, bare in re.findall(r'"([^"]*)"|([^.\[\]]+)', key)]
    if not steps:
        raise InputError("names no key; write one such as demand.slope")
    return steps


def position(names: Sequence[str | None], step: str) -> int:
    """An entry of a list, by its name or else by its place from 0."""
    if step in names:
        return names.index(step)
    if step.isdecimal() and int(step) < len(names):
        return int(step)
    known = [name or str(index) for index, name in enumerate(names)]
    raise InputError(f"the list has no entry {step!r}; {suggest(step, known)}")


def resolve(record: Record, key: str, *, numeric: bool = True) -> Key:
    node: Any = record
    path: list[str | int] = []
    for step in steps_of(key):
        if isinstance(node, tuple):
            path.append(
                at := position([getattr(item, "label", getattr(item, "name", None)) for item in node], step)
            )
            node = node[at]
        elif not isinstance(node, Record):
            raise InputError(f"{'.'.join(map(str, path))} has no keys under it; name it as a whole")
        elif step in type(node).model_fields or node.model_config["extra"] == "allow":
            path.append(step)
            node = getattr(node, step, None)
        else:
            raise InputError(f"unknown key {step!r}; {suggest(step, node.known_keys())}")
    if numeric and (isinstance(node, bool) or not isinstance(node, int | float | Distribution | None)):
        raise InputError(
            "is not a number; name a key that is, such as price_cap or firms.NAME.units.0.capacity"
        )
    return tuple(path)


def with_values(record: R, values: Mapping[Key, Any]) -> R:
    """A validated copy with these keys changed, all at once."""

    def changed(node: Any, own: Mapping[Key, Any]) -> Any:
        if () in own:
            if len(own) > 1:
                raise InputError("a value is given both as a whole and in part; keep one")
            return own[()]
        parts = {step: {key[1:]: value for key, value in own.items() if key[0] == step} for step, *_ in own}
        if isinstance(node, tuple):
            return tuple(changed(item, parts[at]) if at in parts else item for at, item in enumerate(node))
        return node.replace(
            **{str(step): changed(getattr(node, str(step), None), part) for step, part in parts.items()}
        )

    return changed(record, values) if values else record


def with_settings(record: R, settings: Mapping[str, Any]) -> R:
    values = {}
    for key, value in settings.items():
        with located(f"setting {key}"):
            values[resolve(record, key, numeric=False)] = value
    with located(f"setting {listing(settings)}"):
        return with_values(record, values)
