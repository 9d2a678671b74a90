"""`iecbat check` checks a station's instruments before a run."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Annotated

import typer

from pytest_iecbat.cli import _files
from pytest_iecbat.clock import Clock, VirtualClock
from pytest_iecbat.config.files import suggest
from pytest_iecbat.config.station import StationFile
from pytest_iecbat.drivers.base import Driver
from pytest_iecbat.drivers.registry import check_drivers, connect
from pytest_iecbat.errors import IecbatError
from pytest_iecbat.metrology.calibration import day_of
from pytest_iecbat.runtime.instrument_pool import InstrumentPool
from pytest_iecbat.runtime.proof_pulse import prove
from pytest_iecbat.runtime.station_check import Holders, examine, holders, obstacles
from pytest_iecbat.simulation.laboratory import Laboratory
from pytest_iecbat.standards.plan import Plan


def command(
    bare: _files.BareCampaign = None,
    campaign: _files.Campaign = None,
    station: _files.Station = None,
    pulse: Annotated[
        str,
        typer.Option(
            metavar="CHANNEL",
            help="Drive 0.2 It for a second each way through the sample on this channel.",
        ),
    ] = "",
) -> None:
    """Connect to every instrument, and show what the station can run. No current is driven."""
    file = _files.station(station)
    check_drivers(file)
    plan = (_files.plan if pulse else _files.plan_if_any)(bare, campaign)
    channels, emulation = file.station.single_channels(), file.station.simulation
    if pulse and pulse not in channels:
        raise IecbatError(f"{file.source}: has no channel '{pulse}'. {suggest(pulse, channels)}")
    with ExitStack() as stack:
        link: Callable[[str], Driver]
        if emulation and emulation.link != "external":
            clock: Clock = VirtualClock(time.time())
            laboratory = Laboratory(file, clock)
            stack.callback(laboratory.close)
            link, held = laboratory.connect, Holders({}, {})
            if plan and pulse:
                laboratory.world.add_sample("", plan.campaign.product, plan.campaign.simulation)
                laboratory.world.place("", channels[pulse].chambers[0], pulse)
        else:
            clock, link, held = Clock(), partial(connect, file), holders(file)
        print(f"Station {file.station.station.name}{', SIMULATED' if emulation else ''}")
        unsound = _show_instruments(file, link, held)
        if plan:
            _show_clauses(plan, file)
        if plan and pulse:
            port = channels[pulse]
            if user := held.channels.get(pulse) or held.instruments.get(port.instrument):
                raise IecbatError(
                    f"{pulse} is in use by campaign {user}. Pulse another channel or, if that "
                    "campaign is abandoned, free its positions with `iecbat release`."
                )
            print(f"\nPulse on {pulse}")
            if port.instrument in unsound:
                why: str | None = f"not tried, because {port.instrument} has a problem"
            else:
                why = prove(
                    InstrumentPool(file, clock, link),
                    port,
                    plan.campaign.product,
                    partial(print, " "),
                )
            print(f"  PROBLEM: {why}." if why else "  Polarity, wiring and switch-off are proved.")
            unsound += [pulse] if why else []
    if unsound:
        print(f"\nNot ready: {', '.join(unsound)}.")
        raise typer.Exit(1)


def _show_instruments(file: StationFile, link: Callable[[str], Driver], held: Holders) -> list[str]:
    """Returns those that have a problem."""
    unsound = []
    for name, spec in file.station.instruments.items():
        print(f"\n{name}: {spec.driver}{f' at {spec.address}' if spec.address else ''}", flush=True)
        if name in held.instruments:
            print(f"  Not checked: campaign {held.instruments[name]} is running on it.")
            continue
        found = examine(file, name, link, day_of(time.time()))
        width = max((len(label) for label, _ in found.facts), default=0)
        for label, text in found.facts:
            print(f"  {label:<{width}}  {text}")
        for problem in found.problems:
            print(f"  PROBLEM: {problem}")
        unsound += [name] if found.problems else []
    return unsound


def _show_clauses(plan: Plan, file: StationFile) -> None:
    print(f"\nWhat it can run of campaign {plan.campaign.campaign.id}")
    for clause, reason in obstacles(plan.cases, file).items():
        print(f"  no   {clause}: {reason}" if reason else f"  yes  {clause}")
