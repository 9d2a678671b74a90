"""Runs the tests of all samples concurrently on one event loop, each sample's tests in order."""

import asyncio
import queue
import threading
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from pytest_iecbat.diagnostics import alert, describe, log
from pytest_iecbat.errors import Interrupted, Invalid, Pending
from pytest_iecbat.evidence import inbox
from pytest_iecbat.evidence.entries import (
    AcceptanceSent,
    AnswersSent,
    ConfirmedOff,
    DeviationAccepted,
    GuardianActed,
    RunStopped,
)
from pytest_iecbat.evidence.journal import Key
from pytest_iecbat.evidence.outcome import Outcome
from pytest_iecbat.procedure.dry_run import PlannedTest
from pytest_iecbat.procedure.execution import Execution, procedure_of
from pytest_iecbat.procedure.verdict import execute, holds_up
from pytest_iecbat.runtime.bench import Bench
from pytest_iecbat.scheduling.itineraries import Itinerary
from pytest_iecbat.tasks import Service, start_restarted

_INBOX_S = 0.25
_RESTART_S = 5.0


@dataclass(frozen=True)
class Ended:
    """An event for pytest: the bench has finished with a test, and this is the test's outcome."""

    planned_test: PlannedTest
    outcome: Outcome


@dataclass(frozen=True)
class Turn:
    """An event for pytest: a test is ready to run, and waits for fixtures that only pytest can give."""

    planned_test: PlannedTest
    arguments: Future[Mapping[str, Any] | None] = field(default_factory=Future)
    """pytest sets this to the fixtures' values, or to None to cancel the test."""
    outcome: Future[Outcome] = field(default_factory=Future)
    """The engine sets this when the test has ended."""


class Engine:
    """Runs the tests on `bench`, and reports them to pytest's thread through `events`.

    `chains` holds one sequence of itineraries for each sample. `services` are background tasks that
    run for as long as the tests do.
    """

    def __init__(
        self, bench: Bench, chains: Sequence[Sequence[Itinerary]], services: Sequence[Service] = ()
    ):
        self.events: queue.Queue[Ended | Turn | None] = queue.Queue()
        """The events for pytest's thread. The last event is None."""
        self.stopped = ""
        """Who stopped the run and why, if anyone has."""
        self._bench = bench
        self._chains = chains
        self._clock = bench.pool.clock
        self._services = (*services, bench.scheduler.serve, bench.recorder.serve)
        """The bench cannot be kept safe without these services, so the run ends if any of them
        fails.
        """
        self._running: list[asyncio.Task[None]] = []
        self._turn_lock = asyncio.Lock()
        """Lets only one `Turn` out at a time.

        pytest serves one turn at a time, and a second turn that waited for pytest would keep the
        virtual clock paused.
        """
        self._turn: Turn | None = None
        self._over = threading.Event()

    async def run(self) -> None:
        """Run until every sample's tests have ended, or a service that all of them need has failed."""
        bench, pause = self._bench, partial(self._clock.sleep, _RESTART_S)
        for itineraries in self._chains:
            bench.sample_watch.follow_from_the_start(
                [
                    planned_test
                    for itinerary in itineraries
                    for planned_test in itinerary.planned_tests
                ]
            )
        restarted = [
            start_restarted("Switching off outputs", bench.outputs.serve, pause),
            start_restarted("Watching idle samples", bench.sample_watch.serve, pause),
            start_restarted("Reading the inbox", self._read_inbox, pause),
        ]
        try:
            async with asyncio.TaskGroup() as tasks:
                serving = [tasks.create_task(service()) for service in self._services]
                self._running = [tasks.create_task(self._run_sample(each)) for each in self._chains]
                await asyncio.wait(self._running)
                for task in serving:
                    task.cancel()
        finally:
            self._over.set()
            for task in restarted:
                task.cancel()

    def stop(self, by: str, reason: str) -> None:
        """Switch every output off and end the run. The next run resumes the unfinished tests.

        `by` and `reason` say who stopped the run and why, and are journaled.
        """
        self._bench.outputs.halt()
        if not self.stopped:
            log.info("Stopped by %s: %s", by, reason)
            self.stopped = f"{by}: {reason}"
            self._bench.recorder.write(RunStopped(by, reason))
            for task in self._running:
                task.cancel()

    async def _run_sample(self, itineraries: Sequence[Itinerary]) -> None:
        """Run one sample's tests. An error here stops only this sample, unless the journal has
        failed.
        """
        remaining = [
            planned_test for itinerary in itineraries for planned_test in itinerary.planned_tests
        ]
        try:
            await self._follow_itineraries(itineraries, remaining)
        except Exception as error:
            if error is self._bench.recorder.failure:
                raise
            sample, why = itineraries[0].sample, f"the bench raised {describe(error)}"
            alert(f"Sample {sample} cannot go on in this run: {why}.", error)
            self._bench.scheduler.strand(sample)
            for planned_test in remaining:
                self._bench.prompt_queue.ended(planned_test.case.id)
                self._hand_over(
                    planned_test,
                    planned_test.outcome or Outcome("pending", f"Not finished: {why}."),
                )

    async def _follow_itineraries(
        self, itineraries: Sequence[Itinerary], remaining: list[PlannedTest]
    ) -> None:
        """Run the tests in order, and remove each test from `remaining` when it has been dealt with."""
        scheduler, held_up = self._bench.scheduler, None
        for itinerary in itineraries:
            if itinerary.positions and not held_up:
                scheduler.request(itinerary)
            for planned_test in itinerary.planned_tests:
                if held_up and planned_test.case.clause.in_order and not planned_test.outcome:
                    self._hand_over(planned_test, Outcome("pending", held_up))
                else:
                    async with (
                        self._turn_lock
                        if planned_test.in_turn and not planned_test.outcome
                        else nullcontext()
                    ):
                        outcome = await self._run(planned_test)
                    held_up = holds_up(planned_test.case, outcome, planned_test.history) or held_up
                    if outcome.mismatch and not planned_test.history.outcome:
                        # Leave the sample where it is, so that its storage continues until a
                        # version of the procedure that matches the journal can finish the test.
                        scheduler.strand(itinerary.sample)
                remaining.pop(0)
                self._bench.prompt_queue.ended(planned_test.case.id)
            last = itinerary.planned_tests[-1]
            with suppress(Pending):
                await scheduler.leave(itinerary.sample, Key(last.case.id, last.history.attempt))

    async def _run(self, planned_test: PlannedTest) -> Outcome:
        recorder, history = self._bench.recorder, planned_test.history
        outcome, arguments = planned_test.outcome, None
        if (
            not history.has_begun
            and (chosen := procedure_of(planned_test.case, history)) != history.procedure
        ):
            recorder.write(chosen, Key(planned_test.case.id, history.attempt))
        if planned_test.in_turn and not planned_test.outcome:
            self._turn = turn = Turn(planned_test)
            with self._clock.paused():
                self.events.put(turn)
                arguments = await asyncio.wrap_future(turn.arguments)
            if arguments is None:
                self._turn = None
                return Outcome("pending", "Not started: one of its fixtures failed.")
        if not outcome:
            outcome, error = await execute(
                Execution(planned_test.case, history, self._bench.perform), arguments
            )
            if error and outcome.verdict == "invalid":
                unforeseen = None if isinstance(error, Invalid | Interrupted) else error
                log.warning(
                    "%s is invalid: %s", planned_test.case.id, outcome.reason, exc_info=unforeseen
                )
        if outcome.verdict != "pending" and outcome != history.outcome:
            recorder.write(outcome, Key(planned_test.case.id, history.attempt))
        await recorder.durable(now=True)
        self._hand_over(planned_test, outcome)
        return outcome

    def _hand_over(self, planned_test: PlannedTest, outcome: Outcome) -> None:
        """Give a test's outcome to pytest."""
        if self._turn and self._turn.planned_test is planned_test:
            turn, self._turn = self._turn, None
            turn.outcome.set_result(outcome)
        else:
            self.events.put(Ended(planned_test, outcome))

    async def _read_inbox(self) -> None:
        loop, executor = asyncio.get_running_loop(), ThreadPoolExecutor(1, "iecbat-inbox")
        try:
            while True:
                messages = await loop.run_in_executor(executor, self._wait_for_messages)
                if taken := [message for message in messages if self._take(message)]:
                    await self._bench.recorder.durable(now=True)
                    with self._clock.paused():
                        await loop.run_in_executor(executor, discard, taken)
        finally:
            executor.shutdown(wait=False)

    def _wait_for_messages(self) -> list[inbox.Message]:
        while not self._over.wait(_INBOX_S):
            if messages := list(inbox.waiting(self._bench.journal.folder)):
                return messages
        return []

    def _take(self, message: inbox.Message) -> bool:
        """Act on a message, and return whether the message can be deleted.

        A message that cannot be understood is reported and dropped.
        """
        try:
            return self._act_on(message)
        except (LookupError, TypeError, ValueError) as error:
            alert(f"{message.path} cannot be understood, and is dropped: {describe(error)}.", error)
            return True

    def _act_on(self, message: inbox.Message) -> bool:
        bench = self._bench
        if message.kind == AnswersSent.KIND:
            bench.prompt_queue.take(message)
        elif sent := message.read(AcceptanceSent):
            accepted = DeviationAccepted(sent.deviation, sent.by, sent.reason)
            bench.recorder.write(accepted, Key(sent.test, sent.attempt))
        elif stop := message.read(RunStopped):
            self.stop(stop.by or "someone", stop.reason or "no reason given")
        elif acted := message.read(GuardianActed):
            bench.recorder.write(acted)
        elif off := message.read(ConfirmedOff):
            bench.recorder.write(off)
            bench.outputs.mark_disconnected(off.outputs)
        else:
            return False
        return True


def discard(messages: Iterable[inbox.Message]) -> None:
    """Delete the messages' files from the inbox."""
    for message in messages:
        # Windows refuses to delete a file that a reader has open. The message then stays in the
        # inbox, and is taken once more.
        with suppress(OSError):
            message.path.unlink()
