"""A simulated station: a world, its emulators, and links to them."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any

from pytest_iecbat.clock import Clock
from pytest_iecbat.config.station import StationFile
from pytest_iecbat.drivers.base import Driver
from pytest_iecbat.drivers.registry import connect, driver_of
from pytest_iecbat.drivers.traffic import with_traffic_log
from pytest_iecbat.errors import ConfigError, StationError
from pytest_iecbat.simulation.emulators.base import Emulator, TextEmulator
from pytest_iecbat.simulation.faults import FaultyLink, objection
from pytest_iecbat.simulation.safety_check import SafetyViolation
from pytest_iecbat.simulation.server import LOOPBACK, EmulatorServer, Hands, endpoint
from pytest_iecbat.simulation.world import World

_TICK_S = 10.0


class Laboratory:
    def __init__(self, file: StationFile, clock: Clock):
        self.file = file
        self.world = World(file.station, clock)
        self.emulators: dict[str, Emulator] = {}
        self._servers: list[EmulatorServer] = []
        for number, fault in enumerate(self.world.faults, 1):
            if why := objection(fault, file.station, self._build(fault.instrument)):
                raise ConfigError(f"{file.source}: simulation.faults[{number}].{why}")

    def emulator(self, instrument: str) -> Emulator:
        with self.world.lock:
            if instrument not in self.emulators:
                self.emulators[instrument] = self._build(instrument)
            return self.emulators[instrument]

    def _build(self, instrument: str) -> Emulator:
        driver, settings = driver_of(self.file, instrument)
        if not driver.emulator:
            raise ConfigError(
                f"{self.file.source}: instruments.{instrument}.driver: it has no emulator. "
                "Use another driver on a simulated station."
            )
        emulator: Emulator = resolve_name(driver.emulator)(self.world, instrument, settings)
        return emulator

    def connect(self, instrument: str) -> Driver:
        """The real driver, linked to the emulator in memory or through a socket."""
        emulator = self.emulator(instrument)
        simulation = self.file.station.simulation
        if simulation and simulation.link == "loopback":
            self._servers.append(server := EmulatorServer(emulator))
            return connect(self.file, instrument, server.address)
        driver, settings = driver_of(self.file, instrument)
        faulty = any(fault.instrument == instrument for fault in self.world.faults)
        link = FaultyLink(emulator) if faulty else emulator
        return driver(with_traffic_log(link, instrument), settings)

    def listen(self, instrument: str, hands: Hands | None = None) -> None:
        """Serve an emulator at the address that the station file gives its instrument."""
        addresses = self.file.station.instruments[instrument].address.split(",")
        parts = driver_of(self.file, instrument)[0].parts if len(addresses) > 1 else ("",)
        if len(parts) != len(addresses):
            wanted = f"one for each of {', '.join(parts)}" if parts else "one, with no comma"
            raise ConfigError(
                f"{self.file.source}: instruments.{instrument}.address: give {wanted}."
            )
        for part, address in zip(parts, addresses, strict=True):
            self._listen(instrument, part, address.strip(), hands)

    def _listen(self, instrument: str, part: str, address: str, hands: Hands | None) -> None:
        emulator = self.emulator(instrument)
        where, text = endpoint(address), isinstance(emulator, TextEmulator)
        key = f"{self.file.source}: instruments.{instrument}.address"
        if not where or (where.framing == "text") != text:
            form = f"TCPIP::{LOOPBACK}::5025::SOCKET" if text else f"tcp://{LOOPBACK}:5020"
            raise ConfigError(
                f"{key}: an emulator listens only on this computer, not at '{address}'. "
                f"Write one like {form}, with a port for each instrument."
            )
        try:
            self._servers.append(EmulatorServer(emulator, *where, hands, part))
        except OSError as error:
            raise StationError(
                f"{key}: cannot listen on port {where.port}: {error.strerror}. "
                "Choose another port, or end what is using it."
            ) from None

    def tick(self) -> None:
        """Let the instruments do what they do unasked: reboot, trip, or notice a silent host."""
        for emulator in list(self.emulators.values()):
            with self.world.lock:
                self.world.answering = False
                try:
                    emulator.reboot_if_due()
                    emulator.tick()
                finally:
                    self.world.answering = True

    def snapshot(self) -> dict[str, Any]:
        """The world, and the instruments that have an output on, as JSON."""
        with self.world.lock:
            states = {name: emulator.snapshot() for name, emulator in self.emulators.items()}
            return {
                **self.world.snapshot(),
                "instruments": {n: s for n, s in states.items() if s["on"]},
            }

    def restore(self, saved: Mapping[str, Any], downtime_s: float) -> None:
        """Go on from a snapshot, after `downtime_s` with no host. Only a watchdog ends a current."""
        clock = self.world.clock
        known = saved.get("instruments", {}).keys() & self.file.station.instruments.keys()
        # First, because an emulator switches its sample off as it is made.
        emulators = {name: self.emulator(name) for name in known}
        self.world.restore(saved)
        for name, emulator in emulators.items():
            emulator.restore(saved["instruments"][name])
        self.world.safety.host_is_down = True
        while downtime_s > 0:
            driven = any(cell.driven for cell in self.world.cells.values())
            step_s = min(downtime_s, max(_TICK_S, downtime_s / 1000)) if driven else downtime_s
            clock.block(step_s)
            downtime_s -= step_s
            self.tick()
        for sample in self.world.cells:
            self.world.safety.excuse(sample, clock.now())
            self.world.safety.channel_was_read(sample, clock.now())
        self.world.safety.host_is_down = False

    async def serve(self) -> None:
        """On a virtual clock, tick while a fault may keep the host from asking."""
        while (wait_s := self.world.until_next_outage_s()) is not None:
            await self.world.clock.sleep(wait_s or _TICK_S)
            self.tick()

    def close(self) -> None:
        """Raises `SafetyViolation` if the world's own check has found one."""
        for server in self._servers:
            server.close()
        if found := self.world.violations():
            raise SafetyViolation(
                f"unsafe in the simulation: {'; '.join(dict.fromkeys(found[:5]))}. This is a fault of "
                "pytest-iecbat or of a driver. Do not run it on real samples until it is mended."
            )
