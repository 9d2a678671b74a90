"""The options by which `inspect` and `judge` are told what a log does not say."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pytest_iecbat.errors import IecbatError


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(
        name, metavar=metavar, help=text, rich_help_panel="Where the log leaves doubt"
    )


LogFile = Annotated[Path, typer.Argument(metavar="LOG", help="The cycler's export.")]
Columns = Annotated[
    list[str] | None,
    _option("--column", "ROLE=NAME", "A column by name or number, such as current=3. Repeatable."),
]
Units = Annotated[
    list[str] | None, _option("--unit", "ROLE=UNIT", "A unit, such as current=mA. Repeatable.")
]
Sign = Annotated[str | None, _option("--sign", "SIGN", "charge-positive or discharge-positive.")]
Decimal = Annotated[str | None, _option("--decimal", "MARK", "The decimal mark: . or ,")]
DateOrder = Annotated[str | None, _option("--date-order", "ORDER", "day-first or month-first.")]
Started = Annotated[
    str | None, _option("--started", "TIME", "Of the first row, such as 2026-03-01T08:00:00.")
]
AmbientColumn = Annotated[
    str | None, _option("--ambient-column", "NAME", "The column of the ambient temperature.")
]


def hints(
    columns: Columns, units: Units, ambient_column: str | None, **more: Any
) -> dict[str, Any]:
    """As the keys of a `[[logs]]` table."""
    given = {
        "columns": {role: _column(name) for role, name in pairs("--column", columns).items()},
        "units": pairs("--unit", units),
        "ambient_column": ambient_column and _column(ambient_column),
        **more,
    }
    return {key: value for key, value in given.items() if value is not None}


def pairs(option: str, given: list[str] | None) -> dict[str, str]:
    for text in given or ():
        if "=" not in text:
            raise IecbatError(f"{option} {text}: needs an equals sign. See --help for its form.")
    return {key.strip(): value for key, _, value in (each.partition("=") for each in given or ())}


def _column(name: str) -> str | int:
    return int(name) if name.isdecimal() else name
