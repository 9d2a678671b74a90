"""The station's instruments, each with a thread of its own, so one that hangs delays no other."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, cast

from pytest_iecbat.clock import Clock
from pytest_iecbat.config.station import Port, StationFile
from pytest_iecbat.drivers.base import Driver, Identity, Setpoint, Source
from pytest_iecbat.errors import InstrumentError, StationError

_OFF_TRIES = 3


class Rack:
    def __init__(self, file: StationFile, clock: Clock, connect: Callable[[str], Driver]):
        self.file = file
        self.clock = clock
        self.energised: set[Port] = set()
        """Outputs that may be on: from before the command to start until "off" reads back."""
        self._connect = connect
        self._drivers: dict[str, Driver] = {}
        self._workers: dict[str, ThreadPoolExecutor] = {}

    def driver(self, instrument: str) -> Driver:
        if instrument not in self._drivers:
            self._drivers[instrument] = self._connect(instrument)
            self._workers[instrument] = ThreadPoolExecutor(1, f"iecbat-{instrument}")
        return self._drivers[instrument]

    def identify(self, instrument: str) -> Identity:
        try:
            return self.driver(instrument).identify()
        except InstrumentError as error:
            raise StationError(
                f"{self.file.source}: instrument {instrument} cannot be used: {error}. "
                "Check its address, cable and power."
            ) from None

    async def call(self, port: Port, method: str, *args: Any) -> Any:
        """Call a driver's method for a port, in the instrument's thread."""
        function = getattr(self.driver(port.instrument), method)
        return await self.clock.call(self._workers[port.instrument], function, port.number, *args)

    async def switch_on(self, port: Port, setpoint: Setpoint) -> None:
        self.energised.add(port)
        await self.call(port, "start", setpoint)

    async def switch_off(self, port: Port) -> None:
        """Raises unless the instrument confirms it. "Off" is the one write that is safe to repeat."""
        for tries_left in reversed(range(_OFF_TRIES)):
            try:
                await self.call(port, "stop")
            except InstrumentError:
                if not tries_left:
                    raise
            else:
                self.energised.discard(port)
                return

    def close(self) -> list[Port]:
        """Switch off whatever may still be on, and return what could not be confirmed off."""
        for worker in self._workers.values():
            worker.shutdown(cancel_futures=True)
        for port in list(self.energised):
            with suppress(InstrumentError):
                cast(Source, self._drivers[port.instrument]).stop(port.number)
                self.energised.discard(port)
        for driver in self._drivers.values():
            driver.close()
        return list(self.energised)
