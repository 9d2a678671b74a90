"""Does one step on the bench: its request is journaled before, and its result after."""

import asyncio
from collections import defaultdict
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from typing import Literal

from pytest_iecbat.bench.operators.desk import Desk
from pytest_iecbat.bench.placement.escort import Site
from pytest_iecbat.bench.placement.places import Places
from pytest_iecbat.bench.room import ROOM
from pytest_iecbat.bench.run import Run
from pytest_iecbat.bench.runtime.climate import gap_s
from pytest_iecbat.bench.runtime.live import Live
from pytest_iecbat.bench.runtime.rack import Rack
from pytest_iecbat.bench.runtime.recorder import Recorder
from pytest_iecbat.bench.safety import Hot, Trip
from pytest_iecbat.bench.steps.base import Step, StepResult, Values
from pytest_iecbat.bench.steps.exposed import Exposed
from pytest_iecbat.bench.steps.settle import Settle
from pytest_iecbat.config.station import Port
from pytest_iecbat.errors import InstrumentError, Interrupted, Invalid
from pytest_iecbat.evidence.journal import Journal, Key
from pytest_iecbat.evidence.readings import Basis


@dataclass
class Bench:
    rack: Rack
    places: Places
    desk: Desk
    recorder: Recorder
    journal: Journal
    meter_locks: dict[Port, asyncio.Lock] = field(default_factory=lambda: defaultdict(asyncio.Lock))
    _noted: dict[str, Site] = field(default_factory=dict)

    async def perform(self, run: Run, key: Key, step: Step) -> StepResult:
        stay_cancelled()
        sample, recorder = run.case.sample, self.recorder
        if refusal := step.refusal(sample):
            raise Invalid(f"Step {key.step}, '{step.title()}', was refused: {refusal}.")
        placed = step.demand(sample).placed
        site = await self.places.site(sample.id, key, step) if placed else None
        begun = run.history.steps[key.step - 1] if key.step <= len(run.history.steps) else None
        if begun:
            basis = Basis(**begun.basis)
            recorder.append("resume", {}, key)
        else:
            basis = step.basis(gap_s(self.rack.file.station))
            request = {"kind": step.kind, "title": step.title(), "request": step.request()}
            recorder.append("step", {**request, "basis": basis, "cycle": run.cycle}, key)
        if site and self._noted.get(key.test) is not site:
            self._noted[key.test] = site
            recorder.append("site", _describe(site), key)
        run.gauges = run.gauges.on(self.rack.file.station, _describe(site) if site else None)
        await recorder.durable()

        asked_s = begun.at_s if begun else recorder.clock.now()
        live = Live(self, sample, key, step, basis)
        live.site = site
        if begun:
            await recorder.off_the_loop(lambda: live.resume(self.journal.readings(key)))
        try:
            values, ended, why = await self._attempt(run, step, live)
        finally:
            summary = live.close()
        if summary.count:
            result = StepResult(live.start_s, live.last_s, summary, values, ended, why)
        else:
            result = StepResult(asked_s, live.now(), summary, values, ended, why)
        recorder.append("result", result, key)
        return result

    async def _attempt(
        self, run: Run, step: Step, live: Live
    ) -> tuple[Values, Literal["done", "void", "fault"], str]:
        try:
            if live.site:
                if live.resumed:
                    await live.output.switch_off()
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
        except Trip as error:
            await self._trip(live, error)
            return {}, "fault", f"the bench tripped, because {error}"
        except (Invalid, InstrumentError) as error:
            return {}, "fault", str(error)

    async def _trip(self, live: Live, error: Trip) -> None:
        sample, site = live.sample.id, live.site
        assert site
        if isinstance(error, Hot):
            site.watch.raise_alarm(f"at sample {sample}, {error}")
        body = {"sample": sample, **site.place._asdict(), "why": str(error)}
        self.recorder.append("trip", body, live.key)
        # The rack goes on trying.
        with suppress(InstrumentError):
            await live.output.try_off()
        await self.places.quarantine(sample, str(error))


def stay_cancelled() -> None:
    """A test that catches its cancellation must not go on, or come to a verdict."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


def _describe(site: Site) -> dict[str, object]:
    holders = [holder for holder in (site.channel, site.watch.spec) if holder]
    ports = [*holders, *(port for holder in holders for port in holder.attached.values())]
    return {
        **site.place._asdict(),
        "still_air": site.watch.spec.still_air,
        "instruments": [port.instrument for port in ports],
    }
