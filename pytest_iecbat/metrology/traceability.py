"""Finds which instrument measured each value of a step, and what was declared about its accuracy."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import PureWindowsPath
from typing import Any

from pytest_iecbat.config.files import parse_toml
from pytest_iecbat.config.station import (
    CLOCK_PPM,
    QUANTITIES,
    ChannelSpec,
    Gauge,
    OutsideInstrument,
    Port,
    Station,
    parse_station,
)
from pytest_iecbat.evidence.entries import (
    CampaignCopy,
    EquipmentUsed,
    FileCopy,
    LogUsed,
    PositionUsed,
    StationCopy,
)
from pytest_iecbat.evidence.journal import Entry, Journal
from pytest_iecbat.evidence.outcome import StepResult, Values
from pytest_iecbat.evidence.readings import Basis, Extremes, Summary
from pytest_iecbat.metrology.uncertainty import ErrorSource, Measured

_BY_SUFFIX = {quantity.rpartition("_")[2]: quantity for quantity in QUANTITIES.values()}
Found = tuple[str, Gauge | None]
"""An instrument's name, and its declared accuracy and calibration (None if nothing is declared)."""


@dataclass(frozen=True)
class Copies:
    """What the journal's copies of the station and campaign files declare about instruments."""

    stations: Sequence[tuple[int, Station]]
    """Every version of the station, with the number of its journal entry."""
    cyclers: Mapping[str, Values]
    """The cycler of each log, by the log's name, from the first campaign file that declares it."""


def station_in(journal: Journal, entry: Entry[FileCopy]) -> Station:
    """The station that a `StationCopy` describes."""
    return _parsed(journal.data(entry), entry.body.name)


def station_copies(journal: Journal) -> Copies:
    """Read the instrument declarations from all station and campaign files in the journal."""
    stations, cyclers = [], dict[str, Values]()
    for entry in list(journal.read(StationCopy, CampaignCopy)):
        if isinstance(entry.body, StationCopy):
            stations.append((entry.seq, station_in(journal, entry)))
        else:
            cyclers = _cyclers(journal.data(entry), entry.body.name) | cyclers
    return Copies(stations, cyclers)


@lru_cache(8)
def _cyclers(text: bytes, name: str) -> dict[str, Values]:
    logs = parse_toml(text.decode(), name).get("logs", ())
    return {PureWindowsPath(x["file"]).name: x["instrument"] for x in logs if "instrument" in x}


@lru_cache(8)
def _parsed(text: bytes, name: str) -> Station:
    return parse_station(text.decode(), name).station


@dataclass(frozen=True)
class Traceability:
    """Links the values of a step to the instruments that measured them, and so to their errors."""

    stations: Sequence[Station] = ()
    """The station as it was at the step, followed by its later versions.

    A later version may declare what the first version left out.
    """
    used: PositionUsed | LogUsed | None = None
    """The journal's entry for the sample's position, or for its recorded log."""

    def applied(self, result: StepResult, basis: Basis, asked: Mapping[str, str]) -> StepResult:
        """Return the result with every measured number converted to a `Measured`.

        `asked` gives the quantity of each field that the operator measured, by the field's name.
        """
        summary = self._summary(result.summary, basis) if result.summary.count else result.summary
        return replace(result, summary=summary, values=self.values(result, asked))

    def on(self, station: Station, used: PositionUsed | None) -> "Traceability":
        """Return the traceability for a step that is about to be performed on `station`.

        `used` is the sample's position, or None if the step needs no position.
        """
        same = len(self.stations) == 1 and self.stations[0] is station and used in (None, self.used)
        return self if same else Traceability([station], used)

    def source(self, quantity: str, at: float, role: str = "") -> ErrorSource:
        """Return the error source of the position's instrument for `quantity`, at the value `at`.

        For a temperature, `role` is "ambient" or "surface".
        """
        key = (quantity, role)
        if key not in self._instrument_cache:
            self._instrument_cache[key] = self._in_use(quantity, role)
        return ErrorSource(quantity, at, *self._instrument_cache[key])

    def clock(self) -> ErrorSource:
        """Return the error source of the computer's clock. Its error is a share of any duration."""
        ppm = self.stations[0].station.clock_ppm if self.stations else CLOCK_PPM
        return ErrorSource("time", 1.0, given=ppm * 1e-6)

    def capacity(self, summary: Summary, basis: Basis) -> Measured:
        """Return a step's capacity with the errors of current, time and, if relevant, end voltage."""
        capacity_ah, current_a = summary.capacity_ah, abs(basis.current_a)
        terms = {
            self.source("current_a", current_a): capacity_ah / current_a,
            self.clock(): capacity_ah,
        }
        if summary.end_ah_per_v and basis.until_v is not None:
            terms[self.source("voltage_v", basis.until_v)] = summary.end_ah_per_v
            terms[ErrorSource("capacity", capacity_ah, given=summary.past_end_ah)] = 1.0
        return Measured(capacity_ah, terms)

    def values(self, result: StepResult, asked: Mapping[str, str]) -> Values:
        """Return the result's `values`, with each measured number converted to a `Measured`.

        `asked` gives the quantity of each field that the operator measured, by the field's name.
        """
        values, by_hand = result.values, bool(result.answered_by)
        if "value" in values and (quantity := QUANTITIES.get(values.get("unit", ""))):
            return {
                **values,
                "value": self._read(values["value"], quantity, result.instrument, by_hand),
            }
        if not (answers := result.answers):
            return {name: self._measured_by_name(name, value) for name, value in values.items()}
        words = str(answers.get("instrument", ""))
        for name, quantity in asked.items():
            if isinstance(answers.get(name), float):
                answers[name] = self._read(answers[name], quantity, words, by_hand)
        return {**values, "values": answers}

    def _summary(self, summary: Summary, basis: Basis) -> Summary:
        def extremes(seen: Extremes | None, quantity: str, role: str = "") -> Extremes | None:
            if not seen:
                return None
            low, high = (self._number(each, quantity, role) for each in (seen.low, seen.high))
            return Extremes(low, seen.low_at_s, high, seen.high_at_s)

        end_v, end_a = summary.end_voltage_v, summary.end_current_a
        return replace(
            summary,
            capacity_ah=self.capacity(summary, basis) if basis.current_a else summary.capacity_ah,
            end_voltage_v=end_v and self._number(end_v, "voltage_v"),
            end_current_a=end_a and self._number(end_a, "current_a"),
            current_a=extremes(summary.current_a, "current_a"),
            ambient_c=extremes(summary.ambient_c, "temperature_c", "ambient"),
            surface_c=extremes(summary.surface_c, "temperature_c", "surface"),
        )

    def _measured_by_name(self, name: str, value: Any) -> Any:
        """Convert a value to a `Measured`. The unit at the end of its name tells the quantity."""
        if isinstance(value, dict):
            return {key: self._measured_by_name(key, each) for key, each in value.items()}
        if isinstance(value, list):
            return [self._measured_by_name(name, each) for each in value]
        if isinstance(value, float) and (quantity := _BY_SUFFIX.get(name.rpartition("_")[2])):
            role = "surface" if quantity == "temperature_c" else ""
            return self._number(value, quantity, role)
        return value

    def _number(self, value: float, quantity: str, role: str = "") -> Measured:
        return Measured(value, {self.source(quantity, value, role): 1.0})

    def _read(self, value: float, quantity: str, words: str, by_hand: bool) -> Measured:
        """Convert a reading of a station's meter or of a hand instrument, which `words` names."""
        if not words:
            return Measured(value, {ErrorSource(quantity, value): 1.0})
        found = self.by_hand(words) if by_hand else self._declared(words, quantity)
        return Measured(value, {ErrorSource(quantity, value, *found): 1.0})

    def by_hand(self, words: str) -> Found:
        """Find the hand instrument whose serial number, or else whose name, appears in `words`.

        `words` is what the operator wrote. Returns `(words, None)` unless exactly one matches.
        """
        for station in self.stations:
            listed = station.hand_instruments
            for marks in (
                {n: each.serial_number for n, each in listed.items()},
                {n: n for n in listed},
            ):
                names = [name for name, mark in marks.items() if mark and _mentions(words, mark)]
                if len(names) == 1:
                    return names[0], listed[names[0]]
        return words, None

    def calibrated(self, name: str) -> Gauge | None:
        """Return an instrument from the first version of the station that gives its due date.

        If no version gives `calibration_due`, the latest is used. None if `name` is unknown.
        """
        same = self._versions(name)
        return next((spec for spec in same if spec.calibration_due), same[-1] if same else None)

    def _versions(self, name: str) -> list[Gauge]:
        """Return each version of an instrument's declaration, except those of a replacement unit."""
        specs = [s.instruments[name] for s in self.stations if name in s.instruments]
        return [spec for spec in specs if specs[0].serial_number in (None, spec.serial_number)]

    def _declared(self, name: str, quantity: str) -> Found:
        same = self._versions(name)
        return name, next((s for s in same if s.full_scale(quantity)), same[0] if same else None)

    def _in_use(self, quantity: str, role: str) -> Found:
        """Find the instrument that measures `quantity` at the sample's position, or in its log."""
        if isinstance(self.used, LogUsed):
            declared = self.used.cycler
            return self.used.log, OutsideInstrument.model_validate(declared) if declared else None
        if not (self.stations and self.used):
            return "", None
        chamber = self.stations[0].chambers.get(self.used.chamber)
        channel = self._channel
        attached = [port for each in (channel, chamber) if each for port in each.attached.values()]
        ports: list[Port | None]
        if role == "ambient":
            ports = [chamber]
        elif role == "surface":
            ports = [channel.attached.get("thermometer", channel) if channel else None, *attached]
        else:
            ports = [channel] if quantity in ("voltage_v", "current_a") else [*attached]
        found = [self._declared(port.instrument, quantity) for port in ports if port]
        if role or len(found) < 2:
            return found[0] if found else ("", None)
        return next((each for each in found if each[1] and each[1].full_scale(quantity)), found[0])

    @cached_property
    def _channel(self) -> ChannelSpec | None:
        name = self.used.channel if isinstance(self.used, PositionUsed) else None
        return self.stations[0].channel(name or "")

    @cached_property
    def _instrument_cache(self) -> dict[tuple[str, str], Found]:
        return {}


def traceability_at(
    seq: int, copies: Copies, equipment: Sequence[EquipmentUsed], last: Traceability
) -> Traceability:
    """Return the traceability that applied at the journal entry with the number `seq`.

    `equipment` is what the test had used until then. If nothing has changed, the previous
    traceability `last` is returned, so that its cached look-ups are kept.
    """
    earlier = sum(number < seq for number, _ in copies.stations)
    stations = [station for _, station in copies.stations[max(earlier - 1, 0) :]]
    used = next(
        (each for each in reversed(equipment) if isinstance(each, PositionUsed | LogUsed)), None
    )
    if isinstance(used, LogUsed) and not used.cycler:
        used = replace(used, cycler=copies.cyclers.get(used.log))
    same = used == last.used and len(stations) == len(last.stations)
    return last if same else Traceability(stations, used)


def _mentions(words: str, mark: str) -> bool:
    return bool(re.search(rf"(?<![\w-]){re.escape(mark)}(?![\w-])", words, re.IGNORECASE))
