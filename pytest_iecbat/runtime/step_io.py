"""What a step uses while it runs on the bench: readings, the output, the chamber, the operator."""

import asyncio
import math
from collections.abc import Coroutine, Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeVar

from pytest_iecbat.config.station import Port
from pytest_iecbat.drivers.base import Reading
from pytest_iecbat.errors import InstrumentError, Invalid, LinkError, SensorError
from pytest_iecbat.evidence.entries import EquipmentUsed
from pytest_iecbat.evidence.journal import Key
from pytest_iecbat.evidence.outcome import Values
from pytest_iecbat.evidence.readings import Basis, Rows, Summariser, Summary, unpack
from pytest_iecbat.operators.prompts import Prompt
from pytest_iecbat.procedure.answers import Answer, Field
from pytest_iecbat.procedure.case import Sample
from pytest_iecbat.procedure.limits import Sentry, Unreadable, check_surface, sensor_fault
from pytest_iecbat.procedure.steps.base import Step
from pytest_iecbat.runtime.sample_watch import Watched, check_chamber, read_channel
from pytest_iecbat.runtime.step_output import Output
from pytest_iecbat.scheduling.loader import Site
from pytest_iecbat.tasks import start_awaited
from pytest_iecbat.units import Band

if TYPE_CHECKING:
    from pytest_iecbat.runtime.bench import Bench

T = TypeVar("T")
_METER_TRIES = 3


class Live:
    def __init__(self, bench: "Bench", sample: Sample, key: Key, step: Step, basis: Basis):
        station = bench.rack.file.station
        self.bench = bench
        self.sample = sample
        self.key = key
        self.step = step
        self.clock = bench.rack.clock
        self.now = self.clock.now
        self.poll_s = station.station.poll_s
        self.max_poll_s = station.max_poll_s
        self.moving_poll_s = station.moving_poll_s
        self.site: Site | None = None
        self.watched: Watched | None = None
        self.channel_error = ""
        """Why the channel last failed to answer."""
        self.resumed = False
        self.handled = False
        """The operator has been called to the sample, and it has not been checked since."""
        self.start_s = math.inf
        """The time of the step's first reading."""
        self.last_s = -math.inf
        self.ambient_c = math.nan
        self.band = step.band
        self.gap_s = station.gap_s
        self.sentry = Sentry(step.limits(sample), sample.rated_capacity_ah)
        self.output = output = Output(self)
        self.ready, self.energised = output.ready, output.energised
        self.poll_output, self.set_current = output.poll, output.set_current
        self.shorted, self.check_air_is_read = output.shorted, output.check_air_is_read
        self._due_s = -math.inf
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
        await (self.site.watch if self.site else self.clock).sleep(self._due_s - now_s)

    async def poll(self) -> Reading | None:
        """Take a reading, record it and check it. None if there is no channel, or no reply."""
        site = self.site
        if site is None:
            return None
        channel, limit_c = site.channel, self.sentry.limits.max_temperature_c
        reading, fault, surface_c = None, None, None
        if channel:
            found, surface_c = await read_channel(self.bench.rack, channel)
            if isinstance(found, InstrumentError):
                self.channel_error = str(found)
                fault = str(found) if isinstance(found, SensorError) else None
            elif not (fault := sensor_fault(found)):
                reading = found
        if site.channel is not channel or (reading and self._unhooked(reading)):
            reading = None
        self.last_s = now_s = self.now()
        self.start_s = min(self.start_s, now_s)
        self.ambient_c = ambient_c = site.watch.temperature_c(now_s)
        if self.watched and (channel or not site.place.channel):
            self.watched.read_s = now_s
        # A temperature that trips is evidence, even where the voltage beside it is not.
        too_hot = surface_c is not None and surface_c > limit_c
        recorded_c = surface_c if too_hot else reading.surface_c if reading else None
        volts, amps = reading[:2] if reading else (math.nan, math.nan)
        self._tape.add(
            now_s, volts, amps, ambient_c, math.nan if recorded_c is None else recorded_c
        )
        check_surface(surface_c, limit_c)
        if reading:
            self.sentry.check(reading, now_s)
        if fault and site.channel is channel and not self._may_be_unhooked:
            raise Unreadable(fault)
        check_chamber(site, ambient_c, limit_c)
        if self.band and not (ambient_c in self.band or math.isnan(ambient_c)):
            raise Invalid(f"the ambient temperature left {self.band}")
        return reading

    def _unhooked(self, reading: Reading) -> bool:
        return self._may_be_unhooked and reading.voltage_v < self.sentry.limits.min_voltage_v

    @property
    def _may_be_unhooked(self) -> bool:
        """In the operator's hands, and with the output off, loose leads are no fault."""
        return self.handled and self.sentry.setpoint is None

    @property
    def ramp_c_per_min(self) -> float:
        assert self.site
        return self.site.watch.spec.ramp_c_per_min

    async def hold(self, band: Band) -> None:
        assert self.site
        await self.bench.places.hold(self.sample.id, self.site, band)

    async def taken_out(self) -> None:
        await self.bench.places.taken_out(self.sample.id)

    async def watch(self, waiting: Coroutine[Any, Any, T]) -> T:
        """Go on taking readings while something else is awaited."""
        task = start_awaited(waiting)
        try:
            await self.poll()
            while self.site and not task.done():
                pause = start_awaited(self.site.watch.sleep(self.max_poll_s))
                try:
                    await asyncio.wait([task, pause], return_when=asyncio.FIRST_COMPLETED)
                finally:
                    pause.cancel()
                await self.poll()
            return await task
        finally:
            task.cancel()

    async def ask(
        self, kind: str, text: str, fields: tuple[Field, ...] = (), where: Values | None = None
    ) -> Answer:
        self.handled = True
        prompt = Prompt(kind, self.sample.id, text, fields, where or {}, self.key)
        return await self.watch(self.bench.desk.ask(prompt, self.step))

    def meter_for(self, quantity: str) -> Port | None:
        return self.bench.rack.file.station.meters.get(quantity)  # type: ignore[call-overload, no-any-return]

    async def measure(self, port: Port, quantity: str, what: str) -> float:
        """Have the operator bring a meter and the sample together, and read it."""
        text = f"Set the sample up on {port.instrument}, to measure its {what}."
        where = {"instrument": port.instrument, "number": port.number}
        prompt = Prompt("connect", self.sample.id, text, (), where, self.key)
        async with self.bench.meter_locks[port]:
            self.handled = True
            await self.bench.desk.ask(prompt)
            self.bench.recorder.write(EquipmentUsed((port.instrument,)), self.key)
            for _ in range(_METER_TRIES - 1):
                with suppress(LinkError):
                    return float(await self.bench.rack.call(port, "measure", quantity))
            return float(await self.bench.rack.call(port, "measure", quantity))
