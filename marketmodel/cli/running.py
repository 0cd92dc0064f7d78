"""What every command does around its work: errors, warnings, progress, output and the exit code."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer
from rich.console import Console
from rich.text import Text

from marketmodel.files.documents import parse_settings
from marketmodel.files.results import to_json
from marketmodel.files.text import require_writable, write_atomically
from marketmodel.market import InputError, InputWarning, Market
from marketmodel.market.errors import located
from marketmodel.report import terminal
from marketmodel.report.wording import plain
from marketmodel.result import Comparison, Result
from marketmodel.studies.loading import load

FAILED, BAD_INPUT, NO_EQUILIBRIUM = 1, 2, 3
_QUIET_SECONDS = 5.0  # between progress lines, where they go to a log


@contextmanager
def reporting_errors() -> Iterator[None]:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a name must not crash a console that lacks its letters
    try:
        yield
    except InputError as error:
        print(f"error: {plain(error)}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT) from None


def open_market(
    instance: str, settings: Sequence[str] | None, model: str | None, pricing: str | None
) -> Market:
    changes = parse_settings(settings or [])
    changes |= {
        key: value for key, value in [("game.model", model), ("game.pricing", pricing)] if value is not None
    }
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        market = load(instance, changes)
    for note in market.notes:
        print(f"warning: {plain(note)}", file=sys.stderr)
    return market


def check_output(output: Path | None, *inputs: str | Path) -> None:
    if output is None:
        return
    require_writable(output)
    if any(output.resolve() == Path(source).resolve() and output.exists() for source in inputs):
        raise InputError(f"{output}: is an input of this command; write to another file")


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """A spinner on a terminal; elsewhere a line every few seconds. Both go to standard error."""
    console = Console(stderr=True)
    if console.is_terminal:
        with console.status("working") as status:
            yield lambda text: status.update(Text(plain(text)))
        return
    started = last = time.monotonic()

    def log(text: str) -> None:
        nonlocal last
        if time.monotonic() - last >= _QUIET_SECONDS:
            last = time.monotonic()
            print(f"[{last - started:.0f} s] {plain(text)}", file=sys.stderr, flush=True)

    yield log


@contextmanager
def command(
    instance: str, settings: Sequence[str] | None, model: str | None, pricing: str | None, output: Path | None
) -> Iterator[tuple[Market, Callable[[str], None]]]:
    """The market and a progress line, for work whose errors then name the instance."""
    with reporting_errors():
        check_output(output, instance)
        market = open_market(instance, settings, model, pricing)
        with located(instance), progress_line() as progress:
            yield market, progress


def deliver(
    data: Callable[[], Any], show: Callable[[Console], None], as_json: bool, output: Path | None
) -> None:
    """Print before saving, so that a full disk does not lose the answer."""
    text = to_json(data()) if as_json or output else ""
    try:
        if as_json:
            sys.stdout.write(text)
        else:
            show(Console(highlight=False))
    finally:
        if output:
            with reporting_errors():
                write_atomically(output, text)


def finish(answer: Result | Comparison, as_json: bool, output: Path | None) -> None:
    if isinstance(answer, Comparison):
        deliver(answer.to_dict, lambda console: terminal.show_comparison(console, answer), as_json, output)
    else:
        deliver(answer.to_dict, lambda console: terminal.show_result(console, answer), as_json, output)
    statuses = {result.status for result in (answer if isinstance(answer, Comparison) else [answer])}
    if statuses - {"equilibrium", "cleared"}:
        raise typer.Exit(FAILED if "failed" in statuses else NO_EQUILIBRIUM)
