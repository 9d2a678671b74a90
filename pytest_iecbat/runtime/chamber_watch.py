"""Reads one chamber's temperature for all the samples in it, and keeps the chamber at its setpoint."""

import asyncio
import math
from collections.abc import Callable

from pytest_iecbat.config.station import MOVING_POLL_S, ChamberSpec
from pytest_iecbat.diagnostics import log
from pytest_iecbat.drivers.base import Air
from pytest_iecbat.errors import InstrumentError
from pytest_iecbat.procedure.limits import PLAUSIBLE_C
from pytest_iecbat.runtime.instrument_pool import InstrumentPool
from pytest_iecbat.tasks import start_restarted

_STEADY_C = 1.0
"""A chamber that is closer than this to its setpoint counts as steady, and is polled less often."""
_SET_TRIES = 3


class ChamberWatch:
    """Polls one chamber, holds its alarm, and sends the setpoint again if it may have been lost."""

    def __init__(
        self,
        spec: ChamberSpec,
        pool: InstrumentPool,
        wanted_c: Callable[[], float] | None = None,
    ):
        """`wanted_c` returns the setpoint that suits every run which has a sample in the chamber."""
        self.spec = spec
        self.alarm = ""
        """Why everything in the chamber must stop. The alarm stays until the last sample has left."""
        self.last_error = ""
        """Why a reading or a setpoint last failed. A setpoint that the chamber accepts clears this."""
        self._pool = pool
        self._wanted_c = wanted_c
        self._station = pool.file.station
        self._stale_s = self._station.gap_s
        self._setpoint_c = math.nan
        self._temperature_c = math.nan
        self._read_s = -math.inf
        self._task: asyncio.Task[None] | None = None
        self._sleepers: set[asyncio.Future[None]] = set()

    def temperature_c(self, now_s: float) -> float:
        """Return the latest air temperature, or NaN if that reading is too old at the time `now_s`."""
        return self._temperature_c if now_s - self._read_s <= self._stale_s else math.nan

    def raise_alarm(self, why: str) -> None:
        """Set the alarm and wake every step that is in `sleep`. Only the first reason is kept."""
        if not self.alarm:
            self.alarm = why
            log.error("Alarm in %s: %s", self.name, why)
            for sleeper in self._sleepers:
                _wake(sleeper)

    async def sleep(self, seconds: float) -> None:
        """Wait for `seconds` on the bench's clock. An alarm ends the wait at once."""
        loop = asyncio.get_running_loop()
        self._sleepers.add(sleeper := loop.create_future())
        timer = loop.call_later(
            0 if self.alarm else seconds / self._pool.clock.speed, _wake, sleeper
        )
        try:
            await sleeper
        finally:
            timer.cancel()
            self._sleepers.discard(sleeper)

    async def set(self, temperature_c: float) -> None:
        """Send a setpoint, limited to the chamber's range, and start the polling again.

        If the chamber does not accept the setpoint, the watch goes on sending it in the background.
        """
        self._aim_at(temperature_c)
        for _ in range(_SET_TRIES):
            # The driver reads before it writes, so a retry does not repeat a write blindly.
            if await self._send():
                break
        self._cancel()
        await self.start()

    async def start(self) -> None:
        """Start polling if it has not started, and read the chamber if there is no recent reading."""
        if self._task is None:
            self._task = start_restarted(
                f"Watching {self.name}", self._watch, self._pause, self.raise_alarm
            )
        if math.isnan(self.temperature_c(self._pool.clock.now())):
            await self._read()

    def stop(self) -> None:
        """Stop polling, and forget the alarm, setpoint and reading. Nothing is sent to the chamber."""
        self._cancel()
        self.alarm, self._setpoint_c, self._read_s = "", math.nan, -math.inf

    @property
    def name(self) -> str:
        return self._pool.name_of(self.spec)

    async def _pause(self) -> None:
        await self._pool.clock.sleep(self._station.moving_poll_s)

    def _cancel(self) -> None:
        if self._task:
            self._task.cancel()
            self._task = None

    def _aim_at(self, temperature_c: float) -> None:
        self._setpoint_c = max(self.spec.min_c, min(self.spec.max_c, temperature_c))

    async def _watch(self) -> None:
        clock, previous_error_c, doubtful = self._pool.clock, math.inf, bool(self.last_error)
        restored_s = -math.inf
        while True:
            read_ok = await self._read()
            error_c = abs(self._temperature_c - self._setpoint_c)
            # A controller that has rebooted may have lost its setpoint, or may not be running. The
            # signs are a failed reading, or a temperature that does not approach the setpoint.
            doubtful = doubtful or not read_ok or error_c >= max(previous_error_c, _STEADY_C)
            if read_ok and doubtful and clock.now() - restored_s >= MOVING_POLL_S:
                doubtful, restored_s = not await self._restore(), clock.now()
            previous_error_c = error_c
            steady = error_c < _STEADY_C and not doubtful
            await clock.sleep(self._station.max_poll_s if steady else self._station.moving_poll_s)

    async def _restore(self) -> bool:
        """Send the setpoint again, unless there is an alarm or no setpoint. Return False on failure."""
        if self.alarm or math.isnan(self._setpoint_c):
            return True
        if self._wanted_c:
            self._aim_at(self._wanted_c())
        return await self._send()

    async def _send(self) -> bool:
        try:
            await self._pool.call(self.spec, "set_temperature", self._setpoint_c)
        except InstrumentError as error:
            self.last_error = str(error)
            return False
        self.last_error = ""
        return True

    async def _read(self) -> bool:
        try:
            air: Air = await self._pool.call(self.spec, "read_air")
        except InstrumentError as error:
            self.last_error = str(error)
            return False
        if air.alarm:
            self.raise_alarm(f"{self.spec.instrument} reports {air.alarm}")
        if not PLAUSIBLE_C[0] < air.temperature_c < PLAUSIBLE_C[1]:
            self.last_error = f"{self.name}: its sensor reads {air.temperature_c:g} °C"
            return False
        self._temperature_c, self._read_s = air.temperature_c, self._pool.clock.now()
        return True


def _wake(sleeper: asyncio.Future[None]) -> None:
    if not sleeper.done():
        sleeper.set_result(None)
