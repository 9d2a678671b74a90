"""The performer for a log: it gives each step that a test asks for the rows that come next.

It only says which rows are the step. Whether they meet its conditions is for `Execution` to judge, as on
the bench. What it checks itself is what a bench never does, such as a charge past its cut-off.
"""

import bisect
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from pytest_iecbat.errors import Invalid
from pytest_iecbat.evidence.journal import Key
from pytest_iecbat.evidence.outcome import StepResult, Values
from pytest_iecbat.evidence.readings import Rows, Summariser
from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.logs.ambient import GAP_S, Ambient
from pytest_iecbat.logs.judging.cursor import Cursor
from pytest_iecbat.logs.log import Log, disagreement
from pytest_iecbat.logs.steps import LogStep
from pytest_iecbat.metrology.traceability import Traceability
from pytest_iecbat.procedure.case import Case
from pytest_iecbat.procedure.execution import Execution
from pytest_iecbat.procedure.steps.base import Step
from pytest_iecbat.procedure.steps.charge import Charge
from pytest_iecbat.procedure.steps.discharge import Discharge
from pytest_iecbat.procedure.steps.pulses import Pulses, pulse_values
from pytest_iecbat.procedure.steps.rest import Rest
from pytest_iecbat.procedure.steps.settle import DWELL_S, Settle
from pytest_iecbat.units import days, show_duration

_SWITCH_S = 60.0
"""A shorter rest between two steps of one kind, such as CC and CV, does not part them."""
_ANOTHER_RATE = 0.05
_AT_END = 0.001
"""The share of the end voltage within which a cycler has cut off, and not merely stopped."""
_OVERCHARGE = 0.002
"""Of the rated capacity: what may go in after the cut-off current is reached."""
_MOST_PULSE_ROWS = 1_000_000


class _Astray(Exception):
    """The log does not hold the step."""


@dataclass
class _Found:
    start_s: float
    end_s: float
    rows: Iterable[Rows] = ()
    values: Values = field(default_factory=dict)
    fault: str = ""


class Stretch:
    """With a `writer` the steps are journaled. Without, it is a trial, which ends at a deviation."""

    def __init__(
        self,
        case: Case,
        log: Log,
        ambient: Ambient,
        traceability: Traceability,
        start: int,
        writer: Writer | None = None,
        notes: Sequence[str] = (),
    ):
        self.cursor = Cursor(log, start)
        self.start = self.reached = start
        """The first and the last of the log's steps that were looked at."""
        self.nearness = 0.0
        """From 0 to 1: how like the last step asked for the log's was."""
        self.rested_first = False
        """The test asked for a rest before any current."""
        self._case, self._log, self._ambient, self._writer = case, log, ambient, writer
        self._gauges, self._notes = traceability, list(notes)
        self._emptied_a: float | None = None
        """The current of the discharge that has just reached the end voltage."""

    async def perform(self, execution: Execution, key: Key, step: Step) -> StepResult:
        cursor, writer = self.cursor, self._writer
        if not writer and any(deviation.open for deviation in execution.deviations):
            raise Invalid("A deviation is open.")
        execution.traceability = self._gauges
        from_s, self.nearness = cursor.time_s, 1.0
        try:
            found = self._find(step)
        except _Astray as astray:
            found, self.nearness = _Found(from_s, from_s, fault=str(astray)), 0.0
        # A statement covers the time between the rows too.
        basis = step.basis(days(10_000) if self._ambient.stated else GAP_S)
        start_s, end_s = cursor.stamp(found.start_s), cursor.stamp(found.end_s)
        if writer:
            writer.write(start_s, step.entry(basis, execution.cycle), key)
        summariser = Summariser(basis)
        for rows in filter(len, found.rows):
            summariser.add(rows)
            if writer:
                writer.append_readings(key, rows.tobytes())
                if len(rows) > 1000:
                    writer.commit()
        summary, values = summariser.summary(), found.values
        fault = found.fault or self._break_within(from_s, found.end_s)
        if step.band and not summary.ambient_c and not fault:
            fault = f"the ambient temperature was not measured. {self._ambient.source}"
        if found.start_s > from_s:
            values["watched_from_s"] = cursor.stamp(from_s)
        if self._notes:
            values["notes"], self._notes = self._notes, []
        result = StepResult(start_s, end_s, summary, values, "fault" if fault else "done", fault)
        if writer:
            writer.write(end_s, result, key)
            if key.step % 100 == 0:
                writer.commit()
        return result

    def _find(self, step: Step) -> _Found:
        match step:
            case Settle():
                return self._settle(step)
            case Rest():
                return self._rest(step)
            case Charge():
                return self._charge(step)
            case Discharge():
                return self._discharge(step)
            case Pulses():
                return self._pulses(step)
        raise _Astray("a cycler's log cannot hold this step. Run the test on a station")

    def _settle(self, step: Settle) -> _Found:
        cursor = self.cursor
        from_s, entered_s = cursor.time_s, None
        for time_s, ambient_c in cursor.temperatures():
            if ambient_c not in step.target:
                entered_s = None
            elif entered_s is None:
                entered_s = time_s
            if entered_s is not None and (entered_s == from_s or time_s - entered_s >= DWELL_S):
                break
        # If the air never gets there, the next step shows by how much it missed.
        to_s = from_s if entered_s is None else entered_s
        values = {"granted_s": cursor.stamp(from_s), "in_band_s": cursor.stamp(to_s)}
        return _Found(from_s, to_s, cursor.idle(to_s), values)

    def _rest(self, step: Rest) -> _Found:
        """Until the current flows, or until the air is taken elsewhere after the least time."""
        cursor = self.cursor
        from_s, to_s = cursor.time_s, cursor.idle_until()[0]
        self.rested_first |= cursor.index == self.start
        self.reached = max(self.reached, cursor.powered(cursor.index) - 1)
        in_band_s, least_s = from_s, step.shortest_s(self._case.tolerances)
        for time_s, ambient_c in cursor.temperatures() if step.band else ():
            if step.band and ambient_c not in step.band:
                to_s = in_band_s if in_band_s - from_s >= least_s else to_s
                break
            in_band_s = time_s
        return _Found(from_s, to_s, cursor.idle(to_s))

    def _charge(self, step: Charge) -> _Found:
        tolerances, cutoff_a = self._case.tolerances, step.cutoff_current_a or -math.inf
        parts = []
        for part in self._next("charge", step.for_s):
            parts.append(part)
            if part.end_current_a <= cutoff_a * (1 + tolerances.current):
                break
        found = self._under_load(parts)
        top_v, past_ah, before = -math.inf, 0.0, np.empty(0, self._log.rows.dtype)
        for chunk in self._log.rows.chunks(parts[0].first, parts[-1].stop):
            rows = np.concatenate((before, chunk[~np.isnan(chunk["current"] + chunk["voltage"])]))
            top_v, before = max(top_v, rows["voltage"].max(initial=0)), rows[-1:]
            amps, volts = rows["current"], rows["voltage"][:-1]
            past = (amps[:-1] <= cutoff_a) & (volts >= step.voltage_v * (1 - tolerances.voltage))
            past_ah += float((amps[1:] * np.diff(rows["time"]))[past].sum()) / 3600
        if top_v > step.voltage_v * (1 + tolerances.voltage):
            found.fault = f"the charge reached {top_v:.4g} V; the method has {step.voltage_v:g} V"
        elif past_ah > _OVERCHARGE * self._case.sample.rated_capacity_ah:
            found.fault = (
                f"the charge went on to {parts[-1].end_current_a:.3g} A, which put in "
                f"{past_ah:.3g} Ah more than the method's cut-off of {cutoff_a:g} A does"
            )
        self._emptied_a = None
        return found

    def _discharge(self, step: Discharge) -> _Found:
        cursor, tolerances = self.cursor, self._case.tolerances
        if not step.measured and (at_s := self._empty_at_s(step)) is not None:
            # It takes place as the charge begins, so that it cannot meet a deadline in its stead.
            due_s = cursor.idle_until()[0]
            return _Found(due_s, due_s, cursor.idle(at_s), {"on_s": 0.0})
        parts = []
        for part in self._next("discharge", step.for_s):
            parts.append(part)
            if part.end_voltage_v <= step.until_v * (1 + _AT_END):
                break
        found, last = self._under_load(parts), parts[-1]
        above = last.end_voltage_v / step.until_v - 1
        doubts = (doubt for part in parts if step.measured and (doubt := self._doubt(part)))
        found.fault = self._other_rate(parts[0], step.current_a) or next(doubts, found.fault)
        if last is self._log.steps[-1] and above > _AT_END and not step.for_s:
            found.fault = found.fault or f"the log ends in it, at {last.end_voltage_v:.4g} V"
        if above < -tolerances.voltage and not found.fault:
            self._notes.append(
                f"The log discharges below {step.until_v:g} V. Capacity counts only down to there."
            )
        self._emptied_a = step.current_a if above <= tolerances.voltage else None
        return found

    def _empty_at_s(self, step: Discharge) -> float | None:
        """When the sample was empty, if the log has no discharge before a charge and needs none."""
        steps, index = self._log.steps, self.cursor.powered(self.cursor.index)
        if index < len(steps) and steps[index].kind == "discharge":
            return None
        if self._emptied_a is not None and math.isclose(self._emptied_a, step.current_a):
            return self.cursor.time_s
        before = steps[max(0, index - 1)]
        rested = before.kind == "rest" and (index == 1 or before.duration_s >= _SWITCH_S)
        if not (rested and index > self.cursor.index and before.end_voltage_v <= step.until_v):
            return None
        self.rested_first |= self.cursor.index == self.start
        return self.cursor.idle_until()[0]

    def _other_rate(self, part: LogStep, current_a: float) -> str:
        it_a, logged_a = self._case.sample.it_a, abs(part.current_a)
        # The median says little of a step of a few rows, or of one with a long tail.
        middle = self._log.rows.row((3 * part.first + part.stop) // 4)
        seen = (logged_a, abs(float(middle["current"])), abs(part.end_current_a))
        if any(abs(each / current_a - 1) <= _ANOTHER_RATE for each in seen):
            return ""
        self.nearness = min(logged_a / current_a, current_a / (logged_a or current_a))
        return (
            f"discharge at {logged_a / it_a:#.2g} It; the clause needs {current_a / it_a:.3g} It "
            f"(the current is {logged_a:.4g} A from line {part.line}, not {current_a:.4g} A)"
        )

    def _doubt(self, part: LogStep) -> str:
        """Why the log's rows do not prove the capacity."""
        off = abs(part.capacity_ah / (part.counter_ah or math.inf) - 1)
        if part.disagrees and off > self._case.tolerances.capacity:
            return disagreement(part)
        gap_s = part.longest_gap_s if part.longest_gap_s > GAP_S else 0.0
        if gap_s := gap_s or (0.0 if part.counter_ah else part.hole_s):
            return f"the discharge from line {part.line} has no row for {show_duration(gap_s)}"
        return ""

    def _pulses(self, step: Pulses) -> _Found:
        parts = list(self._next("discharge", sum(seconds for _, seconds in step.levels), 0.05))
        found = self._under_load(parts)
        self._emptied_a = None
        if parts[-1].stop - parts[0].first > _MOST_PULSE_ROWS:
            raise _Astray(f"the log has a discharge of {show_duration(found.values['on_s'])} here")
        rows = np.concatenate(list(found.rows))
        times, amps = rows["time_s"], np.nan_to_num(-rows["current_a"])
        edges_s, at = [self.cursor.stamp(found.start_s)], 0
        for (level_a, _), (next_a, _) in pairwise(step.levels):
            nearer = (np.abs(amps - next_a) < np.abs(amps - level_a)) & (times > edges_s[-1])
            if not nearer[at:].any():
                found.fault = f"the current does not change to {next_a:g} A"
                break
            at += int(nearer[at:].argmax())
            # A step's start has a row, though perhaps a late one carried back. Else it is unknown.
            timed = times[at] in {self.cursor.stamp(part.start_s) for part in parts}
            edges_s.append(float(times[at] if timed else times[:at][amps[:at] != 0].max(initial=0)))
            # A row at the very edge would count as the last of the pulse before.
            times[at:] = np.maximum(times[at:], np.nextafter(edges_s[-1], math.inf))
        edges_s.append(float(times[-1]))
        found.rows = [rows]
        found.values = pulse_values(rows, edges_s)
        return found

    def _next(self, kind: str, for_s: float | None, short_by: float = 0.005) -> Iterator[LogStep]:
        """The log's next steps, for as long as they are of this kind and follow straight on."""
        cursor, steps = self.cursor, self._log.steps
        index = cursor.powered(cursor.index)
        if index == len(steps):
            raise _Astray("the log ends before it")
        first = steps[index]
        if first.kind != kind:
            raise _Astray(f"the log has a {first.kind} here, from line {first.line}")
        while True:
            self.reached, part = index, steps[index]
            yield part
            index = cursor.powered(index + 1)
            done = for_s is not None and part.end_s - first.start_s >= for_s * (1 - short_by)
            if done or index == len(steps) or steps[index].kind != kind:
                return
            if steps[index].start_s - part.end_s > _SWITCH_S:
                return

    def _under_load(self, parts: Sequence[LogStep]) -> _Found:
        """The wait before the current is watched with the step, but is no part of its time."""
        cursor, start_s, end_s, last = self.cursor, parts[0].start_s, parts[-1].end_s, self.reached

        def rows() -> Iterator[Rows]:
            if start_s > cursor.time_s:
                yield from cursor.idle(start_s, with_current=False)
            yield from cursor.under_load(last)

        return _Found(start_s, end_s, rows(), {"on_s": end_s - start_s})

    def _break_within(self, from_s: float, to_s: float) -> str:
        breaks = self._log.breaks
        index = bisect.bisect_right(breaks, from_s, key=lambda each: each[0])
        return breaks[index][1] if index < len(breaks) and breaks[index][0] <= to_s else ""
