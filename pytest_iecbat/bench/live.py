"""What a step uses while it runs on the bench: readings, the output, the chamber, the operator."""

import asyncio
import math
from collections.abc import AsyncIterator, Awaitable, Iterable
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING, TypeVar

from pytest_iecbat.bench.case import Sample
from pytest_iecbat.bench.climate import gap_s, moving_poll_s
from pytest_iecbat.bench.desk import Desk
from pytest_iecbat.bench.places import Site
from pytest_iecbat.bench.prompts import Answer, Field, Prompt
from pytest_iecbat.bench.safety import Trip, check_reading, setpoint_for
from pytest_iecbat.bench.steps.base import Step
from pytest_iecbat.config.station import ChannelSpec, Port
from pytest_iecbat.drivers.base import Reading, Setpoint
from pytest_iecbat.errors import InstrumentError, Interrupted, Invalid, SensorError
from pytest_iecbat.evidence.journal import Key
from pytest_iecbat.evidence.readings import Basis, Rows, Summariser, Summary, unpack
from pytest_iecbat.units import Band, hours, minutes, show_duration

if TYPE_CHECKING:
    from pytest_iecbat.bench.performer import Bench

T = TypeVar("T")
_RECONNECT_S = minutes(15)
_WARM_UP_S = hours(12)


class Live:
    def __init__(self, bench: "Bench", sample: Sample, key: Key, step: Step, basis: Basis):
        station = bench.rack.file.station
        self.bench = bench
        self.sample = sample
        self.key = key
        self.clock = bench.rack.clock
        self.now = self.clock.now
        self.poll_s = station.station.poll_s
        self.max_poll_s = station.max_poll_s
        self.moving_poll_s = moving_poll_s(station)
        self.site: Site | None = None
        self.resumed = False
        self.start_s = math.inf
        """The time of the step's first reading."""
        self.last_s = -math.inf
        self.ambient_c = math.nan
        self._band = step.band
        self._limits = step.limits(sample)
        self._gap_s = gap_s(station)
        self._due_s = -math.inf
        self._setpoint: Setpoint | None = None
        self._summariser = Summariser(basis)
        self._tape = bench.recorder.writer.tape(key, lambda c: self._summariser.add(unpack(c)))

    def resume(self, earlier: Iterable[Rows]) -> None:
        self.resumed = True
        for rows in earlier:
            self.start_s = min(self.start_s, float(rows["time_s"][0]))
            self.last_s = float(rows["time_s"][-1])
            self._summariser.add(rows)

    def close(self) -> Summary:
        self._tape.close()
        return self._summariser.summary()

    def rows(self) -> Rows:
        """The readings of a short step."""
        return unpack(bytes(self._tape.buffer))

    def earlier_ah(self) -> float:
        """The charge that has passed in this step, before an interruption."""
        return self._summariser.summary().capacity_ah

    async def sleep(self, seconds: float) -> None:
        """Wait for the next poll. It counts from when the last was due, so polls do not drift."""
        now_s = self.now()
        keeps_pace = seconds == self.poll_s and now_s - self._due_s < seconds
        self._due_s = (self._due_s if keeps_pace else now_s) + seconds
        await self.clock.sleep(self._due_s - now_s)

    async def poll(self) -> Reading | None:
        """Take a reading, record it and check it. None if there is no channel, or no reply."""
        site, reading = self.site, None
        if site is None:
            return None
        if site.channel:
            try:
                reading = await self.bench.rack.call(site.channel, "read")
                if probe := site.channel.attached.get("thermometer"):
                    surface_c = await self.bench.rack.call(probe, "measure", "temperature_c")
                    reading = reading._replace(surface_c=surface_c)
            except SensorError as error:
                raise Trip(str(error)) from None
            except InstrumentError:
                reading = None
        self.last_s = now_s = self.now()
        self.start_s = min(self.start_s, now_s)
        self.ambient_c = ambient_c = site.watch.temperature_c(now_s)
        if reading and math.isfinite(reading[0] + reading[1]):
            surface_c = math.nan if reading.surface_c is None else reading.surface_c
            self._tape.add(now_s, reading.voltage_v, reading.current_a, ambient_c, surface_c)
        else:
            self._tape.add(now_s, math.nan, math.nan, ambient_c, math.nan)
        if reading:
            check_reading(reading, self._limits, self._setpoint)
        if site.watch.alarm:
            raise Trip(f"{site.place.chamber} reports {site.watch.alarm}")
        if ambient_c > self._limits.max_temperature_c:
            raise Trip(f"{site.place.chamber} is at {ambient_c:.1f} °C, above the product's limit")
        if self._band and not (ambient_c in self._band or math.isnan(ambient_c)):
            raise Invalid(f"the ambient temperature left {self._band}")
        return reading

    async def poll_output(self) -> Reading:
        """A reading with the output on. Raises `Interrupted` if it went off or out of sight."""
        heard_s = self.last_s
        while (reading := await self.poll()) is None:
            if self.now() - heard_s > self._gap_s:
                raise Interrupted("the channel did not answer")
            await self.clock.sleep(self.poll_s / 4)
        if self.last_s - heard_s > self._gap_s:
            raise Interrupted(f"no reading came for {show_duration(self.last_s - heard_s)}")
        if not reading.on:
            raise Interrupted("the output went off by itself")
        if math.isnan(self.ambient_c):
            raise Interrupted("the chamber's temperature could not be read")
        return reading

    async def ready(self, current_a: float) -> Reading:
        """Wait until it is safe to energise, and return the open-circuit reading."""
        if self.resumed:
            await self._switch_off()
        since_s = self.now()
        while True:
            reading = await self.poll()
            waited_s = self.now() - since_s
            if reading is None or math.isnan(self.ambient_c):
                if waited_s > _RECONNECT_S:
                    silent = "chamber's temperature" if reading else "channel"
                    raise Invalid(f"the {silent} could not be read for {show_duration(waited_s)}")
            elif current_a < 0 or not self._too_cold(reading):
                return reading
            elif waited_s > _WARM_UP_S:
                raise Invalid(f"the sample stays at {reading.surface_c:.1f} °C, too cold to charge")
            await self.sleep(self.moving_poll_s)

    def _too_cold(self, reading: Reading) -> bool:
        return bool(self._band and reading.surface_c is not None) and (
            reading.surface_c < self._band.low_c - 2  # type: ignore[operator, union-attr]
        )

    @asynccontextmanager
    async def energised(
        self, current_a: float, bound_v: float, peak_a: float = 0.0
    ) -> AsyncIterator[None]:
        """However the block ends, the output is switched off."""
        peak_a = max(peak_a, abs(current_a))
        self._setpoint = setpoint_for(self._limits, current_a, bound_v, peak_a, 2 * self._gap_s)
        try:
            await self.bench.rack.switch_on(self._channel, self._setpoint)
            yield
        except InstrumentError as error:
            raise Interrupted(f"the channel failed: {error}") from None
        finally:
            self._setpoint = None
            await self._switch_off()

    async def set_current(self, current_a: float) -> None:
        await self.bench.rack.call(self._channel, "set_current", current_a)

    async def _switch_off(self) -> None:
        try:
            await self.bench.rack.switch_off(self._channel)
        except InstrumentError as error:
            raise Trip(f"the output could not be confirmed off: {error}") from None

    @property
    def _channel(self) -> ChannelSpec:
        if not (self.site and self.site.channel):
            raise Invalid("the sample is on no channel")
        return self.site.channel

    @property
    def ramp_c_per_min(self) -> float:
        assert self.site
        return self.site.watch.spec.ramp_c_per_min

    async def hold(self, band: Band) -> None:
        assert self.site
        await self.bench.places.hold(self.sample.id, self.site, band)

    async def taken_out(self) -> None:
        await self.bench.places.taken_out(self.sample.id)

    async def watch(self, waiting: Awaitable[T]) -> T:
        """Go on taking readings while something else is awaited."""
        task = asyncio.ensure_future(waiting)
        try:
            await self.poll()
            while not task.done():
                wait_s = self.max_poll_s / self.clock.speed if self.site else None
                await asyncio.wait([task], timeout=wait_s)
                await self.poll()
            return task.result()
        finally:
            task.cancel()

    async def ask(self, kind: str, text: str, fields: tuple[Field, ...] = ()) -> Answer:
        prompt = Prompt(Desk.prompt_id(self.key, kind, text), kind, self.sample.id, text, fields)
        return await self.watch(self.bench.desk.ask(prompt, self.key))

    def meter_for(self, quantity: str) -> Port | None:
        return self.bench.rack.file.station.meters.get(quantity)  # type: ignore[call-overload, no-any-return]

    async def measure(self, port: Port, quantity: str, what: str) -> float:
        """Have the operator bring a meter and the sample together, and read it."""
        text = f"Set the sample up on {port.instrument}, to measure its {what}."
        name = Desk.prompt_id(self.key, "connect", text)
        prompt = Prompt(name, "connect", self.sample.id, text, where=port.model_dump())
        async with self.bench.meter_locks[port]:
            await self.bench.desk.ask(prompt, self.key)
            self.bench.recorder.append("site", {"instruments": [port.instrument]}, self.key)
            return float(await self.bench.rack.call(port, "measure", quantity))
