"""Where long work reports how far it has come."""

from collections.abc import Callable

Progress = Callable[[str], None]


def silent(_: str) -> None:
    return None
