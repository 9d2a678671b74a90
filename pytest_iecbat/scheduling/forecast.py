"""Forecasts a campaign by running the dry run's estimates through the real scheduling code."""

import asyncio
from collections.abc import Iterable, Sequence
from dataclasses import replace

from pytest_iecbat.clock import Clock, VirtualClock
from pytest_iecbat.config.station import ChamberSpec, StationFile
from pytest_iecbat.evidence.entries import SampleWaits
from pytest_iecbat.evidence.journal import Key
from pytest_iecbat.operators.prompts import Prompt
from pytest_iecbat.procedure.case import Case
from pytest_iecbat.procedure.dry_run import PlannedStep, PlannedTest, dry_run
from pytest_iecbat.procedure.history import History
from pytest_iecbat.procedure.room_temperature import ROOM
from pytest_iecbat.procedure.steps.settle import DWELL_S
from pytest_iecbat.scheduling.itineraries import Itinerary, plan_itineraries
from pytest_iecbat.scheduling.presence import Presence
from pytest_iecbat.scheduling.scheduler import Scheduler
from pytest_iecbat.scheduling.store import MemoryStore, ReservationStore
from pytest_iecbat.scheduling.timetable import Bar, ExpectedPrompt, Forecast, TestSpan, Wait, joined
from pytest_iecbat.units import Band, minutes


def forecast(cases: Iterable[Case], file: StationFile) -> Forecast:
    """Return the expected timetable of the test cases on the station in `file`.

    The forecast assumes samples without defects, a free station, and an operator who comes at once.
    Raises `StationError` if the station cannot run a test.
    """
    chains = plan_itineraries(dry_run((case, History(case.id)) for case in cases), file)
    clock = VirtualClock()
    return clock.run(ForecastRun(file, clock, MemoryStore()).run(chains))


class _ChamberModel:
    """The `ChamberControl` of a forecast. The air ramps at the rate in the station file."""

    alarm = last_error = ""

    def __init__(self, spec: ChamberSpec, clock: Clock):
        self.spec = spec
        self.changes: list[tuple[float, float | None]] = []
        """The time and value of each setpoint. A value of None means the chamber's use ended."""
        self._clock = clock
        self._from_c = self._to_c = self._within_range(ROOM.centre_c)
        self._since_s = 0.0

    async def set(self, temperature_c: float) -> None:
        now_s = self._clock.now()
        self._from_c, self._since_s = self.temperature_c(now_s), now_s
        self._to_c = self._within_range(temperature_c)
        self.changes.append((now_s, self._to_c))

    async def start(self) -> None:
        """Do nothing, because the model's temperature is always known."""

    async def sleep(self, seconds: float) -> None:
        await self._clock.sleep(seconds)

    def raise_alarm(self, why: str) -> None:
        self.alarm = why

    def stop(self) -> None:
        self.changes.append((self._clock.now(), None))

    def temperature_c(self, now_s: float) -> float:
        reach_c = self.spec.ramp_c_per_min * (now_s - self._since_s) / 60
        return self._from_c + max(-reach_c, min(reach_c, self._to_c - self._from_c))

    def settling_s(self, band: Band) -> float:
        air_c = self.temperature_c(self._clock.now())
        outside_c = max(band.low_c - air_c, air_c - band.high_c)
        return minutes(outside_c / self.spec.ramp_c_per_min) + DWELL_S if outside_c > 0 else 0.0

    def _within_range(self, temperature_c: float) -> float:
        return max(self.spec.min_c, min(self.spec.max_c, temperature_c))


class ForecastRun:
    """Takes the engine's role in a forecast: it waits out each planned step's estimated time.

    It records every prompt and every wait. `owner` identifies this run in `store`.
    """

    def __init__(self, file: StationFile, clock: Clock, store: ReservationStore, owner: str = ""):
        self._clock = clock
        self._found = Forecast()
        self._airs = {
            name: _ChamberModel(spec, clock) for name, spec in file.station.chambers.items()
        }
        self._open: dict[str, Bar] = {}
        self._clauses: dict[str, str] = {}
        self._waiting: dict[str, Wait] = {}
        presence = Presence.here(owner, file.station.station.name, file.source, "")
        self._scheduler = Scheduler(
            owner, presence, file, clock, store, self._airs, self.ask, self._note_wait
        )

    async def run(self, chains: Sequence[Sequence[Itinerary]]) -> Forecast:
        """Run all samples at the same time. `chains` holds each sample's itineraries in order."""
        async with asyncio.TaskGroup() as tasks:
            serving = tasks.create_task(self._scheduler.serve())
            await asyncio.gather(*(self._chain(itineraries) for itineraries in chains))
            serving.cancel()
        found = self._found
        found.duration_s = max((test.end_s for test in found.tests), default=0.0)
        found.channels = joined(found.channels)
        found.chambers = joined(
            Bar(name, f"{setpoint_c:g} °C", start_s, end_s)
            for name, air in self._airs.items()
            for (start_s, setpoint_c), (end_s, _) in zip(air.changes, air.changes[1:], strict=False)
            if setpoint_c is not None
        )
        return found

    async def ask(self, prompt: Prompt) -> None:
        """Record a prompt to load, move or unload a sample, as if the operator did it at once."""
        chamber, channel = prompt.where["chamber"], prompt.where["channel"]
        what = "move" if prompt.kind == "load" and prompt.sample in self._open else prompt.kind
        self._found.calls.append(ExpectedPrompt(self._clock.now(), what, prompt.sample))
        self._mark(prompt.sample, (channel or f"{chamber} shelf") if prompt.kind == "load" else "")

    def _note_wait(self, waits: SampleWaits) -> None:
        sample, now_s = waits.sample, self._clock.now()
        if (wait := self._waiting.pop(sample, None)) and now_s - wait.start_s >= 1.0:
            self._found.waits.append(replace(wait, end_s=now_s))
        if waits.why:
            what = self._scheduler.client.reservations[sample].waits_on
            self._waiting[sample] = Wait(sample, waits.why, now_s, now_s, what)

    def _mark(self, sample: str, row: str | None = None) -> None:
        """End the sample's bar, and begin a new bar in `row`.

        A `row` of None means the same row. An empty `row` begins no new bar.
        """
        now_s, bar = self._clock.now(), self._open.pop(sample, None)
        if bar:
            self._found.channels.append(Bar(bar.row, bar.label, bar.start_s, now_s, sample))
        if row := bar.row if bar and row is None else row:
            self._open[sample] = Bar(row, self._clauses[sample], now_s, now_s, sample)

    async def _chain(self, itineraries: Sequence[Itinerary]) -> None:
        for itinerary in itineraries:
            if itinerary.bookings:
                self._scheduler.request(itinerary)
            for planned_test in itinerary.planned_tests:
                await self._test(planned_test)
            await self._scheduler.leave(
                itinerary.sample, Key(itinerary.planned_tests[-1].case.id, 1)
            )

    async def _test(self, planned_test: PlannedTest) -> None:
        label, found, starts_s = planned_test.case.label, self._found, []
        if not planned_test.ahead:
            return
        self._clauses[label.sample] = label.clause
        self._mark(label.sample)
        for number, each in enumerate(planned_test.ahead, 1):
            start_s, took_s = await self._step(label.sample, Key(label.id, 1, number), each)
            starts_s.append(start_s)
            found.chains_s[label.sample] = found.chains_s.get(label.sample, 0.0) + took_s
            if each.demand.operator:
                found.calls.append(
                    ExpectedPrompt(start_s, f"{label.clause} {label.title}", label.sample)
                )
        span = TestSpan(label.id, label.sample, label.clause, starts_s[0], self._clock.now())
        found.tests.append(span)

    async def _step(self, sample: str, key: Key, each: PlannedStep) -> tuple[float, float]:
        """Take one step. Return its start time and its duration, without waits for equipment."""
        scheduler, took_s = self._scheduler, each.duration_s
        if each.demand.placed:
            placement = await scheduler.placement(sample, key, each.step)
            await scheduler.hold(sample, placement, each.band)
            if each.step.new_band:
                took_s += self._airs[placement.position.chamber].settling_s(each.band)
        start_s = self._clock.now()
        await self._clock.sleep(took_s)
        if each.step.new_band:
            await scheduler.prepare(sample)
        if each.step.takes_sample_out:
            await scheduler.taken_out(sample)
            self._mark(sample, "")
        return start_s, took_s
