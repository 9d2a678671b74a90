"""Examines a station for `iecbat check`, without driving a current or setting a chamber."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

from pytest_iecbat.config.station import InstrumentSpec, StationFile
from pytest_iecbat.drivers.base import Climate, Driver, Meter, Relay, Source
from pytest_iecbat.drivers.registry import Use, uses
from pytest_iecbat.errors import InstrumentError, SensorError
from pytest_iecbat.procedure.case import Case
from pytest_iecbat.procedure.dry_run import dry_run
from pytest_iecbat.procedure.history import History
from pytest_iecbat.procedure.limits import sensor_fault
from pytest_iecbat.scheduling.itineraries import obstacle
from pytest_iecbat.scheduling.positions import Positions
from pytest_iecbat.scheduling.requirements import PositionFinder
from pytest_iecbat.scheduling.reservations import StoreContents
from pytest_iecbat.scheduling.store import open_store


@dataclass
class Examined:
    """What `examine` found out about one instrument."""

    name: str
    facts: list[tuple[str, str]] = field(default_factory=list)
    """Pairs of a label and its value, to show to the user."""
    problems: list[str] = field(default_factory=list)


class Holders(NamedTuple):
    """The campaigns that are using a station's equipment."""

    instruments: dict[str, str]
    """By instrument: the running campaign that uses it. Other instruments are left out."""
    channels: dict[str, str]
    """By channel: the campaign whose sample is on it, whether or not that campaign is running."""


def holders(file: StationFile) -> Holders:
    """Look up in the reservation store which campaigns use the station's equipment."""
    station, found = file.station, Holders({}, {})
    positions = Positions(station)

    def look(contents: StoreContents, now_s: float) -> None:
        for reservation in contents.reservations:
            run = contents.runs.get(reservation.owner)
            running = run and run.state(now_s) != "stopped"
            ports: list[Any] = []
            for name, chamber in station.chambers.items():
                if (
                    reservation.position
                    and positions.at(name, None).chamber_id == reservation.position.chamber_id
                ):
                    ports += [chamber, *chamber.attached.values(), *station.meters.values()]
            for name, spec in positions.channels.items():
                channel_id = positions.at(spec.chambers[0], name).channel_id
                if reservation.position and channel_id == reservation.position.channel_id:
                    found.channels[name] = contents.campaign(reservation)
                    ports += [spec, *spec.attached.values()]
            if running:
                found.instruments.update(
                    {p.instrument: contents.campaign(reservation) for p in ports}
                )

    with closing(open_store(file)) as store:
        store.update(look)
    return found


def examine(
    file: StationFile, name: str, connect: Callable[[str], Driver], today: date
) -> Examined:
    """Identify the instrument `name`, read its ports, and check its accuracy and calibration entries.

    `connect` opens an instrument by name. The calibration's due date is compared with `today`.
    """
    spec, found = file.station.instruments[name], Examined(name)
    with closing(connect(name)) as driver:
        try:
            identity = driver.identify()
            found.facts.append(("identity", f"{identity.model} {identity.serial_number}".strip()))
            stated, reported = spec.serial_number, identity.serial_number
            if stated and reported and stated not in reported and not identity.emulated:
                found.problems.append(f"the file gives the serial number {stated}. Is it this one?")
            if units := driver.units():
                found.facts.append(("units", units))
            if isinstance(driver, Source):
                fallback = "none: if this PC fails, the output stays on"
                found.facts.append(("watchdog", driver.watchdog() or fallback))
            for use in uses(file.station):
                if use.port.instrument == name:
                    found.facts += _readings(driver, use, found.problems)
        except InstrumentError as error:
            found.problems.append(f"{error}. Check its address, cable and power.")
    climate_uses = (use for use in uses(file.station) if use.role is Climate)
    if any(use.port.instrument == name for use in climate_uses) and not any(
        each.quantity == "temperature_c" for each in spec.accuracy
    ):
        found.problems.append(
            "it declares no accuracy for temperature_c, so no type test could be concluded. "
            f"Add one to instruments.{name}.accuracy."
        )
    if spec.accuracy:
        found.facts.append(("calibration", _calibration(spec, today, found.problems)))
    return found


def _calibration(spec: InstrumentSpec, today: date, problems: list[str]) -> str:
    if not (due := spec.calibration_due):
        return "no calibration_due, so a report will be a draft"
    if due < today:
        problems.append(f"its calibration expired on {due}. Have it calibrated.")
    return f"due on {due}" + (f", certificate {spec.certificate}" if spec.certificate else "")


def _readings(driver: Driver, use: Use, problems: list[str]) -> Iterator[tuple[str, str]]:
    """Yield a label and a reading for the ports of `use`. Ports that read the same share a line."""
    alike: dict[str, list[int]] = {}
    for number in range(use.port.number, use.port.number + use.ports):
        try:
            text, problem = _reading(driver, use, number)
        except SensorError as error:
            # A meter that the operator carries to the samples has no sample on it at this time, so
            # its sensor error is not a problem.
            text, problem = str(error), "" if use.key.startswith("meters.") else str(error)
        alike.setdefault(text, []).append(number)
        if problem:
            problems.append(f"{use.key}{f' {number}' if use.ports > 1 else ''}: {problem}.")
    for text, numbers in alike.items():
        more = f" and {len(numbers) - 1} more" if len(numbers) > 1 else ""
        if text:
            yield use.key + (f" {numbers[0]}{more}" if use.ports > 1 else ""), text


def _reading(driver: Any, use: Use, number: int) -> tuple[str, str]:
    """Return a port's reading as text, and the problem with that reading (empty if there is none)."""
    if use.role is Source:
        volts, amps, on, surface_c, alarm = reading = driver.read(number)
        surface = "" if surface_c is None else f", {surface_c:.1f} °C"
        problem = "its output is on, and no run is using it. Switch it off" if on else alarm
        text = f"{volts:.4f} V, {amps + 0.0:.4f} A{surface}, {'ON' if on else 'off'}"
        return text, problem or sensor_fault(reading) or ""
    if use.role is Climate:
        celsius, alarm = driver.read_air(number)
        return f"{celsius:.1f} °C", alarm if math.isfinite(celsius) else "its sensor is open"
    if use.role is Relay:
        return ("CLOSED", "the relay is closed. Open it") if driver.closed(number) else ("open", "")
    if use.role is Meter:
        return f"{use.quantity} = {driver.measure(number, use.quantity):.6g}", ""
    return "", ""


def clause_name(case: Case) -> str:
    """Return the standard and the clause heading of a test. `obstacles` uses this as its key."""
    return f"{case.label.standard} {case.label.heading}"


def obstacles(cases: Iterable[Case], file: StationFile) -> dict[str, str]:
    """For each clause that applies, return why the station cannot run it, or "" if the station can."""
    finder, reasons = PositionFinder(file), dict[str, str]()
    for planned_test in dry_run((case, History(case.id)) for case in cases):
        if planned_test.outcome and planned_test.outcome.verdict == "not_applicable":
            continue
        name = clause_name(planned_test.case)
        reasons[name] = reasons.get(name) or obstacle(planned_test, finder) or ""
    return reasons
