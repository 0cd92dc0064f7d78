"""Result files, as written here or by anyone else."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from marketmodel.equilibrium.claim import Claim
from marketmodel.files.documents import read_document, require_format
from marketmodel.files.rows import write_rows
from marketmodel.files.text import read_bytes
from marketmodel.market import InputError, limits
from marketmodel.market.errors import located
from marketmodel.market.record import Fields
from marketmodel.result import FORMAT, Comparison, Result


def to_json(data: Any) -> str:
    """Indented, with each list of numbers on one line."""

    def write(value: Any, indent: str) -> str:
        inner = indent + "  "
        if isinstance(value, dict) and value:
            items = [f"{inner}{json.dumps(key)}: {write(item, inner)}" for key, item in value.items()]
            return "{\n" + ",\n".join(items) + f"\n{indent}}}"
        if isinstance(value, list) and value and isinstance(value[0], dict | str):
            return "[\n" + ",\n".join(inner + write(item, inner) for item in value) + f"\n{indent}]"
        return json.dumps(value, allow_nan=False)

    return write(data, "") + "\n"


def _plain(value: Any) -> Any:
    """Content built in Python, as JSON would hold it: numpy's and pandas's numbers and arrays become plain ones."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [item if type(item) is float else _plain(item) for item in value]
    return value


def claims_in(source: Path | Fields) -> tuple[list[Claim], bool]:
    """The results in a file or its content, and whether it is a comparison."""
    document = read_document(source, limits.FILE_BYTES) if isinstance(source, Path) else _plain(source)
    results = document.get("results", [document])
    if (
        not isinstance(results, list)
        or not results
        or not all(isinstance(result, dict) for result in results)
    ):
        raise InputError("results: must be a list of results")
    for result in [document, *results]:
        require_format(result, FORMAT)
    return [Claim(result) for result in results], "results" in document


def write_hourly(answer: Result | Comparison, path: Path) -> None:
    """One row an hour, and in a comparison one for each pricing rule."""
    rows = []
    for result in answer if isinstance(answer, Comparison) else [answer]:
        rule = {"pricing": result.pricing} if isinstance(answer, Comparison) else {}
        columns = {key: own.tolist() for key, own in result._hourly.items()}
        rows += [
            {**dict(zip(columns, row, strict=True)), **rule} for row in zip(*columns.values(), strict=True)
        ]
    if rows:
        write_rows(path, list(rows[0]), rows)


def is_hourly_table(path: Path) -> bool:
    with located(path):
        return read_bytes(path, limits.FILE_BYTES).startswith(b"time,weight,price,quantity,regret,")
