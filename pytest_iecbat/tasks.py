"""Background tasks that cannot die unnoticed. Use these, or a `TaskGroup`, to start a task."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar

from pytest_iecbat.diagnostics import alert, describe

T = TypeVar("T")
Service = Callable[[], Coroutine[Any, Any, None]]
"""Runs beside the tests until it is cancelled."""
MakeSafe = Callable[[str], object]
"""Is told why a task has died, and makes safe whatever that task guarded."""

_running: set[asyncio.Task[Any]] = set()
"""asyncio itself keeps only weak references to tasks."""


def start_supervised(
    what: str, work: Service, make_safe: MakeSafe | None = None
) -> asyncio.Task[None]:
    """Do `work` in the background. If it raises, call `make_safe` and tell the operator.

    `what` names the work in that message, such as "Watching chamber1".
    """

    async def supervised() -> None:
        await _survives(what, work, make_safe)

    return start_awaited(supervised())


def start_restarted(
    what: str,
    service: Service,
    pause: Callable[[], Awaitable[None]],
    make_safe: MakeSafe | None = None,
) -> asyncio.Task[None]:
    """As `start_supervised`, but after each failure it awaits `pause` and starts the service again."""

    async def restarted() -> None:
        while not await _survives(what, service, make_safe):
            await pause()

    return start_awaited(restarted())


def start_awaited(work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
    """Start a task whose caller will await it, and so will see whatever it raises."""
    task = asyncio.create_task(work)
    _running.add(task)
    task.add_done_callback(_running.discard)
    return task


async def _survives(what: str, work: Service, make_safe: MakeSafe | None) -> bool:
    try:
        await work()
    except Exception as error:
        why = f"{what} failed with {describe(error)}"
        try:
            if make_safe:
                make_safe(why)
        finally:
            alert(f"{why}. The diagnostic log has the traceback.", error)
        return False
    return True
