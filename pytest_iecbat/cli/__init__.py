"""The `iecbat` command. Each public module here is one subcommand, and defines `command`."""

import io
import pkgutil
import sys
from importlib import import_module

import typer

from pytest_iecbat.errors import IecbatError


def build(only: str = "") -> typer.Typer:
    """With `only` a subcommand's name, the others are not imported."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback(help="Type tests of lithium cells and batteries.")(lambda: None)
    names = [each.name for each in pkgutil.iter_modules(__path__) if not each.name.startswith("_")]
    for name in [only] if only in names else names:
        app.command(name)(import_module(f"{__name__}.{name}").command)
    return app


def main() -> None:
    # A pipe on Windows has a code page with no ≥ or Ω.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build(*sys.argv[1:2])(prog_name="iecbat")
    except IecbatError as error:
        print(f"iecbat: {error}", file=sys.stderr)
        sys.exit(2)
