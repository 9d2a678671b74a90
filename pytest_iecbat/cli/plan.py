"""`iecbat plan`"""

import json
import time
from pathlib import Path
from typing import Annotated

import typer

from pytest_iecbat.bench.forecast import forecast
from pytest_iecbat.config.station import load_station
from pytest_iecbat.errors import IecbatError
from pytest_iecbat.report.gantt import gantt
from pytest_iecbat.standards.outlook import Outlook
from pytest_iecbat.standards.plan import Plan


def command(
    campaign: Annotated[Path, typer.Argument(help="The campaign file.")] = Path("campaign.toml"),
    station: Annotated[str, typer.Option(help="A station file, or 'sim'.")] = "station.toml",
    svg: Annotated[Path | None, typer.Option(help="Write a Gantt chart to this file.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show the samples, time and operator that a campaign needs. No instrument is touched."""
    plan, file = Plan.load(campaign), load_station(station)
    outlook = Outlook(plan, file, forecast(plan.cases, file), time.time())
    if svg:
        try:
            svg.write_text(gantt(outlook.forecast, outlook.title), "utf-8")
        except OSError as error:
            raise IecbatError(f"{svg}: cannot be written: {error.strerror}.") from None
    print(json.dumps(outlook.data(), indent=1) if as_json else "\n".join(outlook.lines()))
