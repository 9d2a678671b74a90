"""Moves through a cycler's log, and returns its rows as the readings that a bench would have recorded."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from pytest_iecbat.evidence.readings import Rows
from pytest_iecbat.logs.ambient import GAP_S
from pytest_iecbat.logs.log import Log, as_readings
from pytest_iecbat.logs.steps import LogStep

_UNDATED_S = 0.001
"""The start time of a log with no date. It is not 0, because other code takes 0 as "no time"."""
_TICKS_PER_S = 2.0**20
"""Times are rounded to this grid, on which they subtract exactly: a rest of 1 h stays exactly 1 h."""


class Cursor:
    """A position in a log that only moves forward. It begins at the log step with index `start`.

    All times are the log's own, except that `stamp` and the readings give Unix times.
    """

    def __init__(self, log: Log, start: int):
        self.log = log
        self.index = start
        """The index of the first log step that the cursor has not passed."""
        self.time_s = log.steps[start].start_s
        self.row = log.steps[start].first
        self._last = log.rows.read(self.row, self.row + 1)
        self._voltage_v = log.steps[start].start_voltage_v
        self._epoch_s = round((log.epoch_s or _UNDATED_S) * _TICKS_PER_S) / _TICKS_PER_S

    def stamp(self, time_s: float) -> float:
        """Convert a time of the log to Unix time."""
        return self._epoch_s + round(time_s * _TICKS_PER_S) / _TICKS_PER_S

    def powered(self, index: int) -> int:
        """Return the index of the first step with current from `index` on, or else the number of steps."""
        steps = self.log.steps
        return next((i for i in range(index, len(steps)) if steps[i].kind != "rest"), len(steps))

    def idle_until(self) -> tuple[float, int]:
        """Return the time and the row at which current next flows, or at which the log ends."""
        steps, index = self.log.steps, self.powered(self.index)
        if index == len(steps):
            return steps[-1].end_s, steps[-1].stop
        return steps[index].start_s, steps[index].first

    def temperatures(self) -> Iterator[tuple[float, float]]:
        """Yield (time, ambient temperature) from the cursor until current next flows, without moving."""
        end_s, stop = self.idle_until()
        if not math.isnan(now_c := float(self._edge(self.time_s)["ambient"][0])):
            yield self.time_s, now_c
        for rows in self.log.rows.chunks(self.row, stop):
            known = rows[~np.isnan(rows["ambient"]) & (rows["time"] <= end_s)]
            yield from known[["time", "ambient"]].tolist()

    def idle(self, to_s: float, *, with_current: bool = True) -> Iterator[Rows]:
        """Move to `to_s`, a time before the next current, and yield the readings on the way.

        A reading is added at each end of the span. If `with_current` is false, the readings show
        the current as not measured.
        """
        stop = self.idle_until()[1] if to_s > self.time_s else self.row
        if stop > self.row and self.log.rows.row(stop - 1)["time"] > to_s:
            stop = max(self.row, self.log.rows.search("time", to_s, after=True))
        yield self._readings(self._edge(self.time_s))
        for rows in self._pass(stop):
            if not with_current:
                rows["current"] = math.nan
            yield self._readings(rows)
        if to_s > self.time_s:
            yield self._readings(self._edge(to_s))
        self.time_s = to_s

    def under_load(self, last: int) -> Iterator[Rows]:
        """Move through the next steps with current, to the end of step `last`, and yield their
        readings.
        """
        opening, first = self._edge(self.time_s), self.powered(self.index)
        # Begin with a row of zero current. Otherwise the source would be allowed no time to settle.
        opening["current"], opening["voltage"] = 0.0, self.log.steps[first].start_voltage_v
        yield self._readings(opening)
        for step in self.log.steps[first : last + 1]:
            yield from map(self._readings, self._lead(step))
            yield from map(self._readings, _ending_on_readings(self._pass(step.stop)))
        self.index, self.time_s = last + 1, self.log.steps[last].end_s

    def _lead(self, step: LogStep) -> Iterator[Rows]:
        """If the step's first row was logged late, yield a copy of that row at the step's start time."""
        first = self.log.rows.read(step.first, step.first + 1)
        if step.kind != "rest" and first["time"][0] > step.start_s:
            first["time"] = step.start_s
            yield first

    def _pass(self, stop: int) -> Iterator[Rows]:
        for rows in self.log.rows.chunks(self.row, stop):
            self._last = rows[-1:].copy()
            volts = rows["voltage"][~np.isnan(rows["voltage"])]
            self._voltage_v = float(volts[-1]) if len(volts) else self._voltage_v
            yield rows
        self.row = max(self.row, stop)

    def _edge(self, time_s: float) -> Rows:
        """Return a copy of the latest row at `time_s`, with no current and no outdated temperatures."""
        row = self._last.copy()
        if abs(time_s - row["time"][0]) > GAP_S:
            row["ambient"] = row["surface"] = math.nan
        row["time"], row["voltage"], row["current"] = time_s, self._voltage_v, math.nan
        return row

    def _readings(self, rows: Rows) -> Rows:
        readings = as_readings(rows)
        readings["time_s"] = self._epoch_s + np.round(rows["time"] * _TICKS_PER_S) / _TICKS_PER_S
        return readings


def _ending_on_readings(chunks: Iterable[Rows]) -> Iterator[Rows]:
    """Cut the chunks again so that each ends on a row with a current, where that is possible.

    The integral continues from a chunk's last row, so that row must not be from the chamber's log.
    """
    held = None
    for chunk in chunks:
        rows = chunk if held is None else np.concatenate((held, chunk))
        measured = np.flatnonzero(~np.isnan(rows["current"]))
        cut = measured[-1] + 1 if len(measured) else len(rows)
        held = rows[cut:]
        yield rows[:cut]
    if held is not None and len(held):
        yield held
