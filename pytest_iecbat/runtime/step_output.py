"""Lets a step use its channel's output: checks before switching on, polling, and switching off."""

import math
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from pytest_iecbat.config.station import ChannelSpec, Port
from pytest_iecbat.drivers.base import Reading
from pytest_iecbat.errors import ChannelFailed, InstrumentError, Interrupted, Invalid
from pytest_iecbat.procedure.limits import LimitMonitor, Unreadable, setpoint_for
from pytest_iecbat.procedure.steps.io import StepIO
from pytest_iecbat.runtime.instrument_pool import InstrumentPool
from pytest_iecbat.runtime.outputs import RECONNECT_S, Outputs
from pytest_iecbat.units import Band, hours, show_duration

_WARM_UP_S = hours(12)
"""The longest wait for a cold sample to become warm enough to charge."""
_COLD_BY_C = 2.0
"""A sample is too cold to charge if its surface is more than this far below the step's band."""


class StepOutput:
    """`OutputIO` on the bench. The protocol describes its methods.

    `band` is the step's temperature band, if it has one. `still_held` takes a sample's id, and says
    whether the sample's position is still reserved for that sample.
    """

    def __init__(
        self,
        io: StepIO,
        band: Band | None,
        monitor: LimitMonitor,
        pool: InstrumentPool,
        outputs: Outputs,
        still_held: Callable[[str], bool],
    ):
        self.handled = False
        """True if the operator has been called to the sample, and its leads have not been checked
        since.
        """
        self._io = io
        self._band = band
        self._monitor = monitor
        self._pool = pool
        self._outputs = outputs
        self._still_held = still_held
        self._last_reading_s = -math.inf

    @property
    def _channel(self) -> ChannelSpec:
        if not self._io.channel:
            raise Invalid("the sample is on no channel")
        return self._io.channel

    @property
    def may_be_on(self) -> bool:
        return any(each.sample == self._io.sample.id for each in self._outputs.may_be_on.values())

    async def relay_is_closed(self, relay: Port) -> bool:
        return bool(await self._pool.call(relay, "closed"))

    async def ready(self, current_a: float) -> Reading:
        """Wait until it is safe to energise, and return the open-circuit reading."""
        io = self._io
        self.handled = False
        seen_s = since_s = io.now()
        while True:
            self._check_held()
            reading = await io.poll()
            if reading is None or math.isnan(io.ambient_c):
                if (blind_s := io.now() - seen_s) > RECONNECT_S:
                    lasted = f"could not be read for {show_duration(blind_s)}"
                    if reading is None and io.channel:
                        raise Unreadable(f"the channel {lasted}: {io.channel_error}")
                    raise Invalid(f"the chamber's temperature {lasted}: {self._io.chamber_error}")
            elif current_a > 0 and self._too_cold(reading):
                seen_s = io.now()
                if seen_s - since_s > _WARM_UP_S:
                    raise Invalid(
                        f"the sample stays at {reading.surface_c:.1f} °C, too cold to charge"
                    )
                await io.sleep(io.moving_poll_s)
                continue
            elif self._monitor.idle(reading):
                return reading
            await io.sleep(io.poll_s)

    def _too_cold(self, reading: Reading) -> bool:
        band, surface_c = self._band, reading.surface_c
        return band is not None and surface_c is not None and surface_c < band.low_c - _COLD_BY_C

    def _check_held(self) -> None:
        if not self._still_held(self._io.sample.id):
            raise Invalid("its position is no longer reserved for it")

    @asynccontextmanager
    async def energised(
        self, current_a: float, bound_v: float, peak_a: float = 0.0
    ) -> AsyncIterator[None]:
        """However the block ends, the output is switched off."""
        io, monitor = self._io, self._monitor
        peak_a = max(peak_a, abs(current_a))
        monitor.setpoint = setpoint_for(monitor.limits, current_a, bound_v, peak_a, 2 * io.gap_s)
        try:
            self._check_held()
            async with self._outputs.switched_on(
                self._channel,
                monitor.setpoint,
                io.sample.id,
                monitor.stray_a,
                self._may_start_again,
            ) as switched:
                self._last_reading_s = io.now()
                yield
        except InstrumentError as error:
            raise ChannelFailed(f"the channel failed: {error}") from None
        finally:
            monitor.setpoint = None
        if switched.late_s:
            raise Interrupted(f"the output went off {show_duration(switched.late_s)} late")

    @asynccontextmanager
    async def shorted(self, relay: Port) -> AsyncIterator[None]:
        """However the block ends, the relay is opened."""
        io = self._io
        setpoint = setpoint_for(self._monitor.limits, 0.0, 0.0, 0.0, 2 * io.gap_s)
        self._check_held()
        async with self._outputs.switched_on(relay, setpoint, io.sample.id):
            yield

    async def _may_start_again(self) -> bool:
        """Allow another start only if the instrument reports that no current has begun to flow."""
        reading = await self._io.poll()
        self._check_held()
        return bool(reading and self._monitor.idle(reading))

    def check_air_is_read(self) -> None:
        if math.isnan(self._io.ambient_c):
            raise Interrupted(
                f"the chamber's temperature could not be read: {self._io.chamber_error}"
            )

    async def poll(self) -> Reading:
        """A missed reading is tried again, until the silence is long enough to be a gap in the
        evidence.
        """
        io = self._io
        while (reading := await io.poll()) is None:
            if io.last_s - self._last_reading_s > io.gap_s:
                raise ChannelFailed(f"the channel did not answer: {io.channel_error}")
            await io.clock.sleep(io.poll_s / 4)
        silent_s, self._last_reading_s = io.last_s - self._last_reading_s, io.last_s
        if silent_s > io.gap_s:
            cause = io.channel_error or f"{self._pool.name_of(self._channel)}: it was not polled"
            raise Interrupted(f"no reading came for {show_duration(silent_s)}: {cause}")
        if not reading.on:
            raise ChannelFailed(
                f"the output went off by itself: {self._pool.name_of(self._channel)}"
            )
        self.check_air_is_read()
        self._check_held()
        return reading

    async def set_current(self, current_a: float) -> None:
        await self._pool.call(self._channel, "set_current", current_a)
