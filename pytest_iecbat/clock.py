"""Bench time, in seconds since 1970, and the event loop that keeps it."""

import asyncio
import platform
import selectors
import sys
import time
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pytest_iecbat.diagnostics import describe, log
from pytest_iecbat.stored import stored_as

T = TypeVar("T")


def wall_s() -> float:
    """UTC, so summer time changes nothing. People and time servers can set it."""
    return time.time()


def steady_s() -> float:
    """Seconds since the computer started, sleep included. Nobody can set it."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.perf_counter()


def boot_id() -> str:
    """The same until the computer is restarted; empty where the system does not tell."""
    with suppress(OSError):
        if sys.platform == "win32":
            import winreg

            path = r"SYSTEM\CurrentControlSet\Control\Session Manager\Memory Management"
            with winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, rf"{path}\PrefetchParameters") as key:
                return f"{platform.node()}/{winreg.QueryValueEx(key, 'BootId')[0]}"
        return Path("/proc/sys/kernel/random/boot_id").read_text("ascii").strip()
    return ""


@dataclass(frozen=True)
class Mark:
    """One moment on every clock there is, by which the next run measures its downtime."""

    bench_s: Annotated[float, stored_as("bench_s")]
    wall_s: Annotated[float, stored_as("wall_s")]
    steady_s: Annotated[float, stored_as("steady_s")]
    boot: Annotated[str, stored_as("boot")]
    host: Annotated[str, stored_as("host")]

    def since_s(self) -> float:
        now_s = steady_s()
        if self.boot and self.boot == boot_id() and now_s >= self.steady_s:
            return now_s - self.steady_s
        # Across a restart only the wall clock knows, but the uptime has passed in any case.
        restarted = self.boot and self.host == platform.node()
        return max(wall_s() - self.wall_s, now_s if restarted else 0.0)


class Clock:
    """Real time. The wall clock only sets its start, so a later step of that changes no duration.

    `speed` is for emulators in another process. With `after`, it goes on from an earlier run.
    """

    virtual = False

    def __init__(self, speed: float = 1.0, after: Mark | None = None):
        self.speed = speed
        self._start_s = after.bench_s + after.since_s() * speed if after else wall_s()
        self._started = steady_s()
        self._computer = boot_id(), platform.node()

    def now(self) -> float:
        return self._start_s + (steady_s() - self._started) * self.speed

    def mark(self) -> Mark:
        return Mark(self.now(), wall_s(), steady_s(), *self._computer)

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds / self.speed)

    def block(self, seconds: float) -> None:
        """Let time pass while no event loop is running."""
        time.sleep(seconds / self.speed)

    async def call(self, worker: Executor, function: Callable[..., T], *args: Any) -> T:
        """Run blocking work without holding up the loop."""
        return await asyncio.get_running_loop().run_in_executor(worker, function, *args)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Hold virtual time still while waiting for another thread. Real time goes on."""
        yield

    def new_loop(self) -> asyncio.AbstractEventLoop:
        # The default loop of Windows takes over the main thread's signals, and we end in another.
        return _logging_strays(asyncio.SelectorEventLoop())


class VirtualClock(Clock):
    """Jumps to the next timer whenever every task is waiting. Blocking work takes no time."""

    virtual = True

    def __init__(self, start_s: float = 0.0):
        self.speed = 1.0
        self._start_s = start_s
        self.elapsed_s = 0.0
        self.pauses = 0

    def now(self) -> float:
        return self._start_s + self.elapsed_s

    def block(self, seconds: float) -> None:
        self.elapsed_s += seconds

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
        return _logging_strays(_VirtualLoop(self))

    def run(self, work: Awaitable[T]) -> T:
        """To its end, on a loop of its own."""
        found: list[T] = []

        # A task must not hold the result: Python 3.11 formats it all as it puts SIGINT back.
        async def keep() -> None:
            found.append(await work)

        with asyncio.Runner(loop_factory=self.new_loop) as runner:
            runner.run(keep())
        return found[0]


def _logging_strays(loop: asyncio.AbstractEventLoop) -> asyncio.AbstractEventLoop:
    """Log the error of a task that a test started and never awaited, in one line.

    asyncio would format a traceback during garbage collection, which can break an `ast.parse` that
    is under way in Python 3.11.
    """

    def log_stray(_: object, context: dict[str, Any]) -> None:
        error = context.get("exception")
        log.warning("%s%s", context["message"], f": {describe(error)}" if error else "")

    loop.set_exception_handler(log_stray)
    return loop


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
