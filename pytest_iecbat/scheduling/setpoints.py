"""Keeps each chamber's setpoint where the reservations want it."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import Protocol

from pytest_iecbat.clock import Clock
from pytest_iecbat.config.station import ChamberSpec
from pytest_iecbat.errors import InstrumentError
from pytest_iecbat.scheduling.client import ReservationClient
from pytest_iecbat.units import Band, hours, minutes

_LOOK_S = 30.0


class ChamberControl(Protocol):
    """One chamber: `ChamberWatch` on the bench, and a model of its ramps in a forecast."""

    spec: ChamberSpec
    alarm: str
    """Why everything in the chamber must stop. Empty if nothing must."""
    trouble: str
    """Why the last reading or setpoint failed, if it did."""

    async def set(self, temperature_c: float) -> None: ...

    async def start(self) -> None:
        """Begin to read the chamber."""

    def stop(self) -> None:
        """The run has no sample left in the chamber."""

    def temperature_c(self, now_s: float) -> float:
        """NaN if there is no recent reading."""

    def raise_alarm(self, why: str) -> None: ...

    async def sleep(self, seconds: float) -> None:
        """Wait for this long, or until an alarm."""


class Setpoints:
    """Every run with a sample in a chamber works out the same setpoint, from the same claims.

    If one writes a value that has just gone stale, it sees the new one at its next look.
    """

    def __init__(
        self, watches: Mapping[str, ChamberControl], client: ReservationClient, clock: Clock
    ):
        self.watches = watches
        self._client = client
        self._clock = clock
        self._written_c: dict[str, float] = {}
        self._locks: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def steer(self, chamber: str) -> None:
        async with self._locks[chamber]:
            while (wanted_c := self._wanted_c(chamber)) is not None:
                # If the write fails, nobody knows what the chamber is set to.
                self._written_c[chamber] = math.nan
                await self.watches[chamber].set(wanted_c)
                self._written_c[chamber] = wanted_c

    async def try_to_steer(self, chamber: str) -> None:
        """A chamber that does not answer is for the steps in it to judge."""
        with suppress(InstrumentError):
            await self.steer(chamber)

    def astray(self) -> list[str]:
        """The chambers in use whose setpoint has changed. It stops watching those that are not."""
        for chamber in self._written_c.keys() - self._client.setpoints_c.keys():
            del self._written_c[chamber]
            self.watches[chamber].stop()
        idle = [chamber for chamber in self._written_c if not self._locks[chamber].locked()]
        return [chamber for chamber in idle if self._wanted_c(chamber) is not None]

    async def reach(self, chamber: str, band: Band) -> None:
        """Wait until a sample can be put in, or for as long as that should take."""
        watch, since_s = self.watches[chamber], self._clock.now()
        await self.try_to_steer(chamber)
        spec, first_c = watch.spec, watch.temperature_c(self._clock.now())
        nearest_c = max(spec.min_c, min(spec.max_c, band.centre_c))
        until_s = since_s + hours(1) + 2 * minutes(abs(first_c - nearest_c) / spec.ramp_c_per_min)
        while self._clock.now() < until_s and not watch.alarm:
            air_c = watch.temperature_c(self._clock.now())
            if not abs(air_c - nearest_c) > (band.high_c - band.low_c) / 2:
                return
            await self._clock.sleep(_LOOK_S)

    def _wanted_c(self, chamber: str) -> float | None:
        wanted_c = self._client.setpoints_c.get(chamber)
        return None if wanted_c == self._written_c.get(chamber) else wanted_c
