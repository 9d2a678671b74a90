"""Keeps each chamber at the setpoint that the reservations in the chamber need."""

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

_POLL_S = 30.0


class ChamberControl(Protocol):
    """The scheduler's access to one chamber.

    On the bench this is a `ChamberWatch`. In a forecast it is a model of the chamber's ramps.
    """

    spec: ChamberSpec
    alarm: str
    """Why everything in the chamber must stop. Empty if there is no alarm."""
    last_error: str
    """Why the last reading or the last write of a setpoint failed. Empty if it succeeded."""

    async def set(self, temperature_c: float) -> None: ...

    async def start(self) -> None:
        """Begin to read the chamber."""

    def stop(self) -> None:
        """Stop reading the chamber, because the run has no sample left in it."""

    def temperature_c(self, now_s: float) -> float:
        """Return the air temperature, or NaN if there is no recent reading."""

    def raise_alarm(self, why: str) -> None: ...

    async def sleep(self, seconds: float) -> None:
        """Wait for this long, or until an alarm."""


class Setpoints:
    """Writes the setpoints of the chambers in which this run has samples.

    All runs that share a chamber calculate the same setpoint from the same reservations. If a run
    writes a value that has just become out of date, the run corrects the value after it next reads
    the reservation store. `watches` holds each chamber's control by the chamber's name.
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
        """Write the setpoint that the reservations need, unless this run has already written it."""
        async with self._locks[chamber]:
            while (wanted_c := self._wanted_c(chamber)) is not None:
                # If the write fails, nobody knows what the chamber is set to.
                self._written_c[chamber] = math.nan
                await self.watches[chamber].set(wanted_c)
                self._written_c[chamber] = wanted_c

    async def try_to_steer(self, chamber: str) -> None:
        """Like `steer`, but ignore an `InstrumentError`.

        The steps that run in the chamber decide what to do if the chamber does not answer.
        """
        with suppress(InstrumentError):
            await self.steer(chamber)

    def out_of_date(self) -> list[str]:
        """Return the chambers that need a new setpoint and have no write in progress.

        This also stops watching the chambers that the run no longer uses.
        """
        for chamber in self._written_c.keys() - self._client.setpoints_c.keys():
            del self._written_c[chamber]
            self.watches[chamber].stop()
        idle = [chamber for chamber in self._written_c if not self._locks[chamber].locked()]
        return [chamber for chamber in idle if self._wanted_c(chamber) is not None]

    async def reach(self, chamber: str, band: Band) -> None:
        """Set the chamber, and wait until its air is close enough to `band` to load a sample.

        The wait also ends, without an error, on an alarm, if there is no recent reading, or after
        twice the expected ramp time plus one hour.
        """
        watch, since_s = self.watches[chamber], self._clock.now()
        await self.try_to_steer(chamber)
        spec, first_c = watch.spec, watch.temperature_c(self._clock.now())
        nearest_c = max(spec.min_c, min(spec.max_c, band.centre_c))
        until_s = since_s + hours(1) + 2 * minutes(abs(first_c - nearest_c) / spec.ramp_c_per_min)
        while self._clock.now() < until_s and not watch.alarm:
            air_c = watch.temperature_c(self._clock.now())
            if not abs(air_c - nearest_c) > (band.high_c - band.low_c) / 2:
                return
            await self._clock.sleep(_POLL_S)

    def _wanted_c(self, chamber: str) -> float | None:
        """Return the setpoint to write, or None if there is nothing new to write."""
        wanted_c = self._client.setpoints_c.get(chamber)
        return None if wanted_c == self._written_c.get(chamber) else wanted_c
