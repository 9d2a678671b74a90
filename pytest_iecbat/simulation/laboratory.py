"""A simulated station inside the run's own process: a world, its emulators and links to them."""

from pkgutil import resolve_name

from pytest_iecbat.clock import Clock
from pytest_iecbat.config.station import StationFile
from pytest_iecbat.drivers.base import Driver
from pytest_iecbat.drivers.registry import connect, driver_of
from pytest_iecbat.errors import ConfigError
from pytest_iecbat.simulation.emulators.base import Emulator
from pytest_iecbat.simulation.server import EmulatorServer
from pytest_iecbat.simulation.world import World


class Laboratory:
    def __init__(self, file: StationFile, clock: Clock):
        self.file = file
        self.world = World(file.station, clock)
        self.emulators: dict[str, Emulator] = {}
        self._servers: list[EmulatorServer] = []

    def emulator(self, instrument: str) -> Emulator:
        if instrument not in self.emulators:
            driver, settings = driver_of(self.file, instrument)
            if not driver.emulator:
                raise ConfigError(
                    f"{self.file.source}: instruments.{instrument}.driver: it has no emulator. "
                    "Use another driver on a simulated station."
                )
            build = resolve_name(driver.emulator)
            self.emulators[instrument] = build(self.world, instrument, settings)
        return self.emulators[instrument]

    def connect(self, instrument: str) -> Driver:
        """The real driver, linked to the emulator in memory or through a socket."""
        emulator = self.emulator(instrument)
        simulation = self.file.station.simulation
        if simulation and simulation.link == "loopback":
            self._servers.append(server := EmulatorServer(emulator))
            return connect(self.file, instrument, server.address)
        driver, settings = driver_of(self.file, instrument)
        return driver(emulator, settings)

    def close(self) -> None:
        for server in self._servers:
            server.close()
