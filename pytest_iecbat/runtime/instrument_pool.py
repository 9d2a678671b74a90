"""Calls each instrument's driver in its own thread, so that a hung instrument delays no other."""

import asyncio
import re
from collections.abc import Callable
from concurrent import futures
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, TypeVar

from pytest_iecbat.clock import Clock
from pytest_iecbat.config.station import Port, StationFile
from pytest_iecbat.diagnostics import alert, describe, hide_secrets, log
from pytest_iecbat.drivers.base import Driver, Identity
from pytest_iecbat.errors import DriverError, InstrumentError, LinkError
from pytest_iecbat.evidence.entries import OutputId
from pytest_iecbat.runtime.worker import URGENT, Worker
from pytest_iecbat.units import minutes, show_duration

T = TypeVar("T")
AnyPort = Port | OutputId

_HUNG_TIMEOUTS = 15
"""A driver call makes only a few requests. A call that lasts this many timeouts will not return."""
_CLOSE_S = 5.0
_FIGURES = re.compile(r"\d+")
_ALERT_AFTER_S = minutes(1)
"""A port that keeps failing for this long is reported to the operator as well as to the log."""


@dataclass
class _Outage:
    """An unbroken series of failed calls on one port."""

    since_s: float
    failures: int = 0
    kinds: set[str] = field(default_factory=set)
    """The causes that have been logged, with their digits removed."""
    alerted: bool = False


class InstrumentPool:
    """Opens the station's drivers and calls them. `connect` opens an instrument by name.

    `call` and `run` turn whatever a driver raises into an `InstrumentError` that names the port. On
    a virtual clock there are no threads, and drivers are called directly.
    """

    def __init__(self, file: StationFile, clock: Clock, connect: Callable[[str], Driver]):
        self.file = file
        self.clock = clock
        self._connect = connect
        self._drivers: dict[str, Driver] = {}
        self._workers: dict[str, Worker] = {}
        self._outages: dict[tuple[str, int], _Outage] = {}

    def driver(self, instrument: str) -> Driver:
        """Return the instrument's driver. The first use opens the driver."""
        if instrument not in self._drivers:
            self._drivers[instrument] = self._connect(instrument)
            if not self.clock.virtual:
                self._workers[instrument] = Worker(instrument)
        return self._drivers[instrument]

    def name_of(self, port: AnyPort) -> str:
        """Return the port's name for messages, such as "channel ch1 on cycler"."""
        key = (port.instrument, port.number)
        return f"{self._names.get(key, f'port {port.number}')} on {port.instrument}"

    def identify(self, instrument: str) -> Identity:
        """Ask an instrument for its identity. This method blocks, so do not call it in the
        event loop.
        """
        driver = self.driver(instrument)
        try:
            return driver.identify()
        except InstrumentError:
            raise
        except Exception as error:
            log.warning("The driver of %s raised.", instrument, exc_info=error)
            raise DriverError(f"its driver raised {describe(error)}") from None

    async def call(self, port: AnyPort, method: str, *args: Any) -> Any:
        """Call the driver's `method` with the port's number and `args`, in the instrument's thread."""
        function = getattr(self.driver(port.instrument), method)
        yields_s = URGENT if method == "set_current" else 0.0
        return await self.run(port, partial(function, port.number, *args), yields_s)

    async def run(self, port: AnyPort, function: Callable[[], T], yields_s: float) -> T:
        """Run `function` in the thread of the port's instrument. `Worker.submit` explains
        `yields_s`.
        """
        try:
            if self.clock.virtual:
                result = function()
            else:
                done = self.submit(port, function, yields_s)
                async with asyncio.timeout(self.patience_s(port.instrument)) as timer:
                    result = await asyncio.wrap_future(done)
        except Exception as error:
            if isinstance(error, TimeoutError) and not self.clock.virtual and timer.expired():
                error = LinkError(f"it did not answer in {self.patience_s(port.instrument):g} s")
            raise self.failed(port, error) from None
        if self._outages:
            self._recovered(port)
        return result

    def submit(
        self, port: AnyPort, function: Callable[[], T], yields_s: float
    ) -> futures.Future[T]:
        """Queue `function` as `run` does, but from any thread and without an event loop.

        The future holds the driver's own exception, if there is one. On a virtual clock, the
        function runs at once.
        """
        if worker := self._workers.get(port.instrument):
            return worker.submit(function, yields_s)
        done: futures.Future[T] = futures.Future()
        try:
            done.set_result(function())
        except Exception as error:
            done.set_exception(error)
        return done

    def failed(self, port: AnyPort, error: Exception) -> InstrumentError:
        """Log a failed call, and return the error to raise for it."""
        where, now_s = self.name_of(port), self.clock.now()
        outage = self._outages.setdefault((port.instrument, port.number), _Outage(now_s))
        outage.failures += 1
        expected = isinstance(error, InstrumentError)
        cause = hide_secrets(str(error)) if expected else f"its driver raised {describe(error)}"
        # Log each new cause, and otherwise only the 1st, 2nd, 4th, 8th... failure, so that a
        # night's outage does not flood the log.
        kind = _FIGURES.sub("", cause)
        if kind not in outage.kinds or outage.failures.bit_count() == 1:
            if expected:
                log.warning("%s: %s (failure %d in a row)", where, cause, outage.failures)
            else:
                alert(f"{where}: {cause}. The diagnostic log has the traceback.", error)
        outage.kinds.add(kind)
        if not outage.alerted and now_s - outage.since_s >= _ALERT_AFTER_S:
            outage.alerted = True
            alert(f"{where} keeps failing: {cause}. The bench goes on trying.")
        named = error if isinstance(error, InstrumentError) else DriverError()
        named.args = (f"{where}: {cause}",)
        return named

    def patience_s(self, instrument: str) -> float:
        """Return how long one call may last before the instrument's driver counts as hung."""
        return 5.0 + _HUNG_TIMEOUTS * self.file.station.instruments[instrument].timeout_s

    def hung(self) -> list[str]:
        """Return the names of the instruments whose driver is stuck in a call."""
        workers = list(self._workers.items())
        return [name for name, worker in workers if worker.busy_s() > self.patience_s(name)]

    def close(self) -> None:
        """Close every driver and end its thread, without waiting for a driver that has hung."""
        hung = self.hung()
        for name, driver in self._drivers.items():
            if worker := self._workers.pop(name, None):
                futures.wait([worker.submit(driver.close)], 0 if name in hung else _CLOSE_S)
                worker.close()
            else:
                with suppress(Exception):
                    driver.close()

    def _recovered(self, port: AnyPort) -> None:
        if outage := self._outages.pop((port.instrument, port.number), None):
            lasted = show_duration(self.clock.now() - outage.since_s)
            log.info(
                "%s answers again, after %d failures in %s.",
                self.name_of(port),
                outage.failures,
                lasted,
            )

    @cached_property
    def _names(self) -> dict[tuple[str, int], str]:
        station, names = self.file.station, {}
        for kind, holders in (
            ("chamber", station.chambers),
            ("channel", station.single_channels()),
        ):
            for name, holder in holders.items():
                for role, port in holder.attached.items():
                    names[port.instrument, port.number] = f"the '{role}' of {kind} {name}"
                names[holder.instrument, holder.number] = f"{kind} {name}"
        return names
