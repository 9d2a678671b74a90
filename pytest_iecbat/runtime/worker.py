"""A thread that makes one instrument's driver calls, one at a time and urgent calls first."""

import itertools
import math
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from pytest_iecbat.errors import LinkError

URGENT = -math.inf
"""The `yields_s` that puts a call ahead of every waiting call that is not urgent."""
_LINK_DOWN_AFTER_FAILURES = 3
"""After this many link failures in a row, the calls that already wait fail without being sent."""


class _Call(NamedTuple):
    due_s: float
    turn: int
    function: Callable[[], Any] | None
    future: Future[Any]


class Worker:
    """The thread and the queue of calls for one instrument. `name` is the instrument's name."""

    def __init__(self, name: str):
        self._calls: queue.PriorityQueue[_Call] = queue.PriorityQueue()
        self._turns = itertools.count()
        self._busy_from = math.inf
        # A daemon thread, so that a driver which never returns cannot keep the process alive.
        threading.Thread(target=self._serve, name=f"iecbat-{name}", daemon=True).start()

    def submit(self, function: Callable[[], Any] | None, yields_s: float = 0.0) -> Future[Any]:
        """Queue a call of `function`, and return the future of its result.

        Calls that are submitted within the next `yields_s` seconds may go first. With `URGENT`,
        this call passes every waiting call that is not urgent. A `function` of None ends the
        thread.
        """
        future: Future[Any] = Future()
        self._calls.put(_Call(time.monotonic() + yields_s, next(self._turns), function, future))
        return future

    def busy_s(self) -> float:
        """Return how long the call in progress has lasted, or 0 if there is none."""
        return max(0.0, time.monotonic() - self._busy_from)

    def close(self) -> None:
        """Ask the thread to end. This method does not wait for the thread."""
        self.submit(None)

    def _serve(self) -> None:
        failures, down_to_turn, why = 0, -1, ""
        while (call := self._calls.get()).function:
            if not call.future.set_running_or_notify_cancel():
                continue
            if call.turn < down_to_turn:
                # Fail at once. Otherwise each of a hundred channels would wait for its own timeout,
                # one after the other.
                call.future.set_exception(LinkError(why))
                continue
            self._busy_from = time.monotonic()
            try:
                result = call.function()
            except BaseException as raised:
                # Not even a driver's sys.exit() may end this thread, because the thread is still
                # needed to switch outputs off.
                error = raised if isinstance(raised, Exception) else RuntimeError(repr(raised))
                failures = failures + 1 if isinstance(error, LinkError) else 0
                if failures >= _LINK_DOWN_AFTER_FAILURES:
                    down_to_turn, why = next(self._turns), str(error)
                call.future.set_exception(error)
            else:
                failures = 0
                call.future.set_result(result)
            self._busy_from = math.inf
