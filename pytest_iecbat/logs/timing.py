"""Builds one increasing time axis from a log's time columns."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC
from pathlib import Path

import numpy as np

from pytest_iecbat.config.logs import Hints
from pytest_iecbat.evidence.readings import Rows
from pytest_iecbat.logs.headings import CLOCK, TIME
from pytest_iecbat.logs.layout import Layout, ask_unit
from pytest_iecbat.logs.limits import MOST_STEPS, LogError
from pytest_iecbat.logs.spool import CHUNK, Spool
from pytest_iecbat.logs.tally import Tally
from pytest_iecbat.units import days, hours, show_duration

_ORDERS = ("day-first", "month-first")
_JITTER_S = 1.0
_PAUSE_S = 120.0
"""Dates may be written to the minute, so a smaller difference from the clock means nothing."""
_UNIX_S = 1e9


class Timing:
    """Iterating gives the records with `time` in seconds, and finds `breaks` and `notes`."""

    def __init__(self, path: Path, records: Spool, layout: Layout, hints: Hints):
        self.notes: list[str] = []
        self.breaks: list[tuple[float, str]] = []
        """The time of each row before which the cycler stood still, with what shows it."""
        self.epoch_s: float | None = None
        """The Unix time at which `time` is 0, if the log tells it."""
        self._path, self._records, self._layout = path, records, layout
        self._clock, self._factor, self._zero_s = layout.clock, 1.0, 0.0
        self._order: int | None = None
        self._tally = Tally()
        self._per_step, span = self._survey() if self._clock != "date" else (False, 0.0)
        sure = "date" in layout.columns and self._choose_order(hints)
        if self._clock != "date":
            self._check_unit(hints, span)
        first_s = float(self._raw(records.read(0, 1))[0])
        if first_s > _UNIX_S or self._clock == "date":
            self._zero_s = first_s
        self._find_epoch(hints, first_s, sure)

    def _raw(self, rows: Rows) -> np.ndarray:
        return self._dates(rows) if self._clock == "date" else rows[self._clock] * self._factor

    def _dates(self, rows: Rows) -> np.ndarray:
        return np.full(len(rows), math.nan) if self._order is None else rows["date"][:, self._order]

    def _survey(self) -> tuple[bool, float]:
        """Whether the clock begins again with each step, and how far it runs in all."""
        steps = resets = 0
        span = 0.0
        for at in range(0, len(self._records), CHUNK):
            rows = self._records.read(at, at + CHUNK + 2)
            times = np.append(rows[self._clock], [math.nan] * (len(rows) < CHUNK + 2))
            before, now, after = times[:-2], times[1:-1], times[2:]
            new = rows["new_step"][1 : len(now) + 1]
            steps += int(new.sum())
            resets += int((new & (now < before) & ~(after >= before)).sum())
            # What follows a single stray row is no progress.
            earlier = np.append(self._records.row(max(0, at - 1))[self._clock], before[:-1])
            stray = (before < earlier[: len(now)]) & (now >= earlier[: len(now)])
            span += float(np.maximum(0, now - np.where(stray, earlier[: len(now)], before)).sum())
        return resets > 0 and (self._clock == "step_time" or 3 * resets > steps), span

    def _choose_order(self, hints: Hints) -> bool:
        """Whether the dates are certain. If only their differences are, they still serve."""
        jumps, last = np.zeros(2), np.empty((0, 2))
        for rows in self._records.chunks():
            dates = np.concatenate((last, rows["date"][~np.isnan(rows["date"]).all(axis=1)]))
            jumps = np.maximum(jumps, np.abs(np.diff(dates, axis=0)).max(axis=0, initial=0))
            jumps[np.isnan(dates).any(axis=0)] = math.nan
            last = dates[-1:]
        possible = [order for order in (0, 1) if len(last) and not math.isnan(jumps[order])]
        if hints.date_order:
            possible = [order for order in possible if _ORDERS[order] == hints.date_order]
        # Read in the wrong order, a night takes a month.
        steady = [order for order in possible if jumps[order] < days(20)]
        possible = steady or possible
        same = len(possible) == 2 and last[0, 0] == last[0, 1] and jumps[0] == jumps[1]
        if len(possible) == 1 or same or len(steady) == 2:
            self._order = possible[0]
        if self._order is not None and (len(possible) == 1 or same):
            return True
        column = self._layout.columns["date"]
        problem = (
            f"the dates in {column} may have the day or the month first. Give --date-order"
            if possible
            else f"the dates in {column} fit no {hints.date_order or 'one'} order of day and month"
        )
        if self._clock == "date" and self._order is None:
            raise LogError(self._path, problem)
        self.notes.append(f"The log counts as undated: {problem}.")
        return False

    def _check_unit(self, hints: Hints, span: float) -> None:
        role, columns = self._clock, self._layout.columns
        column, last = columns[role], len(self._records) - 1
        ends = [self._dates(self._records.read(at, at + 1))[0] for at in (0, last)]
        ratio = (ends[1] - ends[0]) / span if span and ends[1] - ends[0] > 30 else math.nan
        if column.unit and role not in hints.units:
            if any(abs(ratio / wrong - 1) < 0.05 for wrong in (1e-3, 1 / 60, 60, 1e3, 3600, 86400)):
                problem = f"seems not to be {column.unit}: the dates run {ratio:.4g} times as fast"
                raise LogError(self._path, ask_unit(role, column, problem))
        elif not column.unit:
            units = [unit for unit, (factor, _) in TIME.items() if abs(ratio / factor - 1) < 0.05]
            if not units:
                raise LogError(self._path, ask_unit(role, column, "is not given"))
            self._factor, columns[role] = TIME[units[0]][0], replace(column, unit=units[0])
            self.notes.append(f"{column} names no unit. By the dates, it is in {units[0]}.")

    def _find_epoch(self, hints: Hints, first_s: float, sure: bool) -> None:
        dated_s = float(self._dates(self._records.read(0, 1))[0]) if sure else math.nan
        titled = {s for s in self._layout.started_s or () if not math.isnan(s)}
        if self._layout.started_s and hints.date_order:
            titled &= {self._layout.started_s[_ORDERS.index(hints.date_order)]}
        if hints.started:
            naive = hints.started.replace(tzinfo=hints.started.tzinfo or UTC)
            self.epoch_s = naive.timestamp() - first_s + self._zero_s
        elif not math.isnan(dated_s):
            self.epoch_s = dated_s - first_s + self._zero_s
        elif self._zero_s and self._clock != "date":
            self.epoch_s = self._zero_s
        elif len(titled) == 1 and self._clock == "time":
            self.epoch_s = titled.pop()

    def __iter__(self) -> Iterator[Rows]:
        offset_s, before_s, dated_s = -self._zero_s, math.nan, math.nan
        timer = self._layout.columns.get("step_time")
        for at in range(0, len(self._records), CHUNK):
            rows = self._records.read(at, at + CHUNK + 1)
            raw, dates = [*self._raw(rows).tolist(), math.inf], self._dates(rows).tolist()
            rows, times = rows[:CHUNK], []
            if self._per_step:
                rows["step_time"] = raw[: len(rows)]
            elif timer and not timer.unit:
                rows["step_time"] *= self._factor
            for i, (line, new) in enumerate(rows[["line", "new_step"]].tolist()):
                now_s, passed_s = raw[i], dates[i] - dated_s
                if self._per_step and (new or now_s < before_s) and not math.isnan(before_s):
                    offset_s, before_s = offset_s + before_s, 0.0
                elif before_s - _JITTER_S <= now_s < before_s:
                    now_s = before_s
                elif now_s < before_s <= raw[i + 1] and new and raw[i + 1] < math.inf:
                    self._tally.add("Rows that begin a step too early take the time before", line)
                    now_s = before_s
                elif now_s < before_s <= raw[i + 1]:
                    self._tally.add("Stray rows that go back in time are left out", line)
                    times.append(math.nan)
                    continue
                elif now_s < before_s:
                    offset_s += self._restart(line, before_s, now_s, passed_s, offset_s)
                    before_s, passed_s = now_s, math.nan
                paused_s = passed_s - (now_s - before_s)
                # Exactly an hour is the change to summer time.
                if paused_s > _PAUSE_S and abs(paused_s - hours(1)) > 5:
                    self._break(now_s + offset_s, line, f"for {show_duration(paused_s)}")
                times.append(now_s + offset_s)
                before_s, dated_s = now_s, dates[i]
            rows["time"] = times
            yield rows[~np.isnan(rows["time"])]
        self.notes += self._tally.notes()
        self.notes += [f"{why[0].upper()}{why[1:]}." for _, why in self.breaks[:3]]

    def _restart(
        self, line: int, before_s: float, now_s: float, passed_s: float, offset_s: float
    ) -> float:
        """What to add to the clock from here on."""
        column = self._layout.columns[self._clock]
        if column.unit == CLOCK and before_s < days(1) < before_s - now_s + hours(1):
            self._tally.add("Returns of the clock to 0:00 count as a new day", line)
            return days(1)
        if self._clock == "date" or now_s > before_s / 2:
            problem = f"{column} goes back by {show_duration(before_s - now_s)}"
            remedy = "Sort the rows by time, remove any that stand twice, and undo summer time"
            raise LogError(self._path, f"{problem}. {remedy}", line)
        self._tally.add("Restarts of the clock are joined to what came before", line)
        gap_s = passed_s if passed_s > now_s else now_s
        if not passed_s - now_s <= _PAUSE_S:
            how_long = f"for {show_duration(gap_s)}" if passed_s > 0 else "for an unknown time"
            self._break(before_s + gap_s + offset_s, line, how_long)
        return before_s + gap_s - now_s

    def _break(self, time_s: float, line: int, how_long: str) -> None:
        if len(self.breaks) >= MOST_STEPS:
            raise LogError(self._path, "its clock and its dates disagree. Check their units", line)
        self.breaks.append((time_s, f"the record stops {how_long} before line {line}"))
