"""The tables of a MATPOWER case file (Zimmerman and Murillo-Sanchez, MATPOWER User's Manual, appendix B).

A case is a MATLAB program. Only plain assignments are read, and any statement that would change them is refused.
"""

import re
from dataclasses import dataclass

import numpy as np

from marketmodel.market import Array, InputError

_WIDTHS = {"bus": 5, "gen": 10, "branch": 11, "gencost": 4, "dcline": 3}  # the columns that are read
_NO_EFFECT = ("version", "areas", "bus_name", "gentype", "genfuel")
_COMMENTS = re.compile(
    r"('[^'\n]*')|^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$|[%#][^\n]*", re.DOTALL | re.MULTILINE
)
_STATEMENT = re.compile(r"(?:'[^'\n]*'|\[[^\]]*\]|\{[^}]*\}|[^;\n])+")
_ASSIGNMENT = re.compile(r"(\w+\.)?([\w.]+)\s*=\s*((?:'[^'\n]*'|\[[^\]]*\]|\{[^}]*\}|[^=])*+)", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    rows: list[Array]
    lines: list[int]

    def fault(self, row: int, text: str) -> InputError:
        return InputError(f"line {self.lines[row]} ({self.name}, row {row + 1}): {text}")


@dataclass(frozen=True, eq=False)
class Case:
    base_mva: float
    tables: dict[str, Table]
    unread: list[str]  # fields that may matter to MATPOWER


def _table(name: str, text: str, first_line: int) -> Table:
    if not (text.startswith("[") and text.endswith("]")):
        raise InputError(
            f"line {first_line}: {name} must be a plain matrix from [ to ]; close or write it out"
        )
    table, line = Table(name, [], []), first_line
    for piece in re.findall(r"(?:\.\.\.[^\n]*\n|[^;\n])*(?:[;\n]|$)", text[1:-1]):
        if cells := re.sub(r"\.\.\.[^\n]*\n|[,;]", " ", piece).split():
            table.lines.append(line)
            try:
                table.rows.append(row := np.array([float(cell) for cell in cells]))
            except ValueError as error:
                raise table.fault(
                    len(table.rows), f"{str(error).rpartition(': ')[2]} is not a number; write one"
                ) from None
            width = max(_WIDTHS[name], len(table.rows[0]) * (name != "gencost"))
            if len(row) < width or (len(row) > width and name != "gencost"):
                raise table.fault(
                    len(table.rows) - 1, f"has {len(row)} columns where {width} belong; correct it"
                )
            if np.isnan(row[: _WIDTHS[name]]).any():
                raise table.fault(len(table.rows) - 1, "holds NaN; write a number")
        line += piece.count("\n")
    return table


def parse_case(text: str) -> Case:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = _COMMENTS.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text)
    base, tables, unread, case = None, dict[str, Table](), [], "mpc."
    for found in _STATEMENT.finditer(text):
        statement, line = found[0].strip(), text.count("\n", 0, found.start()) + 1
        if returned := re.match(r"function\s+(\w+)\s*=", statement):
            case = f"{returned[1]}."
        if statement == "return" or (statement.startswith("function") and tables):
            break
        if not statement or re.match(r"function\b|(end|endfunction|define_constants)$", statement):
            continue
        if not (assignment := _ASSIGNMENT.fullmatch(statement)):
            raise InputError(
                f"line {line}: {statement[:40]!r} is no plain assignment, and MATLAB code is not run; "
                "load the case in MATPOWER and write it out with savecase"
            )
        owner, name, value = assignment.groups()
        if owner != case and (owner or name in tables):  # the oldest cases assign bare names
            unread.append(f"{owner or ''}{name}")
        elif name in _WIDTHS:
            tables[name] = _table(name, value.strip(), line)
        elif name == "baseMVA":
            if not re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", value) or not (base := float(value)):
                raise InputError(f"line {line}: baseMVA is {value[:20]!r}; write a positive number")
        elif name not in _NO_EFFECT:
            unread.append(name)
    for name in ("bus", "gen", "branch", "gencost"):
        if name not in tables or (name == "bus" and not tables[name].rows):
            raise InputError(f"mpc.{name} is missing; a case needs bus, gen, branch and gencost")
    if base is None:
        raise InputError("mpc.baseMVA is missing; add it")
    return Case(base, tables, unread)
