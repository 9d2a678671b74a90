"""Moves through a log, and hands out its rows as a bench would have recorded them."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from pytest_iecbat.evidence.readings import Rows
from pytest_iecbat.logs.ambient import GAP_S
from pytest_iecbat.logs.log import Log, as_readings
from pytest_iecbat.logs.steps import LogStep

_UNDATED_S = 0.001
"""Not 0, which elsewhere stands for no time at all."""
_TICKS = 2.0**20
"""Per second. Unix times on this grid subtract exactly, so a rest of just 1 h stays 1 h."""


class Cursor:
    """Times are the log's own, but for those of `stamp` and in readings."""

    def __init__(self, log: Log, start: int):
        self.log = log
        self.index = start
        """Of the first step that has not been passed."""
        self.time_s = log.steps[start].start_s
        self.row = log.steps[start].first
        self._last = log.rows.read(self.row, self.row + 1)
        self._voltage_v = log.steps[start].start_voltage_v
        self._epoch_s = round((log.epoch_s or _UNDATED_S) * _TICKS) / _TICKS

    def stamp(self, time_s: float) -> float:
        return self._epoch_s + round(time_s * _TICKS) / _TICKS

    def powered(self, index: int) -> int:
        """The next step with current, from this one on. Past the end if there is none."""
        steps = self.log.steps
        return next((i for i in range(index, len(steps)) if steps[i].kind != "rest"), len(steps))

    def idle_until(self) -> tuple[float, int]:
        """The time and the row at which the current next flows, or the log ends."""
        steps, index = self.log.steps, self.powered(self.index)
        if index == len(steps):
            return steps[-1].end_s, steps[-1].stop
        return steps[index].start_s, steps[index].first

    def temperatures(self) -> Iterator[tuple[float, float]]:
        """Time and ambient temperature, from here until the current next flows."""
        end_s, stop = self.idle_until()
        if not math.isnan(now_c := float(self._edge(self.time_s)["ambient"][0])):
            yield self.time_s, now_c
        for rows in self.log.rows.chunks(self.row, stop):
            known = rows[~np.isnan(rows["ambient"]) & (rows["time"] <= end_s)]
            yield from known[["time", "ambient"]].tolist()

    def idle(self, to_s: float, *, with_current: bool = True) -> Iterator[Rows]:
        """The rows up to a time before the next current, with one at each end of that span."""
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
        """The rows of the next steps with current, up to the end of step `last`."""
        opening, first = self._edge(self.time_s), self.powered(self.index)
        # With no row of zero current before it, a source's first reading gets no time to settle.
        opening["current"], opening["voltage"] = 0.0, self.log.steps[first].start_voltage_v
        yield self._readings(opening)
        for step in self.log.steps[first : last + 1]:
            yield from map(self._readings, self._lead(step))
            yield from map(self._readings, _ending_on_readings(self._pass(step.stop)))
        self.index, self.time_s = last + 1, self.log.steps[last].end_s

    def _lead(self, step: LogStep) -> Iterator[Rows]:
        """A first row that was logged late also stands for the time before it."""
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
        """The latest row, carried to this time."""
        row = self._last.copy()
        if abs(time_s - row["time"][0]) > GAP_S:
            row["ambient"] = row["surface"] = math.nan
        row["time"], row["voltage"], row["current"] = time_s, self._voltage_v, math.nan
        return row

    def _readings(self, rows: Rows) -> Rows:
        readings = as_readings(rows)
        readings["time_s"] = self._epoch_s + np.round(rows["time"] * _TICKS) / _TICKS
        return readings


def _ending_on_readings(chunks: Iterable[Rows]) -> Iterator[Rows]:
    """The integral is carried over from a chunk's last row, so that must not be the chamber's."""
    held = None
    for chunk in chunks:
        rows = chunk if held is None else np.concatenate((held, chunk))
        measured = np.flatnonzero(~np.isnan(rows["current"]))
        cut = measured[-1] + 1 if len(measured) else len(rows)
        held = rows[cut:]
        yield rows[:cut]
    if held is not None and len(held):
        yield held
