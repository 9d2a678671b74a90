"""`iecbat inspect` shows how a cycler's log is read."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from pytest_iecbat.cli import _hints
from pytest_iecbat.config.files import validate
from pytest_iecbat.config.logs import Hints
from pytest_iecbat.errors import IecbatError
from pytest_iecbat.evidence.files import write_whole
from pytest_iecbat.logs.describe import as_data, as_text
from pytest_iecbat.logs.log import open_log
from pytest_iecbat.report.bdf import log_as_bdf
from pytest_iecbat.report.log_plot import log_plot


def command(
    file: _hints.LogFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    plot: Annotated[Path | None, typer.Option(help="Draw the log in this SVG file.")] = None,
    bdf: Annotated[Path | None, typer.Option(help="Write it as Battery Data Format CSV.")] = None,
    column: _hints.Columns = None,
    unit: _hints.Units = None,
    sign: _hints.Sign = None,
    decimal: _hints.Decimal = None,
    date_order: _hints.DateOrder = None,
    started: _hints.Started = None,
    ambient_column: _hints.AmbientColumn = None,
) -> None:
    """Show how a cycler's log is read, and its steps."""
    if plot and plot.suffix.lower() != ".svg":
        raise IecbatError(f"{plot}: a plot is written as SVG. Name a file that ends in .svg.")
    given = _hints.hints(
        column,
        unit,
        ambient_column,
        sign=sign,
        decimal=decimal,
        date_order=date_order,
        started=started,
    )
    with open_log(file, validate(Hints, given, "")) as log:
        if plot:
            _write(plot, file, [log_plot(log)])
        if bdf:
            _write(bdf, file, log_as_bdf(log))
        print(json.dumps(as_data(log), indent=1) if as_json else "\n".join(as_text(log)))


def _write(path: Path, original: Path, text: Iterable[str]) -> None:
    if path.exists() and path.samefile(original):
        raise IecbatError(f"{path}: is the log itself. Name another file.")
    try:
        write_whole(path, (piece.encode() for piece in text))
    except OSError as error:
        raise IecbatError(f"{path}: cannot be written: {error.strerror}.") from None
