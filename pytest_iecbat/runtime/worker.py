"""An instrument's thread. It does one call at a time, the urgent ones first."""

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
_DOWN_AFTER = 3
"""Link failures in a row after which the calls that are already waiting fail unsent."""


class _Call(NamedTuple):
    due_s: float
    turn: int
    function: Callable[[], Any] | None
    future: Future[Any]


class Worker:
    def __init__(self, name: str):
        self._calls: queue.PriorityQueue[_Call] = queue.PriorityQueue()
        self._turns = itertools.count()
        self._busy_from = math.inf
        # A daemon, so that a driver which never returns cannot keep the process alive.
        threading.Thread(target=self._serve, name=f"iecbat-{name}", daemon=True).start()

    def submit(self, function: Callable[[], Any] | None, yields_s: float = 0.0) -> Future[Any]:
        """Calls that come within `yields_s` go first. An `URGENT` one passes all that wait."""
        future: Future[Any] = Future()
        self._calls.put(_Call(time.monotonic() + yields_s, next(self._turns), function, future))
        return future

    def busy_s(self) -> float:
        """How long the present call has lasted."""
        return max(0.0, time.monotonic() - self._busy_from)

    def close(self) -> None:
        self.submit(None)

    def _serve(self) -> None:
        failures, down_to_turn, why = 0, -1, ""
        while (call := self._calls.get()).function:
            if not call.future.set_running_or_notify_cancel():
                continue
            if call.turn < down_to_turn:
                # Else each of a hundred channels would wait out its own timeout in turn.
                call.future.set_exception(LinkError(why))
                continue
            self._busy_from = time.monotonic()
            try:
                result = call.function()
            except BaseException as raised:
                # Not even a driver's sys.exit() may end this thread, which must still switch off.
                error = raised if isinstance(raised, Exception) else RuntimeError(repr(raised))
                failures = failures + 1 if isinstance(error, LinkError) else 0
                if failures >= _DOWN_AFTER:
                    down_to_turn, why = next(self._turns), str(error)
                call.future.set_exception(error)
            else:
                failures = 0
                call.future.set_result(result)
            self._busy_from = math.inf
