"""`iecbat release` lists reservations, and frees positions."""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from pytest_iecbat.cli import _files
from pytest_iecbat.errors import IecbatError
from pytest_iecbat.scheduling.overview import (
    Overview,
    overview,
    private_store,
    release_campaign,
    release_quarantine,
)
from pytest_iecbat.scheduling.store import ReservationStore, open_store
from pytest_iecbat.units import show_time


def command(
    positions: Annotated[
        list[str] | None, typer.Argument(help="Quarantined channels or chambers to free.")
    ] = None,
    station: _files.Station = None,
    evidence: Annotated[
        Path | None, typer.Option(help="For a simulation in memory, its evidence folder.")
    ] = None,
    campaign: Annotated[
        str, typer.Option(metavar="ID", help="Free what this stopped campaign holds.")
    ] = "",
    sample: Annotated[list[str] | None, typer.Option(help="Only this sample of it.")] = None,
    by: Annotated[str, typer.Option(help="Your name. Take the samples out first.")] = "",
    reason: Annotated[str, typer.Option(help="What you found.")] = "",
    force: Annotated[
        bool, typer.Option("--force", help="Its run is silent, and you know that it has stopped.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="List as JSON.")] = False,
) -> None:
    """List who holds which position. Free a quarantined one, or an abandoned campaign's."""
    if (positions and campaign) or (sample and not campaign):
        raise IecbatError("name either positions, or --campaign with or without --sample.")
    if (positions or campaign) and not (by := by.strip()):
        raise IecbatError("a release needs the name of the person who makes it. Add --by NAME.")
    with _opened(station, evidence) as (store, name):
        if positions:
            freed = release_quarantine(store, name, positions, by, reason)
        elif campaign:
            freed = release_campaign(store, campaign, sample or (), by, reason, force=force)
        else:
            found = overview(store)
            print(json.dumps(asdict(found), indent=1) if as_json else "\n".join(_lines(found)))
            return
    for each in freed:
        print(f"Released {each.position} (sample {each.sample} of {each.campaign}).")
    if not freed:
        print("Nothing to release. A quarantined position is released by its own name.")


@contextmanager
def _opened(station: str | None, evidence: Path | None) -> Iterator[tuple[ReservationStore, str]]:
    if evidence:
        with private_store(evidence) as found:
            yield found
        return
    file = _files.station(station)
    if file.station.simulation and file.station.simulation.link != "external":
        raise IecbatError(
            f"{file.source}: this simulation keeps its positions with the evidence. "
            "Name the folder with --evidence."
        )
    with closing(open_store(file)) as store:
        yield store, file.station.station.name


def _lines(found: Overview) -> Iterator[str]:
    if not found.runs:
        yield "No position is held."
    for run in found.runs:
        yield f"{run.campaign} [{run.id}] on station {run.station}: {run.state}"
        yield f"  {run.host}: {run.evidence}"
        for each in run.positions:
            place = f"{each.chamber} {each.channel or 'shelf'}" if each.chamber else "-"
            parts = (each.test, each.band, each.note)
            yield f"  {each.sample:<6} {place:<20} {each.state:<11} {'  '.join(filter(None, parts))}".rstrip()
    for each_release in found.releases[-5:]:
        why = f": {each_release.reason}" if each_release.reason else ""
        yield f"{show_time(each_release.at_s)}: {each_release.by} released {each_release.position}{why}"
