"""Does one step on the bench: its request is journaled before, and its result after."""

import asyncio
import math
from collections import defaultdict
from contextlib import nullcontext
from dataclasses import dataclass, field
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
from pytest_iecbat.evidence.journal import Journal, Key
from pytest_iecbat.evidence.outcome import StepResult, Values
from pytest_iecbat.evidence.recorder import Recorder
from pytest_iecbat.operators.prompt_queue import Desk
from pytest_iecbat.procedure.execution import CUT_SHORT, Run
from pytest_iecbat.procedure.limits import Hot, StrayCurrent, Trip
from pytest_iecbat.procedure.room import ROOM
from pytest_iecbat.procedure.steps.base import Step
from pytest_iecbat.procedure.steps.exposed import Exposed
from pytest_iecbat.procedure.steps.settle import Settle
from pytest_iecbat.runtime.instruments import Rack
from pytest_iecbat.runtime.outputs import Outputs
from pytest_iecbat.runtime.sample_watch import SampleWatch
from pytest_iecbat.runtime.step_io import Live
from pytest_iecbat.scheduling.loader import Site
from pytest_iecbat.scheduling.scheduler import Places


@dataclass
class Bench:
    rack: Rack
    outputs: Outputs
    places: Places
    desk: Desk
    recorder: Recorder
    journal: Journal
    meter_locks: dict[Port, asyncio.Lock] = field(default_factory=lambda: defaultdict(asyncio.Lock))
    _noted: dict[str, Site] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.sample_watch = SampleWatch(self.rack, self.places.locate, self._trip_between_readings)

    async def perform(self, run: Run, key: Key, step: Step) -> StepResult:
        sample, recorder = run.case.sample, self.recorder
        if refusal := step.refusal(sample):
            raise Invalid(f"Step {key.step}, '{step.title()}', was refused: {refusal}.")
        placed = step.demand(sample).placed
        site = await self.places.site(sample.id, key, step) if placed else None
        begun = run.history.steps[key.step - 1] if key.step <= len(run.history.steps) else None
        if begun:
            basis = begun.begun.basis
            recorder.write(StepResumed(), key)
        else:
            basis = step.basis(self.rack.file.station.gap_s)
            recorder.write(step.entry(basis, run.cycle), key)
        if site and self._noted.get(key.test) is not site:
            self._noted[key.test] = site
            recorder.write(_describe(site), key)
        run.gauges = run.gauges.on(self.rack.file.station, _describe(site) if site else None)
        await recorder.durable()

        asked_s = begun.at_s if begun else recorder.clock.now()
        live = Live(self, sample, key, step, basis)
        live.site = site
        if site:
            live.watched = self.sample_watch.follow(
                sample.id, key, live.sentry.limits.max_temperature_c
            )

        def finish(values: Values, ended: Literal["done", "void", "fault"], why: str) -> StepResult:
            summary = live.close()
            times_s = (live.start_s, live.last_s) if summary.count else (asked_s, live.now())
            result = StepResult(*times_s, summary, values, ended, why)
            recorder.write(result, key)
            return result

        try:
            if begun:
                await recorder.off_the_loop(lambda: live.resume(self.journal.readings(key)))
            return finish(*await self._attempt(run, step, live))
        except asyncio.CancelledError:
            # A run that is stopped leaves the step open, for the next run to resume.
            if not (run.abandoned or self.outputs.halted):
                finish({}, "fault", CUT_SHORT)
            raise
        finally:
            live.close()
            if live.watched:
                live.watched.read_s = -math.inf

    async def _attempt(
        self, run: Run, step: Step, live: Live
    ) -> tuple[Values, Literal["done", "void", "fault"], str]:
        try:
            if live.site:
                if live.resumed:
                    for port in _outputs_of(live.site):
                        await self.outputs.switch_off(port, live.sample.id)
                await live.site.watch.start()
            async with step.permitted(live) if isinstance(step, Exposed) else nullcontext():
                if live.site and not isinstance(step, Settle):
                    await live.hold(run.settled or ROOM)
                values = await step.perform(live)
            if isinstance(step, Settle):
                live.handled = True
                await live.watch(self.places.prepare(live.sample.id))
            return values, "done", ""
        except Interrupted as error:
            return {}, "void", str(error)
        except Withdrawn as error:
            return {}, "fault", str(error)
        except Trip as error:
            assert live.site
            await self._trip(live.sample.id, live.site, live.key, error)
            if isinstance(error, StrayCurrent) and (channel := live.site.channel):
                await self.outputs.check_no_current(channel, live.sample.id, live.sentry.stray_a)
            return {}, "fault", self._tripped(live.site, error)
        except (Invalid, InstrumentError) as error:
            return {}, "fault", str(error)
        except (Pending, EvidenceError):
            raise
        except Exception as error:
            why = f"the bench raised {describe(error)}"
            alert(f"{live.key.test}: {why}. The diagnostic log has the traceback.", error)
            return {}, "fault", why

    async def _trip(self, sample: str, site: Site, key: Key, error: Trip) -> None:
        if isinstance(error, Hot):
            site.watch.raise_alarm(f"at sample {sample}, {error}")
        if site.watch.alarm:
            self.sample_watch.forget(sample)
        instrument = (site.channel or site.watch.spec).instrument
        log.error("Sample %s: %s", sample, self._tripped(site, error))
        self.recorder.write(Tripped(sample, *site.place, str(error), instrument), key)
        for port in _outputs_of(site):
            await self.outputs.try_off(port, sample)
        await self.places.quarantine(sample, str(error), closes_chamber=bool(site.watch.alarm))

    async def _trip_between_readings(self, sample: str, site: Site, key: Key, error: Trip) -> None:
        await self._trip(sample, site, key, error)
        self.desk.withdraw(sample, self._tripped(site, error))

    def _tripped(self, site: Site, error: Trip) -> str:
        where = self.rack.name_of(site.channel or site.watch.spec)
        return f"the bench tripped, because {error}" + (
            "" if where in str(error) else f" ({where})"
        )


def _outputs_of(site: Site) -> list[Port]:
    return site.channel.outputs if site.channel else []


def _describe(site: Site) -> PositionUsed:
    holders = [holder for holder in (site.channel, site.watch.spec) if holder]
    ports = [*holders, *(port for holder in holders for port in holder.attached.values())]
    return PositionUsed(
        tuple(port.instrument for port in ports), *site.place, site.watch.spec.still_air
    )
