"""Gives a running step its access to the bench: readings, output, chamber and operator."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Callable, Coroutine, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pytest_iecbat.config.station import ChamberSpec, ChannelSpec, InstrumentSpec, Port
from pytest_iecbat.drivers.base import Reading
from pytest_iecbat.errors import InstrumentError, Invalid, LinkError, SensorError
from pytest_iecbat.evidence.entries import EquipmentUsed, PromptAnswered
from pytest_iecbat.evidence.journal import Entry, Journal, Key
from pytest_iecbat.evidence.outcome import Values
from pytest_iecbat.evidence.readings import Basis, Rows, Summariser, Summary, unpack
from pytest_iecbat.evidence.recorder import Recorder
from pytest_iecbat.operators.prompt_queue import PromptQueue
from pytest_iecbat.operators.prompts import Prompt
from pytest_iecbat.procedure.answers import Answer, Field
from pytest_iecbat.procedure.limits import LimitMonitor, Unreadable, check_surface, sensor_fault
from pytest_iecbat.procedure.room_temperature import ROOM
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.procedure.steps.base import Step
from pytest_iecbat.runtime.instrument_pool import InstrumentPool
from pytest_iecbat.runtime.outputs import Outputs
from pytest_iecbat.runtime.sample_watch import Watched, check_chamber, read_channel
from pytest_iecbat.runtime.step_output import StepOutput
from pytest_iecbat.scheduling.loader import Placement
from pytest_iecbat.scheduling.scheduler import Scheduler
from pytest_iecbat.tasks import start_awaited
from pytest_iecbat.units import Band

T = TypeVar("T")
_METER_TRIES = 3


@dataclass
class BenchParts:
    """The objects that all the steps of one run share."""

    pool: InstrumentPool
    outputs: Outputs
    scheduler: Scheduler
    prompt_queue: PromptQueue
    recorder: Recorder
    journal: Journal
    meter_locks: dict[Port, asyncio.Lock] = field(default_factory=lambda: defaultdict(asyncio.Lock))
    """One lock for each meter, so that only one sample at a time is set up on that meter."""
    shared_in_chambers: dict[tuple[str, object], Any] = field(default_factory=dict)
    """The objects that `shared_in_chamber` returns, by chamber name and class."""


class BenchStepIO:
    """`StepIO` on the bench. The protocol describes its attributes and methods.

    `key` identifies the step in the journal. `basis` says how the readings are summarised.
    `placement` is None for a step that needs no position.
    """

    def __init__(
        self,
        bench: BenchParts,
        sample: Sample,
        key: Key,
        step: Step,
        basis: Basis,
        placement: Placement | None,
    ):
        station = bench.pool.file.station
        self.bench = bench
        self.sample = sample
        self.key = key
        self.step = step
        self.clock = bench.pool.clock
        self.poll_s = station.station.poll_s
        self.max_poll_s = station.max_poll_s
        self.moving_poll_s = station.moving_poll_s
        self.placement = placement
        self.watched: Watched | None = None
        """Tells the `SampleWatch` when this step last read the sample."""
        self.channel_error = ""
        """Why the channel last failed to answer."""
        self.resumed = False
        self.start_s = math.inf
        """The time of the step's first reading."""
        self.last_s = -math.inf
        self.ambient_c = math.nan
        self.band = step.band
        self.gap_s = station.gap_s
        self.monitor = LimitMonitor(step.limits(sample), sample.rated_capacity_ah)
        self.output = StepOutput(
            self, step.band, self.monitor, bench.pool, bench.outputs, bench.scheduler.still_held
        )
        self._due_s = -math.inf
        self._summariser = Summariser(basis)
        self._tape = bench.recorder.writer.tape(key, lambda c: self._summariser.add(unpack(c)))

    def now(self) -> float:
        return self.clock.now()

    def resume(self, earlier: Iterable[Rows]) -> None:
        """Continue a step that an earlier run began. `earlier` holds its journaled readings."""
        self.resumed = True
        for rows in earlier:
            self.start_s = min(self.start_s, float(rows["time_s"][0]))
            self.last_s = float(rows["time_s"][-1])
            self._summariser.add(rows)

    def close(self) -> Summary:
        """Stop recording, and return the summary of all the step's readings."""
        self._tape.close()
        return self._summariser.summary()

    def rows(self) -> Rows:
        """The readings of a short step."""
        return unpack(bytes(self._tape.buffer))

    def earlier_ah(self) -> float:
        """The charge that has passed in this step, before an interruption."""
        return self._summariser.summary().capacity_ah

    async def sleep(self, seconds: float) -> None:
        """The wait counts from when the last poll was due, so that polls do not drift."""
        now_s = self.now()
        keeps_pace = seconds == self.poll_s and now_s - self._due_s < seconds
        self._due_s = (self._due_s if keeps_pace else now_s) + seconds
        await (self.placement.watch if self.placement else self.clock).sleep(self._due_s - now_s)

    async def poll(self) -> Reading | None:
        """Take a reading, record it, and then check it against the limits.

        Returns None if there is no channel, no reply or no usable reading.
        """
        placement = self.placement
        if placement is None:
            return None
        channel, limit_c = placement.channel, self.monitor.limits.max_temperature_c
        reading, fault, surface_c = None, None, None
        if channel:
            found, surface_c = await read_channel(self.bench.pool, channel)
            if isinstance(found, InstrumentError):
                self.channel_error = str(found)
                fault = str(found) if isinstance(found, SensorError) else None
            elif not (fault := sensor_fault(found)):
                reading = found
        if placement.channel is not channel or (reading and self._unhooked(reading)):
            reading = None
        self.last_s = now_s = self.now()
        self.start_s = min(self.start_s, now_s)
        self.ambient_c = ambient_c = placement.watch.temperature_c(now_s)
        if self.watched and (channel or not placement.position.channel):
            self.watched.read_s = now_s
        # A temperature that causes a trip is recorded as evidence, even if the voltage and current
        # of the same reading cannot be used.
        too_hot = surface_c is not None and surface_c > limit_c
        recorded_c = surface_c if too_hot else reading.surface_c if reading else None
        volts, amps = reading[:2] if reading else (math.nan, math.nan)
        self._tape.add(
            now_s, volts, amps, ambient_c, math.nan if recorded_c is None else recorded_c
        )
        check_surface(surface_c, limit_c)
        if reading:
            self.monitor.check(reading, now_s)
        if fault and placement.channel is channel and not self._may_be_unhooked:
            raise Unreadable(fault)
        check_chamber(placement, ambient_c, limit_c)
        if self.band and not (ambient_c in self.band or math.isnan(ambient_c)):
            raise Invalid(f"the ambient temperature left {self.band}")
        return reading

    def _unhooked(self, reading: Reading) -> bool:
        return self._may_be_unhooked and reading.voltage_v < self.monitor.limits.min_voltage_v

    @property
    def _may_be_unhooked(self) -> bool:
        """Loose leads are no fault while the operator handles the sample and the output is off."""
        return self.output.handled and self.monitor.setpoint is None

    def earlier_readings(self) -> Iterator[Rows]:
        return self.bench.journal.readings(self.key)

    def earlier_answers(self) -> Iterator[Entry[PromptAnswered]]:
        answers = self.bench.journal.read(PromptAnswered, test=self.key.test)
        return (each for each in answers if each.key == self.key)

    @property
    def reading_changed_s(self) -> float:
        return self.monitor.changed_s

    @property
    def channel(self) -> ChannelSpec | None:
        return self.placement.channel if self.placement else None

    @property
    def chamber(self) -> ChamberSpec:
        assert self.placement
        return self.placement.watch.spec

    @property
    def chamber_name(self) -> str:
        return self.placement.position.chamber if self.placement else ""

    @property
    def chamber_error(self) -> str:
        return self.placement.watch.last_error if self.placement else ""

    def shared_in_chamber(self, of: Callable[[], T]) -> T:
        shared: T = self.bench.shared_in_chambers.setdefault((self.chamber_name, of), of())
        return shared

    async def abandon_temperature(self) -> None:
        if self.placement:
            self.placement.watch.stop()
            room_c = max(self.chamber.min_c, min(self.chamber.max_c, ROOM.centre_c))
            with suppress(InstrumentError):
                await self.bench.pool.call(self.chamber, "set_temperature", room_c)

    async def open_up(self, *, urgent: bool) -> str:
        return await self.bench.scheduler.open_up(self.sample.id, urgent=urgent)

    async def hold(self, band: Band) -> None:
        assert self.placement
        await self.bench.scheduler.hold(self.sample.id, self.placement, band)

    async def taken_out(self) -> None:
        await self.bench.scheduler.taken_out(self.sample.id)

    async def watch(self, waiting: Coroutine[Any, Any, T]) -> T:
        """Go on taking readings while something else is awaited."""
        task = start_awaited(waiting)
        try:
            await self.poll()
            while self.placement and not task.done():
                pause = start_awaited(self.placement.watch.sleep(self.max_poll_s))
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
        self.output.handled = True
        prompt = Prompt(kind, self.sample.id, text, fields, where or {}, self.key)
        return await self.watch(self.bench.prompt_queue.ask(prompt, self.step))

    def meter_for(self, quantity: str) -> Port | None:
        return self.bench.pool.file.station.meters.get(quantity)  # type: ignore[call-overload, no-any-return]

    async def measure(self, port: Port, quantity: str, what: str) -> float:
        """Have the operator bring a meter and the sample together, and read it."""
        text = f"Set the sample up on {port.instrument}, to measure its {what}."
        where = {"instrument": port.instrument, "number": port.number}
        prompt = Prompt("connect", self.sample.id, text, (), where, self.key)
        async with self.bench.meter_locks[port]:
            self.output.handled = True
            await self.bench.prompt_queue.ask(prompt)
            self.bench.recorder.write(EquipmentUsed((port.instrument,)), self.key)
            for _ in range(_METER_TRIES - 1):
                with suppress(LinkError):
                    return await self.read_meter(port, quantity)
            return await self.read_meter(port, quantity)

    async def read_meter(self, port: Port, quantity: str) -> float:
        return float(await self.bench.pool.call(port, "measure", quantity))

    def instrument_at(self, port: Port) -> InstrumentSpec:
        return self.bench.pool.file.station.instruments[port.instrument]

    def name_of(self, port: Port) -> str:
        return self.bench.pool.name_of(port)
