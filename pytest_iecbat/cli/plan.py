"""`iecbat plan` shows what a campaign needs, and how long it will take."""

import json
import time
from pathlib import Path
from typing import Annotated

import typer

from pytest_iecbat.cli import _files
from pytest_iecbat.errors import IecbatError
from pytest_iecbat.report.gantt import gantt
from pytest_iecbat.runtime.station_check import clause_name, obstacles
from pytest_iecbat.scheduling.forecast import forecast
from pytest_iecbat.standards.plan_output import Outlook


def command(
    bare: _files.BareCampaign = None,
    campaign: _files.Campaign = None,
    station: _files.Station = None,
    svg: Annotated[Path | None, typer.Option(help="Write a Gantt chart to this file.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show the samples, time and operator that a campaign needs. No instrument is touched.

    Clauses that the station cannot run are left out and listed, and the exit status is then 1.
    """
    plan, file = _files.plan(bare, campaign), _files.station(station)
    left_out = {clause: why for clause, why in obstacles(plan.cases, file).items() if why}
    plan.cases = [case for case in plan.cases if clause_name(case) not in left_out]
    outlook = Outlook(plan, file, forecast(plan.cases, file), time.time())
    if svg:
        try:
            svg.write_text(gantt(outlook.forecast, outlook.title), "utf-8")
        except OSError as error:
            raise IecbatError(f"{svg}: cannot be written: {error.strerror}.") from None
    if as_json:
        listed = [{"clause": clause, "reason": why} for clause, why in left_out.items()]
        print(json.dumps({**outlook.data(), "left_out": listed}, indent=1))
    else:
        print(*outlook.lines(), sep="\n")
        if left_out:
            print(f"\nLeft out, because {file.source} cannot run them:")
            print(*(f"  {clause}: {why}" for clause, why in left_out.items()), sep="\n")
    raise typer.Exit(bool(left_out))
