"""The simulated samples, their positions and the injected faults."""

import math
import random
import threading
from collections.abc import Mapping
from typing import Any

from pytest_iecbat.clock import Clock
from pytest_iecbat.config.product import Product
from pytest_iecbat.config.simulation import Simulation
from pytest_iecbat.config.station import Fault, Station
from pytest_iecbat.simulation.cell import Cell, CellState
from pytest_iecbat.simulation.chamber import ChamberAir
from pytest_iecbat.simulation.safety_check import SafetyCheck
from pytest_iecbat.stored import from_stored, to_stored

PortKey = tuple[str, int]
"""An instrument's name and the number of one of its ports."""
ROOM_C = 20.0
LINK_FAULTS = ("late", "short", "garbled", "dropped", "exception", "driver_error")


class World:
    def __init__(self, station: Station, clock: Clock):
        self.station = station
        self.clock = clock
        self.lock = threading.RLock()
        """Held by whatever touches the world from a server's thread."""
        self.began_s = clock.now()
        self.cells: dict[str, Cell] = {}
        self.airs = {name: ChamberAir(c.ramp_c_per_min) for name, c in station.chambers.items()}
        self.faults = list(station.simulation.faults if station.simulation else ())
        self.rebooted: set[int] = set()
        """The reboots among `faults` that have happened."""
        self._chance = random.Random(0)
        self._chamber_at = {(c.instrument, c.number): n for n, c in station.chambers.items()}
        self._channels = station.single_channels()
        self._chamber_of: dict[str, str] = {}
        self._wired: dict[PortKey, str] = {}
        self.safety = SafetyCheck(2 * station.gap_s, self.began_s)
        self.answering = True
        """False while the instruments look at their own outputs, which is no reading by the host."""

    def add_sample(
        self, name: str, product: Product, simulation: Simulation, known_as: str = ""
    ) -> None:
        """`known_as` keeps apart the samples of campaigns that use the same names."""
        own = simulation.samples.get(name)
        seed = None if own and own.capacity_ah else f"{simulation.seed}/{name}"
        cell = Cell(product, simulation.of(name), self.clock.now(), seed)
        self.cells.setdefault(known_as or name, cell)

    def place(self, sample: str, chamber: str | None, channel: str | None = None) -> None:
        """Put a sample in a chamber and on a channel, or with None on the laboratory's table."""
        self.touch(sample, "moved")
        spec = self._channels[channel] if channel else None
        if spec and (other := self._wired.get((spec.instrument, spec.number))):
            self.touch(other, "pushed out of its holder")
        self.cells[sample].drive(0.0)
        self._wired = {port: name for port, name in self._wired.items() if name != sample}
        self._chamber_of.pop(sample, None)
        if chamber:
            self._chamber_of[sample] = chamber
        if spec:
            for port in (spec, *spec.attached.values()):
                self.wire(sample, (port.instrument, port.number))

    def touch(self, sample: str, how: str = "handled") -> None:
        """A person lays hands on a sample. Raises `SafetyViolation` if it is driven."""
        if self.cell(sample).driven:
            raise self.safety.refuse(f"sample {sample} was to be {how} while it was driven")

    def wire(self, sample: str, port: PortKey) -> None:
        self._wired[port] = sample

    def cell(self, sample: str) -> Cell:
        """A sample as it is now."""
        cell = self.cells[sample]
        chamber = self._chamber_of.get(sample)
        now_s = self.clock.now()
        cell.advance(now_s, self.air_c(chamber) if chamber else ROOM_C)
        if cell.driven:
            self.safety.check_driven(sample, chamber, now_s)
        else:
            self.safety.excuse(sample, now_s)
        return cell

    def read_cell(self, port: PortKey) -> Cell | None:
        """The sample at a port, for an instrument that is measuring it."""
        if (sample := self._wired.get(port)) is None:
            return None
        cell = self.cell(sample)
        if self.answering:
            self.safety.channel_was_read(sample, cell.state.at_s)
        return cell

    def read_air_c(self, chamber: str) -> float:
        """A chamber's air, for a controller that is asked for it."""
        for sample, its_chamber in self._chamber_of.items():
            if its_chamber == chamber and self.cells[sample].driven:
                self.safety.check_driven(sample, chamber, self.clock.now())
        self.safety.air_was_read(chamber, self.clock.now())
        return self.air_c(chamber)

    def host_tried(self, instrument: str, number: int | None = None) -> None:
        """The host could not get through to an instrument, or an output did not obey its "off"."""
        for port, sample in self._wired.items():
            if port[0] == instrument and number in (None, port[1]):
                if self.cells[sample].driven:
                    self.safety.check_driven(sample, self._chamber_of.get(sample), self.clock.now())
                self.safety.excuse(sample, self.clock.now())
                self.safety.channel_was_read(sample, self.clock.now())

    def sample_at(self, port: PortKey) -> str | None:
        return self._wired.get(port)

    def violations(self) -> list[str]:
        """All that the safety check has found, up to this moment."""
        with self.lock:
            for sample in [name for name, cell in self.cells.items() if cell.driven]:
                self.cell(sample)
            return list(self.safety.violations)

    def cell_at(self, port: PortKey) -> Cell | None:
        sample = self._wired.get(port)
        return None if sample is None else self.cell(sample)

    def chamber_at(self, port: PortKey) -> str | None:
        return self._chamber_at.get(port)

    def air_c(self, chamber: str) -> float:
        now_s = self.clock.now()
        temperature_c = self.airs[chamber].temperature_c(now_s)
        if self.faults:
            spec = self.station.chambers[chamber]
            if drift := self.fault((spec.instrument, spec.number), "drift"):
                temperature_c += drift.size * min(1, self._since_s(drift) / 3600)
        return temperature_c

    def set_air(self, chamber: str, setpoint_c: float) -> None:
        spec = self.station.chambers[chamber]
        if not self.fault((spec.instrument, spec.number), "stuck"):
            self.airs[chamber].set(setpoint_c, self.clock.now())

    def fault(self, port: PortKey, kind: str) -> Fault | None:
        """The fault of this kind that the port has now, if any."""
        for fault in self.faults:
            here = fault.instrument == port[0] and fault.number in (None, port[1])
            if here and fault.kind == kind and self._lasts(fault):
                return fault
        return None

    def link_fault(self, instrument: str) -> str | None:
        """What goes wrong with a request to the instrument now, if anything."""
        for fault in self.faults:
            if fault.instrument == instrument and self._lasts(fault):
                if fault.kind == "reboot" and fault.for_s:
                    return "dropped"
                if fault.kind in LINK_FAULTS and self._chance.random() < (fault.size or 1):
                    return fault.kind
        return None

    def reboots(self, instrument: str) -> bool:
        """True once for each reboot, when its time has come."""
        for index, fault in enumerate(self.faults):
            due = fault.kind == "reboot" and self._since_s(fault) >= 0
            if due and fault.instrument == instrument and index not in self.rebooted:
                self.rebooted.add(index)
                return True
        return False

    def until_next_outage_s(self) -> float | None:
        """How long until an instrument reboots or loses its link; 0 during it, None if none will."""
        waits_s = [
            max(0.0, -self._since_s(fault))
            for index, fault in enumerate(self.faults)
            if (fault.kind == "reboot" and index not in self.rebooted)
            or (fault.kind in LINK_FAULTS and self._since_s(fault) < (fault.for_s or math.inf))
        ]
        return min(waits_s, default=None)

    def _since_s(self, fault: Fault) -> float:
        return self.clock.now() - self.began_s - fault.after_s

    def _lasts(self, fault: Fault) -> bool:
        return 0 <= self._since_s(fault) < (fault.for_s or math.inf)

    def snapshot(self) -> dict[str, Any]:
        return {
            "now_s": self.clock.now(),
            "began_s": self.began_s,
            "rebooted": sorted(self.rebooted),
            "cells": {name: to_stored(cell.state) for name, cell in self.cells.items()},
            "airs": {name: to_stored(air) for name, air in self.airs.items()},
            "chamber_of": dict(self._chamber_of),
            "wired": [[*port, sample] for port, sample in self._wired.items()],
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Go on from a snapshot. A current that flowed when it was taken still flows."""
        self.began_s = saved["began_s"]
        self.rebooted = set(saved["rebooted"])
        self.airs |= {
            n: from_stored(ChamberAir, air) for n, air in saved["airs"].items() if n in self.airs
        }
        self._chamber_of = {s: c for s, c in saved["chamber_of"].items() if c in self.airs}
        self._wired = {(name, n): s for name, n, s in saved["wired"] if s in self.cells}
        for name in self.cells.keys() & saved["cells"].keys():
            self.cells[name].state = from_stored(CellState, saved["cells"][name])
            self.cell(name)
