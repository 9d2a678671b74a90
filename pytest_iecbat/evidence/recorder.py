"""Commits the journal to disk in the background, so that the bench's event loop is not blocked."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from pytest_iecbat.clock import Clock
from pytest_iecbat.errors import EvidenceError
from pytest_iecbat.evidence.journal import Key
from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.stored import Body

COMMIT_S = 0.5
"""The real time between commits. It limits how much data a crash can lose."""


class Recorder:
    """The bench's access to the `Writer`: it stamps entries with the clock's time and commits them."""

    def __init__(self, writer: Writer, clock: Clock):
        self.writer = writer
        self.clock = clock
        self.state: Callable[[], dict[str, Any]] = dict
        """A function that returns the working state to save with each commit."""
        self.failure: EvidenceError | None = None
        """The error of a failed commit on a virtual clock. After such an error, no test can go on."""
        self._worker = ThreadPoolExecutor(1, "iecbat-journal")
        self._waiting: list[asyncio.Future[None]] = []
        self._wanted = asyncio.Event()
        self._committed = time.monotonic()

    def write(self, body: Body, key: Key | None = None, data: bytes = b"") -> None:
        """Add an entry with the current time. The arguments are as in `Writer.write`."""
        self.writer.write(self.clock.now(), body, key, data)

    async def durable(self, *, now: bool = False) -> None:
        """Wait until everything written so far is on the disk.

        On a virtual clock, this method commits only once in `COMMIT_S`, unless `now` is true. That
        is safe because the simulated cells are saved with the journal, so a crash takes both back
        to the same moment.
        """
        if not self.clock.virtual:
            self._waiting.append(done := asyncio.get_running_loop().create_future())
            self._wanted.set()
            await done
        elif now or time.monotonic() - self._committed > COMMIT_S:
            try:
                self.writer.commit(self.state())
            except EvidenceError as error:
                self.failure = error
                raise
            self._committed = time.monotonic()

    async def off_the_loop(self, work: Callable[[], None]) -> None:
        """Run `work`, which reads the disk, in the journal's worker thread instead of the event loop."""
        await self.clock.call(self._worker, work)

    async def serve(self) -> None:
        """Commit regularly until cancelled. Raises `EvidenceError` if the disk fails.

        On a virtual clock this method returns at once, because `durable` does the commits.
        """
        while not self.clock.virtual:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._wanted.wait(), COMMIT_S)
            self._wanted.clear()
            waiting, self._waiting = self._waiting, []
            await self.clock.call(self._worker, self.writer.commit, self.state())
            for done in waiting:
                if not done.done():
                    done.set_result(None)

    def close(self) -> None:
        self._worker.shutdown()
        self.writer.commit(self.state())
