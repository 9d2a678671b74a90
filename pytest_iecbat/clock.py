"""Bench time, in seconds since 1970, and the event loop that keeps it."""

import asyncio
import selectors
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")


class Clock:
    """Real time. It reads the wall clock once, so a later step of that changes no duration.

    `speed` is for emulators in another process: both sides scale the time since `origin_s`.
    """

    virtual = False

    def __init__(self, speed: float = 1.0, origin_s: float = 0.0, not_before_s: float = 0.0):
        self.speed = speed
        self._start_s = max(origin_s + (time.time() - origin_s) * speed, not_before_s)
        self._started = time.monotonic()

    def now(self) -> float:
        return self._start_s + (time.monotonic() - self._started) * self.speed

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds / self.speed)

    async def call(self, worker: Executor, function: Callable[..., T], *args: Any) -> T:
        """Run blocking work without holding up the loop."""
        return await asyncio.get_running_loop().run_in_executor(worker, function, *args)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Hold virtual time still while waiting for another thread. Real time goes on."""
        yield

    def new_loop(self) -> asyncio.AbstractEventLoop:
        return asyncio.new_event_loop()


class VirtualClock(Clock):
    """Jumps to the next timer whenever every task is waiting. Blocking work takes no time."""

    virtual = True

    def __init__(self, start_s: float):
        self.speed = 1.0
        self._start_s = start_s
        self.elapsed_s = 0.0
        self.pauses = 0

    def now(self) -> float:
        return self._start_s + self.elapsed_s

    async def call(self, worker: Executor, function: Callable[..., T], *args: Any) -> T:
        return function(*args)

    @contextmanager
    def paused(self) -> Iterator[None]:
        self.pauses += 1
        try:
            yield
        finally:
            self.pauses -= 1

    def new_loop(self) -> asyncio.AbstractEventLoop:
        return _VirtualLoop(self)


class _JumpingSelector(selectors.SelectSelector):
    def __init__(self, clock: VirtualClock):
        super().__init__()
        self._clock = clock

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout == 0:
            return []
        if timeout is None or self._clock.pauses:
            return super().select(None)
        # After months, rounding could leave the clock a hair short of the timer for ever.
        self._clock.elapsed_s += timeout + 1e-6
        return []


class _VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self, clock: VirtualClock):
        self._virtual = clock
        super().__init__(_JumpingSelector(clock))

    def time(self) -> float:
        return self._virtual.elapsed_s
