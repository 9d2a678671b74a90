"""Limits how fast requests are sent on a link."""

import math
import time


class Pace:
    def __init__(self, pause_s: float, drain_s: float):
        """`drain_s` is for a serial line: reopening it does not stop a reply that is on its way."""
        self._pause_s = pause_s
        self._drain_s = drain_s
        self._next_s = -math.inf

    @property
    def idle_s(self) -> float:
        return time.monotonic() - self._next_s

    def wait(self) -> None:
        if (left_s := -self.idle_s) > 0:
            time.sleep(left_s)

    def done(self) -> None:
        self._next_s = time.monotonic() + self._pause_s

    def failed(self) -> None:
        self._next_s = time.monotonic() + max(self._pause_s, self._drain_s)
