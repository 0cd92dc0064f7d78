"""The command line: parse, call, print. Each command imports what it needs, so that help is quick."""

from marketmodel.cli.commands import app


def main() -> None:
    app(prog_name="marketmodel")
