"""Watches one chamber for all the samples in it."""

import asyncio
import math
from contextlib import suppress

from pytest_iecbat.bench.rack import Rack
from pytest_iecbat.config.station import ChamberSpec, Station
from pytest_iecbat.drivers.base import Air
from pytest_iecbat.errors import InstrumentError

_MOVING_POLL_S = 30.0


def gap_s(station: Station) -> float:
    """Readings further apart than this leave a gap in the record."""
    return 1.5 * station.max_poll_s + 5.0


def moving_poll_s(station: Station) -> float:
    """How often to read while the temperature is changing."""
    return max(station.station.poll_s, min(station.max_poll_s, _MOVING_POLL_S))


class ChamberWatch:
    def __init__(self, spec: ChamberSpec, rack: Rack):
        self.spec = spec
        self.alarm = ""
        self._rack = rack
        self._station = rack.file.station
        self._stale_s = gap_s(self._station)
        self._setpoint_c = math.nan
        self._temperature_c = math.nan
        self._read_s = -math.inf
        self._task: asyncio.Task[None] | None = None

    def temperature_c(self, now_s: float) -> float:
        """The latest reading; NaN if there is no recent one."""
        return self._temperature_c if now_s - self._read_s <= self._stale_s else math.nan

    async def set(self, temperature_c: float) -> None:
        self._setpoint_c = max(self.spec.min_c, min(self.spec.max_c, temperature_c))
        await self._rack.call(self.spec, "set_temperature", self._setpoint_c)
        self.stop()
        await self.start()

    async def start(self) -> None:
        if self._task is None:
            self._task = asyncio.create_task(self._watch())
        if math.isnan(self.temperature_c(self._rack.clock.now())):
            await self._read()

    def stop(self) -> None:
        if self._task:
            self._task.cancel()
            self._task = None

    async def _watch(self) -> None:
        while True:
            await self._read()
            steady = abs(self._temperature_c - self._setpoint_c) < 1.0
            wait_s = self._station.max_poll_s if steady else moving_poll_s(self._station)
            await self._rack.clock.sleep(wait_s)

    async def _read(self) -> None:
        with suppress(InstrumentError):
            air: Air = await self._rack.call(self.spec, "read_air")
            self.alarm = self.alarm or air.alarm
            if math.isfinite(air.temperature_c):
                self._temperature_c, self._read_s = air.temperature_c, self._rack.clock.now()
