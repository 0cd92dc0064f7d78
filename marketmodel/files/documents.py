"""TOML and JSON documents, and `KEY=VALUE` changes to them."""

import json
import math
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from marketmodel.files.text import decode, read_bytes
from marketmodel.market import InputError, limits
from marketmodel.market.errors import located, suggest
from marketmodel.market.keys import position, steps_of
from marketmodel.market.record import Document

_PASTED = re.compile(
    r"""("{3}[\s\S]*?"{3}|'{3}[\s\S]*?'{3}|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+'|#[^\n]*+)"""
    r"|[\xa0\u2000-\u200d\u202f\u205f\u2060\u3000\ufeff]"
)


def _cure(text: str, error: str) -> str:
    """Names any character on the faulty line that only looks like the plain one."""
    place, lines = re.search(r"line (\d+)", error), text.split("\n")
    line = lines[min(int(place[1]), len(lines)) - 1] if place else lines[-1]
    bare = _PASTED.sub(lambda found: "" if found[1] else found[0], line)
    odd = next((own for own in bare if not (own.isascii() or own.isalpha())), None)
    if odd is None:
        return "correct that line"
    return f"that line holds a {unicodedata.name(odd, 'stray character').lower()} (U+{ord(odd):04X}), so type it again"


def _no_repeats(pairs: list[tuple[str, Any]]) -> Document:
    table: Document = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {key!r} is given twice; keep one")
        table[key] = value
    return table


def read_document(path: Path, limit: int) -> Document:
    text = decode(read_bytes(path, limit)).replace("\r\n", "\n").replace("\r", "\n")
    # Spaces that are pasted from a page or a document, outside any quoted text.
    pasted, text = (
        text,
        _PASTED.sub(lambda found: found[1] or " " * (unicodedata.category(found[0]) == "Zs"), text),
    )
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        document = json.loads(text, object_pairs_hook=_no_repeats) if is_json else tomllib.loads(text)
    except InputError:
        raise
    except RecursionError:
        raise InputError("is nested too deeply; check its brackets") from None
    except ValueError as error:
        raise InputError(
            f"is not valid {'JSON' if is_json else 'TOML'}: {error}; {_cure(pasted, str(error))}"
        ) from None
    if not isinstance(document, dict) or not document:
        raise InputError("holds no keys; see `marketmodel examples` for files to start from")
    return document


def require_format(document: Document, newest: int) -> None:
    version = document.get("format", 1)
    if type(version) is not int or version < 1:
        raise InputError(f"format: {version!r} is no format number; write format = {newest}")
    if version > newest:
        raise InputError(
            f"format: {version} is newer than this release reads ({newest}); upgrade marketmodel"
        )


def parse_value(text: str) -> Any:
    """A TOML value; `none` for no value; anything else is plain text."""
    if text.strip().lower() in ("", "none"):
        return None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return float(text) if re.fullmatch(r"\s*[-+]?(\.\d+|\d+\.)\s*", text) else text.strip()


def parse_settings(settings: Iterable[str]) -> Document:
    changes = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: write KEY=VALUE, such as --set demand.slope=20")
        changes[key.strip()] = parse_value(text)
    return changes


def _series(text: str) -> list[Any] | None:
    """FIRST:LAST:COUNT, evenly spaced or with :log in equal ratios. Whole ends keep whole steps whole."""
    *parts, last = text.split(":")
    is_log = last.strip() == "log"
    numbers = [*map(parse_value, parts if is_log else [*parts, last])]
    if len(numbers) < 2 or not all(type(number) in (int, float) for number in numbers):
        return None
    if len(numbers) != 3 or type(numbers[2]) is not int or not 2 <= numbers[2] <= limits.GRID:
        raise InputError(
            f"a range is FIRST:LAST:COUNT, with a whole count from 2 to {limits.GRID:,}, such as 10:50:5"
        )
    first, final, count = numbers
    if not math.isfinite(first + final) or (is_log and min(first, final) <= 0):
        raise InputError("a range needs finite ends, and with :log ends above 0")
    shares = [step / (count - 1) for step in range(count)]
    values = [
        float(f"{first * (final / first) ** s if is_log else first + (final - first) * s:.12g}")
        for s in shares
    ]
    return (
        [*map(int, values)]
        if type(first) is type(final) is int and all(v.is_integer() for v in values)
        else values
    )


def parse_grid(settings: Iterable[str]) -> dict[str, list[Any]]:
    """Each `KEY=VALUES`, where the values are a range, a TOML list, or parted by commas."""
    grid: dict[str, list[Any]] = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        with located(f"--vary {setting[:60]}"):
            if not (key and equals and text.strip(", ")):
                raise InputError("write KEY=VALUES, such as price_cap=100,200 or demand.slope=0:2:11")
            if key in grid:
                raise InputError("this key is varied twice; give all its values once")
            listed = parse_value(text if text.startswith("[") else f"[{text}]")
            parts = [parse_value(part) for part in text.strip("[]").split(",") if part.strip()]
            grid[key] = _series(text) or (listed if isinstance(listed, list) else parts)
    return grid


def parse_counts(option: str, texts: Sequence[str]) -> list[int]:
    if bad := [text for text in texts if not text.isdecimal()]:
        raise InputError(f"{option} {bad[0]}: is not a whole number; give some, such as 20,40")
    return [*map(int, texts)]


def _position(items: list[Any], step: str) -> int:
    names = [str(item["name"]) if isinstance(item, dict) and "name" in item else None for item in items]
    return position(names, step)


def assign(document: Document, key: str, value: Any) -> None:
    """Set a dotted key. Lists step by position from 0 or by name, and None removes the key."""
    steps = steps_of(key)
    node: Any = document
    for depth, name in enumerate(steps):
        if not isinstance(node, dict | list):
            raise InputError(f"{'.'.join(steps[:depth])} is a single value; set it as a whole")
        step: Any = _position(node, name) if isinstance(node, list) else name
        if depth < len(steps) - 1:
            node = node[step] if isinstance(node, list) else node.setdefault(step, {})
        elif value is not None:
            node[step] = value
        elif isinstance(node, list) or step in node:
            del node[step]
        else:
            raise InputError(f"there is no key {name!r} to remove; {suggest(name, node)}")


def parse_bounds(settings: Iterable[str]) -> dict[str, tuple[float, float]]:
    bounds = {}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        ends = [*map(parse_value, text.split(":"))]
        if not key or key in bounds or [type(end) in (int, float) for end in ends] != [True, True]:
            raise InputError(
                f"--vary {setting[:60]}: write KEY=LOW:HIGH, once a key, such as demand.slope=0:500"
            )
        bounds[key] = ends[0], ends[1]
    return bounds
