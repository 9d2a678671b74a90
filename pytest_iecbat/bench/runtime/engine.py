"""Runs every sample's chain of tests side by side, on one event loop."""

import asyncio
import queue
import threading
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any

from pytest_iecbat.bench import corrections
from pytest_iecbat.bench.execute import execute, holds_up
from pytest_iecbat.bench.outcome import Outcome
from pytest_iecbat.bench.placement.visits import Visit
from pytest_iecbat.bench.run import Run
from pytest_iecbat.bench.runtime.performer import Bench, stay_cancelled
from pytest_iecbat.bench.runtime.rig import Service
from pytest_iecbat.bench.survey import Job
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
    def __init__(
        self, bench: Bench, chains: Sequence[Sequence[Visit]], services: Sequence[Service] = ()
    ):
        self.events: queue.Queue[Ended | Turn | None] = queue.Queue()
        """None comes last."""
        self.stopped = ""
        """Who stopped the run and why, if anyone has."""
        self._bench = bench
        self._chains = chains
        self._clock = bench.rack.clock
        self._services = (
            *services,
            bench.rack.serve,
            bench.places.serve,
            bench.recorder.serve,
            self._read_inbox,
        )
        self._running: list[asyncio.Task[None]] = []
        self._turns = asyncio.Lock()
        """pytest takes one turn at a time, and a second that waited would hold virtual time still."""
        self._over = threading.Event()

    async def run(self) -> None:
        """Until every chain has ended, or something that all of them need has failed."""
        try:
            async with asyncio.TaskGroup() as tasks:
                serving = [tasks.create_task(service()) for service in self._services]
                self._running = [tasks.create_task(self._chain(each)) for each in self._chains]
                await asyncio.wait(self._running)
                for task in serving:
                    task.cancel()
        finally:
            self._over.set()

    def stop(self, by: str, reason: str) -> None:
        """Switch everything off and end the run. What was going on is taken up by the next."""
        self._bench.rack.halt()
        if not self.stopped:
            self.stopped = f"{by}: {reason}"
            self._bench.recorder.append("stop", {"by": by, "reason": reason})
            for task in self._running:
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
                    async with self._turns if job.in_turn and not job.outcome else nullcontext():
                        held_up = holds_up(job.case, await self._run(job)) or held_up
                self._bench.desk.ended(job.case.id)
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
            stay_cancelled()
        if outcome.verdict != "pending" and outcome != history.outcome:
            recorder.append("outcome", outcome, Key(job.case.id, history.attempt))
        await recorder.durable(now=True)
        if turn:
            turn.outcome.set_result(outcome)
        else:
            self.events.put(Ended(job, outcome))
        return outcome

    async def _read_inbox(self) -> None:
        loop, courier = asyncio.get_running_loop(), ThreadPoolExecutor(1, "iecbat-inbox")
        try:
            while True:
                messages = await loop.run_in_executor(courier, self._wait_for_messages)
                if taken := [message for message in messages if self._take(message)]:
                    await self._bench.recorder.durable(now=True)
                    with self._clock.paused():
                        await loop.run_in_executor(courier, discard, taken)
        finally:
            courier.shutdown(wait=False)

    def _wait_for_messages(self) -> list[inbox.Message]:
        while not self._over.wait(_INBOX_S):
            if messages := list(inbox.waiting(self._bench.journal.folder)):
                return messages
        return []

    def _take(self, message: inbox.Message) -> bool:
        """Whether the message is done with."""
        recorder, body = self._bench.recorder, message.body
        if message.kind == "answer":
            return self._bench.desk.take(message)
        if message.kind == "accept":
            return corrections.take(message, recorder)
        if message.kind == "stop":
            self.stop(
                str(body.get("by") or "someone"), str(body.get("reason") or "no reason given")
            )
        elif message.kind == "guardian":
            recorder.append("guardian", {name: body.get(name) for name in ("off", "why")})
        return message.kind in ("stop", "guardian")


def discard(messages: Iterable[inbox.Message]) -> None:
    for message in messages:
        # Windows refuses while a reader has the file open. It is then taken once more.
        with suppress(OSError):
            message.path.unlink()
