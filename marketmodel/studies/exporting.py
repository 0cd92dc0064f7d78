"""Games as files for other tools."""

from pathlib import Path

from marketmodel.files.gambit import to_nfg
from marketmodel.files.text import write_atomically
from marketmodel.market import InputError
from marketmodel.studies.loading import Source, as_market
from marketmodel.studies.registry import game_for


def export(source: Source, file: str | Path, *, model: str | None = None, pricing: str | None = None) -> None:
    """Write the game in the format that the file's ending names: `.nfg` for a finite game, as Gambit reads it."""
    market, path = as_market(source, model, pricing), Path(file)
    if path.suffix.lower() != ".nfg":
        raise InputError(f"{path}: its ending names no format that can be exported; use .nfg")
    write_atomically(path, to_nfg(market.name, *game_for(market).normal_form(market)))
