"""A step's use of its channel's output: the checks before it goes on, and getting it off again."""

import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING

from pytest_iecbat.config.station import ChannelSpec, Port
from pytest_iecbat.drivers.base import Reading
from pytest_iecbat.errors import ChannelFailed, InstrumentError, Interrupted, Invalid
from pytest_iecbat.procedure.limits import Unreadable, setpoint_for
from pytest_iecbat.runtime.outputs import RECONNECT_S
from pytest_iecbat.units import hours, show_duration

if TYPE_CHECKING:
    from pytest_iecbat.runtime.step_io import Live

_WARM_UP_S = hours(12)
_COLD_BY_C = 2.0


class Output:
    def __init__(self, live: "Live"):
        self._live = live
        self._rack = live.bench.rack
        self._outputs = live.bench.outputs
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
                    lasted = f"could not be read for {show_duration(blind_s)}"
                    if reading is None and live.site and live.site.channel:
                        raise Unreadable(f"the channel {lasted}: {live.channel_error}")
                    raise Invalid(f"the chamber's temperature {lasted}: {self._air_trouble}")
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
            self._check_held()
            async with self._outputs.switched_on(
                self._channel,
                sentry.setpoint,
                live.sample.id,
                sentry.stray_a,
                self._may_start_again,
            ) as switched:
                self._heard_s = live.now()
                yield
        except InstrumentError as error:
            raise ChannelFailed(f"the channel failed: {error}") from None
        finally:
            sentry.setpoint = None
        if switched.late_s:
            raise Interrupted(f"the output went off {show_duration(switched.late_s)} late")

    @asynccontextmanager
    async def shorted(self, relay: Port) -> AsyncIterator[None]:
        """However the block ends, the relay is opened."""
        live = self._live
        setpoint = setpoint_for(live.sentry.limits, 0.0, 0.0, 0.0, 2 * live.gap_s)
        self._check_held()
        async with self._outputs.switched_on(relay, setpoint, live.sample.id):
            yield

    async def _may_start_again(self) -> bool:
        """Only if the instrument says that no current has begun."""
        reading = await self._live.poll()
        self._check_held()
        return bool(reading and self._live.sentry.idle(reading))

    @property
    def _air_trouble(self) -> str:
        return self._live.site.watch.trouble if self._live.site else ""

    def check_air_is_read(self) -> None:
        if math.isnan(self._live.ambient_c):
            raise Interrupted(f"the chamber's temperature could not be read: {self._air_trouble}")

    async def poll(self) -> Reading:
        """A reading with the output on. Raises `Interrupted` if it went off or out of sight."""
        live = self._live
        while (reading := await live.poll()) is None:
            if live.last_s - self._heard_s > live.gap_s:
                raise ChannelFailed(f"the channel did not answer: {live.channel_error}")
            await live.clock.sleep(live.poll_s / 4)
        silent_s, self._heard_s = live.last_s - self._heard_s, live.last_s
        if silent_s > live.gap_s:
            cause = live.channel_error or f"{self._rack.name_of(self._channel)}: it was not polled"
            raise Interrupted(f"no reading came for {show_duration(silent_s)}: {cause}")
        if not reading.on:
            raise ChannelFailed(
                f"the output went off by itself: {self._rack.name_of(self._channel)}"
            )
        self.check_air_is_read()
        self._check_held()
        return reading

    async def set_current(self, current_a: float) -> None:
        await self._rack.call(self._channel, "set_current", current_a)
