"""Everything that a program can use: names, arguments, members and flags.

Run this file to print the surface of the installed version, as stored in tests/stored/RELEASE/surface.json.
"""

import dataclasses
import inspect
import json

import typer.main
from pydantic import BaseModel

import marketmodel as mm
from marketmodel.cli.commands import app
from marketmodel.studies.registry import games


def arguments(function):
    """Each argument's name, how it is passed, and its default, where that is plain data."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, str | int | float | tuple | None) else "optional"

    parameters = inspect.signature(function).parameters.values()
    return [[own.name, own.kind.name, default(own.default)] for own in parameters if own.name != "self"]


def members(cls):
    """By name: a method's arguments, or None for a value."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("marketmodel")]
    found = dict.fromkeys(name for base in ours for name in vars(base).get("__annotations__", ()))
    for name in (name for base in ours for name in vars(base)):
        value = getattr(cls, name, None)
        found[name] = arguments(value) if inspect.isroutine(value) and callable(value) else None
    shown = ("__iter__", "__len__", "__getitem__")
    found = {name: own for name, own in found.items() if name[0] != "_" or name in shown}
    if dataclasses.is_dataclass(cls):
        found["__init__"] = arguments(cls)
    if issubclass(cls, BaseModel):
        found["__init__"] = [
            [name, "KEYWORD_ONLY", "required" if field.is_required() else "optional"]
            for name, field in cls.model_fields.items()
        ]
    return found | {"abstract": sorted(getattr(cls, "__abstractmethods__", ()))}


def returned():
    """Classes that have no public name, but whose objects a program gets from the public ones."""
    result, market = mm.solve("anwar-uncertain"), mm.load("schoene-independent")
    short_lived = {"game.bids": "short-lived", "game.grid": 8}
    objects = {
        "firm": result.firms[0],
        "outcome": result.outcome,
        "price_paid": result.price_paid,
        "solver": result.solver,
        "scale": market.scale,
        "solver report": mm.solve_model(mm.build("monopoly-case1")),
        "mixed": result.firms[0].strategy,
        "bid-function": mm.solve(market).firms[0].strategy,
        "two-sided": mm.solve("holmberg-figure5").firms[0].strategy,
        "by-level": mm.solve(mm.load("anwar-uncertain", short_lived)).firms[0].strategy,
        "contingent-offer": mm.solve(mm.load("monopoly-case1", short_lived)).firms[0].strategy,
    }
    return {name: members(type(own)) for name, own in objects.items()}


def surface():
    named = {name: getattr(mm, name) for name in mm.__all__}
    commands = typer.main.get_command(app).commands
    return {
        "functions": {name: arguments(own) for name, own in named.items() if inspect.isfunction(own)},
        "classes": {name: members(own) for name, own in named.items() if inspect.isclass(own)} | returned(),
        "commands": {
            name: [[flag, own.required] for own in command.params for flag in own.opts]
            for name, command in commands.items()
        },
        "games": {
            game.name: sorted(
                {*game.methods, *game.pricing_rules, *game.features, *game.Options.known_keys()}
            )
            for game in games()
        },
        "instances": list(mm.examples()),
    }


if __name__ == "__main__":
    sections = (
        f' "{title}": '
        + (
            "{\n" + ",\n".join(f'  "{name}": {json.dumps(own)}' for name, own in part.items()) + "\n }"
            if isinstance(part, dict)
            else json.dumps(part)
        )
        for title, part in surface().items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
