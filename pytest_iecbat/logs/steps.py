"""Divides a log into charges, discharges and rests."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pytest_iecbat.logs.records import CHARGE, DISCHARGE, REST
from pytest_iecbat.logs.spool import CHUNK, Spool

Kind = Literal["charge", "discharge", "rest"]
_KINDS: dict[int, Kind] = {CHARGE: "charge", DISCHARGE: "discharge", REST: "rest"}
_OFFSET = 0.002
"""A current below this share of the log's typical one is the offset of a resting channel."""
_NOISE = 0.02
"""So is one below this share, if it lasts a few rows or the cycler says that it rests."""
_NOISE_ROWS = 12
_LATE_S = 60.0
_AGREEMENT = 0.005


@dataclass(frozen=True, slots=True)
class LogStep:
    kind: Kind
    start_s: float
    end_s: float
    first: int
    stop: int
    """Its rows, as a slice."""
    line: int
    current_a: float = 0.0
    """The median. Positive charges."""
    start_voltage_v: float = math.nan
    end_voltage_v: float = math.nan
    end_current_a: float = math.nan
    capacity_ah: float = 0.0
    """The integral of the current from the step's start, as a positive number."""
    counter_ah: float | None = None
    """The same by the cycler's own counter."""
    disagrees: bool = False
    longest_gap_s: float = 0.0
    hole_s: float = 0.0
    """The longest time with no row that is out of keeping with the rows around it."""

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s


@dataclass(slots=True)
class _Run:
    """Rows with one direction of current, inside one of the cycler's steps."""

    direction: int
    first: int
    stop: int
    opens: bool
    peak_a: float


def find_steps(rows: Spool, typical_a: float) -> Iterator[LogStep]:
    for run in _joined(rows, _runs(rows, typical_a), typical_a):
        yield _measure(rows, run)


def _runs(spool: Spool, typical_a: float) -> Iterator[_Run]:
    run, timer_s = _Run(REST, 0, 0, True, 0.0), math.nan
    for at in range(0, len(spool), CHUNK):
        rows = spool.read(at, at + CHUNK)
        amps, states = rows["current"], rows["state"]
        opens = rows["new_step"] | (np.diff(rows["step_time"], prepend=timer_s) < -1e-3)
        size = np.nan_to_num(np.abs(amps))
        floor = np.where(states == REST, _NOISE, _OFFSET) * typical_a
        flows = (size > floor) | (np.sign(amps) == states)
        directions = np.where(flows, np.sign(amps), REST).astype(int)
        # A row with no current goes with the one before it.
        known = np.where(~np.isnan(amps) | opens, np.arange(1, len(rows) + 1), 0)
        directions = np.append(run.direction, directions)[np.maximum.accumulate(known)]
        begins = opens | (np.diff(directions, prepend=run.direction) != 0)
        starts = np.union1d(np.flatnonzero(begins), [0]).tolist()
        peaks = np.maximum.reduceat(size, starts).tolist()
        for start, stop, peak_a in zip(starts, [*starts[1:], len(rows)], peaks, strict=True):
            if begins[start]:
                if run.stop:
                    yield run
                run = _Run(int(directions[start]), at + start, 0, bool(opens[start]), 0.0)
            run.stop, run.peak_a = at + stop, max(run.peak_a, peak_a)
        timer_s = rows["step_time"][-1]
    yield run


def _joined(rows: Spool, runs: Iterator[_Run], typical_a: float) -> Iterator[_Run]:
    held = None
    for run in runs:
        slight = run.peak_a < _NOISE * typical_a and run.stop - run.first < _NOISE_ROWS
        if slight and rows.row(run.first)["state"] != run.direction:
            run.direction = REST
        if held and not run.opens and (joint := _joint_direction(rows, held, run)) is not None:
            held = replace(held, direction=joint, stop=run.stop)
        else:
            yield from [held] if held else []
            held = run
    yield from [held] if held else []


def _joint_direction(rows: Spool, held: _Run, run: _Run) -> int | None:
    """The direction of both, if they are one step."""
    if held.direction == run.direction:
        return run.direction
    first, last, after = (rows.row(i) for i in (held.first, held.stop - 1, run.first))
    if held.direction == REST and held.opens:
        # Some cyclers open a step with a reading from before the current flows.
        at_once = last["time"] - first["time"] <= 1 and after["time"] - last["time"] <= _LATE_S
        return run.direction if at_once else None
    if (held.direction, run.direction) == (CHARGE, REST) and run.stop - run.first > _NOISE_ROWS:
        # At constant voltage the current dies away, and the voltage does not sag as in a rest.
        middle, end = rows.row((run.first + run.stop) // 2), rows.row(run.stop - 1)
        level = all(abs(row["voltage"] - last["voltage"]) < 2e-3 for row in (middle, end))
        return CHARGE if level and 0 < after["current"] > last["current"] / 4 else None
    return None


def _measure(spool: Spool, run: _Run) -> LogStep:
    first, last = spool.row(run.first), spool.row(run.stop - 1)
    counter = "charge_capacity" if run.direction == CHARGE else "discharge_capacity"
    lead_s = _lead_s(spool, run, counter)
    span = (float(first["time"]) - lead_s, float(last["time"]), run.first, run.stop)
    step = LogStep(_KINDS[run.direction], *span, int(first["line"]))
    charge_as, counted, medians, gap_s, hole_s = 0.0, _Counter(), [], lead_s, 0.0
    opening = closing = np.empty(0, spool.dtype)
    for chunk in spool.chunks(run.first, run.stop):
        chunk = chunk[~np.isnan(chunk["current"] + chunk["voltage"])]
        if not len(chunk):
            continue
        rows = np.concatenate((closing, chunk))
        opening, closing = opening if len(opening) else rows[:1], rows[-1:]
        if run.direction != REST:
            amps, spans = rows["current"], np.diff(rows["time"])
            charge_as += float((amps[1:] + amps[:-1]) @ spans) / 2
            medians += [float(np.median(chunk["current"]))] * (1 + 8 * len(chunk) // CHUNK)
            counted.add(rows[counter])
            around = np.maximum(np.append(spans[1:], 0), np.append(lead_s, spans[:-1]))
            gap_s = max(gap_s, spans.max(initial=0))
            if len(spans) > 2:
                hole_s = max(hole_s, spans[spans > 20 * around + _LATE_S].max(initial=0))
    if not len(opening):
        return step
    ends = (opening["voltage"], closing["voltage"], closing["current"])
    start_v, end_v, end_a = (float(each[0]) for each in ends)
    step = replace(step, start_voltage_v=start_v, end_voltage_v=end_v, end_current_a=end_a)
    if run.direction == REST:
        return step
    lead_ah, logged_ah = abs(float(opening["current"][0])) * lead_s / 3600, abs(charge_as) / 3600
    # The integral is no finer than the clock, and cannot tell when a current set in between rows.
    unsure_s = 1.0 if first["current"] else 1.0 + spool.row(run.first + 1)["time"] - first["time"]
    slack_ah = _AGREEMENT * logged_ah + counted.resolution_ah + run.peak_a * unsure_s / 3600
    return replace(
        step,
        current_a=float(np.median(medians)),
        capacity_ah=lead_ah + logged_ah,
        counter_ah=lead_ah + counted.total_ah if counted.total_ah else None,
        disagrees=bool(counted.total_ah and abs(counted.total_ah - logged_ah) > slack_ah),
        longest_gap_s=float(gap_s),
        hole_s=float(hole_s),
    )


def _lead_s(spool: Spool, run: _Run, counter: str) -> float:
    """How long before its first row a step began. Only a timer or a counter is taken as proof."""
    first, before = spool.row(run.first), spool.row(max(0, run.first - 1))
    room_s = float(first["time"] - before["time"])
    timer_s = float(first["step_time"]) if run.opens else math.nan
    if not run.first:
        # The file may be an excerpt that begins in the middle of a step.
        return timer_s if 0 <= timer_s <= min(first["time"], 10 * _LATE_S) else 0.0
    if timer_s >= 0:
        return min(timer_s, room_s)
    if run.direction == REST:
        return room_s
    counted_ah = min(abs(first[counter] - before[counter]), abs(first[counter]))
    if not (counted_ah > 0 and abs(first["current"]) > 0):
        return 0.0
    return min(room_s, float(3600 * counted_ah / abs(first["current"])))


class _Counter:
    """Adds up a counter that may run either way and may be reset on the way."""

    def __init__(self) -> None:
        self.resolution_ah = 1.0
        self._ah, self._moves = np.zeros(2), np.zeros(2)

    def add(self, values: NDArray[np.float64]) -> None:
        values = values[~np.isnan(values)]
        changes = np.diff(values)
        for way, moved in enumerate((changes[changes > 0], -changes[changes < 0])):
            self._ah[way] += moved.sum()
            self._moves[way] += len(moved)
        while self.resolution_ah > 1e-9:
            ticks = values / self.resolution_ah
            if np.abs(ticks - ticks.round()).max(initial=0) < 1e-4:
                break
            self.resolution_ah /= 10

    @property
    def total_ah(self) -> float:
        return float(self._ah[self._moves.argmax()])
