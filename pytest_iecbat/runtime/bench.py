"""Performs one step on the bench, and journals its request before and its result after."""

import asyncio
import math
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from pytest_iecbat.config.station import Port
from pytest_iecbat.diagnostics import alert, describe, log
from pytest_iecbat.errors import (
    EvidenceError,
    InstrumentError,
    Interrupted,
    Invalid,
    Pending,
    Withdrawn,
)
from pytest_iecbat.evidence.entries import PositionUsed, StepResumed, Tripped
from pytest_iecbat.evidence.journal import Key
from pytest_iecbat.evidence.outcome import StepResult, Values
from pytest_iecbat.evidence.recorder import Recorder
from pytest_iecbat.operators.prompt_queue import PromptQueue
from pytest_iecbat.procedure.execution import CUT_SHORT, Execution
from pytest_iecbat.procedure.limits import Overheated, StrayCurrent, Trip
from pytest_iecbat.procedure.room_temperature import ROOM
from pytest_iecbat.procedure.steps.base import Step
from pytest_iecbat.runtime.chamber_watch import ChamberWatch
from pytest_iecbat.runtime.instrument_pool import InstrumentPool
from pytest_iecbat.runtime.sample_watch import SampleWatch
from pytest_iecbat.runtime.step_io import BenchParts, BenchStepIO
from pytest_iecbat.scheduling.loader import Placement
from pytest_iecbat.scheduling.presence import Presence
from pytest_iecbat.scheduling.scheduler import Scheduler
from pytest_iecbat.scheduling.store import ReservationStore


@dataclass
class Bench(BenchParts):
    """Performs steps on real or emulated instruments, and acts on trips."""

    _journaled_placements: dict[str, Placement] = field(default_factory=dict)
    """By test: the placement that this run last wrote to the journal."""

    def __post_init__(self) -> None:
        self.sample_watch = SampleWatch(
            self.pool, self.scheduler.locate, self._trip_between_readings
        )

    async def perform(self, execution: Execution, key: Key, step: Step) -> StepResult:
        """Perform `step` of a test's `execution`, and journal it under `key`.

        A step that an earlier run began is resumed. A trip or an instrument's fault is returned in
        the result. Raises `Invalid` if the step refuses to run on this sample.
        """
        sample, recorder = execution.case.sample, self.recorder
        if refusal := step.refusal(sample):
            raise Invalid(f"Step {key.step}, '{step.title()}', was refused: {refusal}.")
        placed = step.demand(sample).placed
        placement = await self.scheduler.placement(sample.id, key, step) if placed else None
        begun = (
            execution.history.steps[key.step - 1]
            if key.step <= len(execution.history.steps)
            else None
        )
        if begun:
            basis = begun.begun.basis
            recorder.write(StepResumed(), key)
        else:
            basis = step.basis(self.pool.file.station.gap_s)
            recorder.write(step.entry(basis, execution.cycle), key)
        if placement and self._journaled_placements.get(key.test) is not placement:
            self._journaled_placements[key.test] = placement
            recorder.write(_position_entry(placement), key)
        execution.traceability = execution.traceability.on(
            self.pool.file.station, _position_entry(placement) if placement else None
        )
        await recorder.durable()

        asked_s = begun.at_s if begun else recorder.clock.now()
        io = BenchStepIO(self, sample, key, step, basis, placement)
        if placement:
            io.watched = self.sample_watch.follow(
                sample.id, key, io.monitor.limits.max_temperature_c
            )

        def finish(values: Values, ended: Literal["done", "void", "fault"], why: str) -> StepResult:
            summary = io.close()
            times_s = (io.start_s, io.last_s) if summary.count else (asked_s, io.now())
            result = StepResult(*times_s, summary, values, ended, why)
            recorder.write(result, key)
            return result

        try:
            if begun:
                await recorder.off_the_loop(lambda: io.resume(self.journal.readings(key)))
            return finish(*await self._attempt(execution, step, io))
        except asyncio.CancelledError:
            # A run that is stopped leaves the step open, for the next run to resume.
            if not (execution.abandoned or self.outputs.halted):
                finish({}, "fault", CUT_SHORT)
            raise
        finally:
            io.close()
            if io.watched:
                io.watched.read_s = -math.inf

    async def _attempt(
        self, execution: Execution, step: Step, io: BenchStepIO
    ) -> tuple[Values, Literal["done", "void", "fault"], str]:
        """Perform the step. Return its values, how it ended, and the reason if it is not done."""
        try:
            if io.placement:
                if io.resumed:
                    for port in _outputs_of(io.placement):
                        await self.outputs.switch_off(port, io.sample.id)
                await io.placement.watch.start()
            async with step.permitted(io):
                if io.placement and not step.new_band:
                    await io.hold(execution.settled or ROOM)
                values = await step.perform(io)
            if step.new_band:
                io.output.handled = True
                await io.watch(self.scheduler.prepare(io.sample.id))
            return values, "done", ""
        except Interrupted as error:
            return {}, "void", str(error)
        except Withdrawn as error:
            return {}, "fault", str(error)
        except Trip as error:
            assert io.placement
            await self._trip(io.sample.id, io.placement, io.key, error)
            if isinstance(error, StrayCurrent) and (channel := io.placement.channel):
                await self.outputs.check_no_current(channel, io.sample.id, io.monitor.stray_a)
            return {}, "fault", self._trip_reason(io.placement, error)
        except (Invalid, InstrumentError) as error:
            return {}, "fault", str(error)
        except (Pending, EvidenceError):
            raise
        except Exception as error:
            why = f"the bench raised {describe(error)}"
            alert(f"{io.key.test}: {why}. The diagnostic log has the traceback.", error)
            return {}, "fault", why

    async def _trip(self, sample: str, placement: Placement, key: Key, error: Trip) -> None:
        """Journal a trip, try to switch the sample's outputs off, and quarantine the sample."""
        if isinstance(error, Overheated):
            placement.watch.raise_alarm(f"at sample {sample}, {error}")
        if placement.watch.alarm:
            self.sample_watch.forget(sample)
        instrument = (placement.channel or placement.watch.spec).instrument
        log.error("Sample %s: %s", sample, self._trip_reason(placement, error))
        self.recorder.write(
            Tripped(
                sample,
                placement.position.chamber,
                placement.position.channel,
                str(error),
                instrument,
            ),
            key,
        )
        for port in _outputs_of(placement):
            await self.outputs.try_off(port, sample)
        await self.scheduler.quarantine(
            sample, str(error), closes_chamber=bool(placement.watch.alarm)
        )

    async def _trip_between_readings(
        self, sample: str, placement: Placement, key: Key, error: Trip
    ) -> None:
        await self._trip(sample, placement, key, error)
        self.prompt_queue.withdraw(sample, self._trip_reason(placement, error))

    def _trip_reason(self, placement: Placement, error: Trip) -> str:
        where = self.pool.name_of(placement.channel or placement.watch.spec)
        return f"the bench tripped, because {error}" + (
            "" if where in str(error) else f" ({where})"
        )


def _outputs_of(placement: Placement) -> list[Port]:
    return placement.channel.outputs if placement.channel else []


def _position_entry(placement: Placement) -> PositionUsed:
    holders = [holder for holder in (placement.channel, placement.watch.spec) if holder]
    ports = [*holders, *(port for holder in holders for port in holder.attached.values())]
    return PositionUsed(
        tuple(port.instrument for port in ports),
        placement.position.chamber,
        placement.position.channel,
        placement.watch.spec.still_air,
    )


def open_scheduler(
    owner: str,
    presence: Presence,
    store: ReservationStore,
    pool: InstrumentPool,
    prompt_queue: PromptQueue,
    recorder: Recorder,
) -> Scheduler:
    """Build a scheduler that sets the pool's chambers, prompts the operator and journals each wait.

    `owner` is the id under which this evidence holds its reservations in `store`. `presence`
    describes this run to the other runs that share the store.
    """

    def wanted_c(chamber: str) -> float:
        return scheduler.wanted_c(chamber)

    watches = {
        name: ChamberWatch(spec, pool, partial(wanted_c, name))
        for name, spec in pool.file.station.chambers.items()
    }
    scheduler = Scheduler(
        owner, presence, pool.file, pool.clock, store, watches, prompt_queue.ask, recorder.write
    )
    return scheduler
