"""A sweep's CSV file, which is also its memory: a row is added as each point ends, and is used again by fingerprint."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from pathlib import Path

from marketmodel.files.documents import require_format
from marketmodel.files.rows import append_row, read_rows, write_rows
from marketmodel.files.text import require_writable, write_atomically
from marketmodel.market import InputError
from marketmodel.market.errors import located
from marketmodel.study import FORMAT, Row

_TEXT = ("model", "pricing", "status", "method", "reason", "fingerprint")


def _typed(row: Mapping[str, str], keys: Sequence[str]) -> Row | None:
    """None for a row that is damaged."""
    try:
        return {
            name: text if name in _TEXT else float(text) if text else None
            for name, text in row.items()
            if name not in (*keys, "format")
        }
    except ValueError:
        return None


class Journal:
    """`kept` holds the finished rows that this sweep can use. Failed points are tried again."""

    def __init__(
        self, path: Path, keys: Sequence[str], columns: Sequence[str], fingerprints: Iterable[str]
    ) -> None:
        require_writable(path)
        self._path, self._columns, self.kept, self.notes = path, columns, dict[str, Row](), list[str]()
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a plain file, which a sweep needs to resume; name one")
        if not path.exists() or not path.stat().st_size:
            return
        with located(path):
            found, rows = read_rows(path)
            if not {"fingerprint", "format", "status"} <= set(found):
                raise InputError("exists, is not a sweep's file, and would be lost; move it, or name another")
            for version in {row["format"] for row in rows if row["format"].isdecimal()}:
                require_format({"format": int(version)}, FORMAT)
        wanted, solved = (
            set(fingerprints),
            [row for row in rows if row["status"] != "failed" and row["format"]],
        )
        for row in solved:
            if row["fingerprint"] in wanted and (typed := _typed(row, keys)):
                self.kept[row["fingerprint"]] = typed
        if self.kept:
            self.notes.append(f"Resumed: {len(self.kept):,} finished points were already in {path}.")
        if strange := sum(row["fingerprint"] not in wanted for row in solved):
            aside = next(
                name for number in count(1) if not (name := path.with_suffix(f".old{number}.csv")).exists()
            )
            write_atomically(aside, path.read_bytes())
            self.notes.append(
                f"{strange:,} points in {path} are not used, since the instance, its data, the options or the grid "
                f"have changed. That file is kept as {aside}."
            )

    def rewrite(self, rows: Iterable[Row]) -> None:
        write_rows(self._path, self._columns, rows)

    def add(self, row: Row) -> None:
        append_row(self._path, self._columns, row)
