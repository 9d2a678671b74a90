"""Runs every sample's chain of tests side by side, on one event loop."""

import asyncio
import queue
from collections.abc import Coroutine, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from pytest_iecbat.bench.execute import execute, holds_up
from pytest_iecbat.bench.outcome import Outcome
from pytest_iecbat.bench.performer import Bench
from pytest_iecbat.bench.run import Run
from pytest_iecbat.bench.survey import Job
from pytest_iecbat.bench.visits import Visit
from pytest_iecbat.errors import Pending
from pytest_iecbat.evidence import inbox
from pytest_iecbat.evidence.journal import Key

_INBOX_S = 0.25


@dataclass(frozen=True)
class Ended:
    """The bench is done with a test, and the journal holds all of it."""

    job: Job
    outcome: Outcome


@dataclass(frozen=True)
class Turn:
    """A test is ready to run, and waits for the fixtures that only pytest can give it."""

    job: Job
    arguments: Future[Mapping[str, Any] | None] = field(default_factory=Future)
    """None calls the test off."""
    outcome: Future[Outcome] = field(default_factory=Future)


class Engine:
    def __init__(self, bench: Bench, chains: Sequence[Sequence[Visit]]):
        self.events: queue.Queue[Ended | Turn | None] = queue.Queue()
        """None comes last."""
        self._bench = bench
        self._chains = chains
        self._clock = bench.rack.clock

    async def run(self) -> None:
        """Until every chain has ended, or something that all of them need has failed."""
        services: list[Coroutine[Any, Any, None]] = [
            self._bench.places.serve(),
            self._bench.recorder.serve(),
        ]
        if not self._clock.virtual:
            services.append(self._read_inbox())
        async with asyncio.TaskGroup() as tasks:
            serving = [tasks.create_task(service) for service in services]
            chains = [tasks.create_task(self._chain(visits)) for visits in self._chains]
            await asyncio.wait(chains)
            for task in serving:
                task.cancel()

    async def _chain(self, visits: Sequence[Visit]) -> None:
        places, held_up = self._bench.places, None
        for visit in visits:
            if visit.places and not held_up:
                places.request(visit)
            for job in visit.jobs:
                if held_up and job.case.clause.in_order and not job.outcome:
                    self.events.put(Ended(job, Outcome("pending", held_up)))
                else:
                    held_up = holds_up(job.case, await self._run(job)) or held_up
            last = visit.jobs[-1]
            with suppress(Pending):
                await places.leave(visit.sample, Key(last.case.id, last.history.attempt))

    async def _run(self, job: Job) -> Outcome:
        recorder, history = self._bench.recorder, job.history
        turn = Turn(job) if job.in_turn and not job.outcome else None
        outcome, arguments = job.outcome, None
        if turn:
            with self._clock.paused():
                self.events.put(turn)
                arguments = await asyncio.wrap_future(turn.arguments)
            if arguments is None:
                return Outcome("pending", "Not started: one of its fixtures failed.")
        if not outcome:
            outcome, _ = await execute(Run(job.case, history, self._bench.perform), arguments)
        if outcome.verdict != "pending" and outcome != history.outcome:
            recorder.append("outcome", outcome, Key(job.case.id, history.attempt))
        await recorder.durable(now=True)
        if turn:
            turn.outcome.set_result(outcome)
        else:
            self.events.put(Ended(job, outcome))
        return outcome

    async def _read_inbox(self) -> None:
        recorder = self._bench.recorder
        while True:
            messages = await asyncio.to_thread(list, inbox.waiting(recorder.writer.folder))
            for message in messages:
                if message.kind == "answer" and self._bench.desk.take(message):
                    await recorder.durable()
                    await asyncio.to_thread(message.path.unlink, missing_ok=True)
            await asyncio.sleep(_INBOX_S)
