"""A step's use of its channel's output: the checks before it goes on, and getting it off again."""

import asyncio
import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import TYPE_CHECKING

from pytest_iecbat.bench.safety import Trip, setpoint_for
from pytest_iecbat.config.station import ChannelSpec
from pytest_iecbat.drivers.base import Reading, Setpoint
from pytest_iecbat.errors import InstrumentError, Interrupted, Invalid
from pytest_iecbat.units import hours, minutes, show_duration

if TYPE_CHECKING:
    from pytest_iecbat.bench.runtime.live import Live

RECONNECT_S = minutes(15)
"""How long a step waits for an instrument that has stopped answering."""
_WARM_UP_S = hours(12)
_COLD_BY_C = 2.0
_START_TRIES = 3
_RETRY_S = 1.0


class Output:
    def __init__(self, live: "Live"):
        self._live = live
        self._rack = live.bench.rack
        self._heard_s = -math.inf

    @property
    def _channel(self) -> ChannelSpec:
        site = self._live.site
        if not (site and site.channel):
            raise Invalid("the sample is on no channel")
        return site.channel

    async def ready(self, current_a: float) -> Reading:
        """Wait until it is safe to energise, and return the open-circuit reading."""
        live = self._live
        live.handled = False
        seen_s = since_s = live.now()
        while True:
            self._check_held()
            reading = await live.poll()
            if reading is None or math.isnan(live.ambient_c):
                if (blind_s := live.now() - seen_s) > RECONNECT_S:
                    silent = "chamber's temperature" if reading else "channel"
                    raise Invalid(f"the {silent} could not be read for {show_duration(blind_s)}")
            elif current_a > 0 and self._too_cold(reading):
                seen_s = live.now()
                if seen_s - since_s > _WARM_UP_S:
                    raise Invalid(
                        f"the sample stays at {reading.surface_c:.1f} °C, too cold to charge"
                    )
                await live.sleep(live.moving_poll_s)
                continue
            elif live.sentry.idle(reading):
                return reading
            await live.sleep(live.poll_s)

    def _too_cold(self, reading: Reading) -> bool:
        band, surface_c = self._live.band, reading.surface_c
        return band is not None and surface_c is not None and surface_c < band.low_c - _COLD_BY_C

    def _check_held(self) -> None:
        if not self._live.bench.places.still_held(self._live.sample.id):
            raise Invalid("its position is no longer reserved for it")

    @asynccontextmanager
    async def energised(
        self, current_a: float, bound_v: float, peak_a: float = 0.0
    ) -> AsyncIterator[None]:
        """However the block ends, the output is switched off."""
        live, sentry = self._live, self._live.sentry
        peak_a = max(peak_a, abs(current_a))
        sentry.setpoint = setpoint_for(sentry.limits, current_a, bound_v, peak_a, 2 * live.gap_s)
        try:
            await self._switch_on(sentry.setpoint)
            self._heard_s = live.now()
            yield
        except InstrumentError as error:
            await self.switch_off()
            raise Interrupted(f"the channel failed: {error}") from None
        except Trip:
            # What is wrong must be told now. The rack goes on trying.
            with suppress(InstrumentError):
                await self.try_off()
            raise
        except Exception:
            await self.switch_off()
            raise
        except asyncio.CancelledError:
            with suppress(InstrumentError):
                await self.try_off()
            raise
        else:
            if late_s := await self.switch_off():
                raise Interrupted(f"the output went off {show_duration(late_s)} late")
        finally:
            sentry.setpoint = None

    async def _switch_on(self, setpoint: Setpoint) -> None:
        for _ in range(_START_TRIES - 1):
            self._check_held()
            try:
                return await self._rack.switch_on(self._channel, setpoint)
            except InstrumentError:
                # Start again only if the instrument says that no current has begun.
                reading = await self._live.poll()
                if not (reading and self._live.sentry.idle(reading)):
                    raise
        return await self._rack.switch_on(self._channel, setpoint)

    async def poll(self) -> Reading:
        """A reading with the output on. Raises `Interrupted` if it went off or out of sight."""
        live = self._live
        while (reading := await live.poll()) is None:
            if live.last_s - self._heard_s > live.gap_s:
                raise Interrupted("the channel did not answer")
            await live.clock.sleep(live.poll_s / 4)
        silent_s, self._heard_s = live.last_s - self._heard_s, live.last_s
        if silent_s > live.gap_s:
            raise Interrupted(f"no reading came for {show_duration(silent_s)}")
        if not reading.on:
            raise Interrupted("the output went off by itself")
        if math.isnan(live.ambient_c):
            raise Interrupted("the chamber's temperature could not be read")
        self._check_held()
        return reading

    async def set_current(self, current_a: float) -> None:
        await self._rack.call(self._channel, "set_current", current_a)

    async def try_off(self) -> None:
        """The channel, and the relay that can short its sample. Raises if either is not confirmed."""
        site = self._live.site
        if site and (channel := site.channel):
            try:
                await self._rack.switch_off(channel)
            finally:
                if relay := channel.attached.get("short"):
                    await self._rack.switch_off(relay)

    async def switch_off(self) -> float:
        """Try until it is confirmed, and return how long that was put off. In the end, trip."""
        clock = self._live.clock
        since_s, late_s = clock.now(), 0.0
        while True:
            try:
                await self.try_off()
            except InstrumentError as error:
                if late_s > RECONNECT_S:
                    raise Trip(f"the output could not be confirmed off: {error}") from None
                await clock.sleep(_RETRY_S)
                late_s = clock.now() - since_s
            else:
                return late_s
