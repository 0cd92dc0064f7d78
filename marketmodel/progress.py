"""Where long work reports how far it has come."""

from collections.abc import Callable

Progress = Callable[[str], None]


def silent(_: str) -> None:
    return None


def prefixed(progress: Progress, prefix: str) -> Progress:
    return lambda text: progress(f"{prefix}: {text}")


def bar(done: int, total: int, things: str) -> str:
    filled = 20 * done // total
    return f"[{'#' * filled}{'.' * (20 - filled)}] {done:,} of {total:,} {things}"
