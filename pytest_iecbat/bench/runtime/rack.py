"""The station's instruments, each with a thread of its own, so one that hangs delays no other."""

import asyncio
from collections.abc import Callable
from concurrent import futures
from contextlib import suppress
from functools import partial
from typing import Any, cast

from pytest_iecbat.bench.runtime.worker import URGENT, Worker
from pytest_iecbat.clock import Clock
from pytest_iecbat.config.station import Port, StationFile
from pytest_iecbat.drivers.base import Driver, Identity, Setpoint, Source
from pytest_iecbat.errors import InstrumentError, LinkError, StationError

_OFF_TRIES = 3
_URGENT_METHODS = ("stop", "set_current")
_START_YIELDS_S = 1.0
"""Switching on takes many requests, and must not make the readings of live outputs late."""
_HUNG_TIMEOUTS = 15
"""A driver's call is a few requests. One that lasts this many timeouts will not return."""
_RETRY_S = 5.0


def stop_output(source: Source, number: int) -> None:
    """Switching off is the one write that is safe to repeat. Raises unless it is confirmed."""
    for tries_left in reversed(range(_OFF_TRIES)):
        try:
            return source.stop(number)
        except InstrumentError:
            if not tries_left:
                raise
        except Exception as error:
            # One driver's bug must not keep the other outputs from being switched off.
            if not tries_left:
                raise InstrumentError(f"its driver raised {error!r}") from error
    return None


class Rack:
    def __init__(self, file: StationFile, clock: Clock, connect: Callable[[str], Driver]):
        self.file = file
        self.clock = clock
        self.energised: set[Port] = set()
        """Outputs that may be on: from before the command to start until "off" reads back."""
        self.before_start: Callable[[], None] | None = None
        """Called off the loop, with the port already in `energised`."""
        self._connect = connect
        self._drivers: dict[str, Driver] = {}
        self._workers: dict[str, Worker] = {}
        self._wanted: set[Port] = set()
        self._halted = False
        self._stuck = asyncio.Event()

    def driver(self, instrument: str) -> Driver:
        if instrument not in self._drivers:
            self._drivers[instrument] = self._connect(instrument)
            if not self.clock.virtual:
                self._workers[instrument] = Worker(instrument)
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
        if self.clock.virtual:
            return function(port.number, *args)
        yields_s = URGENT if method in _URGENT_METHODS else 0.0
        return await self._in_turn(port, partial(function, port.number, *args), yields_s)

    async def _in_turn(self, port: Port, function: Callable[[], Any], yields_s: float) -> Any:
        if self.clock.virtual:
            return function()
        done = self._workers[port.instrument].submit(function, yields_s)
        patience_s = self._patience_s(port.instrument)
        try:
            async with asyncio.timeout(patience_s):
                return await asyncio.wrap_future(done)
        except TimeoutError:
            raise LinkError(f"{port.instrument} did not answer in {patience_s:g} s") from None

    def _patience_s(self, instrument: str) -> float:
        return 5.0 + _HUNG_TIMEOUTS * self.file.station.instruments[instrument].timeout_s

    def hung(self) -> list[str]:
        """The instruments whose driver is stuck in a call."""
        workers = list(self._workers.items())
        return [name for name, worker in workers if worker.busy_s() > self._patience_s(name)]

    async def switch_on(self, port: Port, setpoint: Setpoint) -> None:
        source = self._source(port)

        def start() -> None:
            # A stop jumps the queue, so it may have passed this call.
            if self._halted or port not in self._wanted:
                raise InstrumentError("the output was called off")
            source.start(port.number, setpoint)

        self._wanted.add(port)
        self.energised.add(port)
        if self.before_start:
            await asyncio.to_thread(self.before_start)
        await self._in_turn(port, start, _START_YIELDS_S)

    async def switch_off(self, port: Port) -> None:
        """Raises unless the instrument confirms it, and `serve` then goes on trying."""
        self._wanted.discard(port)
        try:
            await self._in_turn(port, partial(stop_output, self._source(port), port.number), URGENT)
        except InstrumentError:
            self.energised.add(port)
            self._stuck.set()
            raise
        if port not in self._wanted:
            self.energised.discard(port)

    def _source(self, port: Port) -> Source:
        return cast(Source, self.driver(port.instrument))

    async def serve(self) -> None:
        """Never give up on an output that should be off. It runs until cancelled."""
        while True:
            await self._stuck.wait()
            await self.clock.sleep(_RETRY_S)
            self._stuck.clear()
            for port in self.energised - self._wanted:
                if port in self.energised and port not in self._wanted:
                    with suppress(InstrumentError):
                        await self.switch_off(port)

    def halt(self) -> dict[Port, futures.Future[None]]:
        """Begin to switch everything off, for good. Any thread may, and it needs no event loop."""
        self._halted = True
        return {
            port: worker.submit(partial(stop_output, self._source(port), port.number), URGENT)
            for port in self.energised.copy()
            if (worker := self._workers.get(port.instrument))
        }

    def close(self) -> list[Port]:
        """Switch off whatever may still be on, and return what could not be confirmed off."""
        stops, hung = self.halt(), self.hung()
        for port in self.energised.copy():
            if port.instrument not in hung:
                with suppress(InstrumentError, TimeoutError):
                    if port in stops:
                        stops[port].result(self._patience_s(port.instrument))
                    else:
                        stop_output(self._source(port), port.number)
                    self.energised.discard(port)
                hung = self.hung()
        for name, driver in self._drivers.items():
            if worker := self._workers.pop(name, None):
                futures.wait([worker.submit(driver.close)], 0 if name in hung else _RETRY_S)
                worker.close()
            else:
                driver.close()
        return sorted(self.energised, key=lambda port: (port.instrument, port.number))
