"""Performs a test's steps on a log instead of a bench, by giving each step the log's next rows.

This module decides which rows belong to a step. `Execution` judges whether the rows meet the step's
conditions, as it does on the bench. This module checks only for faults that a bench never makes,
such as a charge that goes past its cut-off.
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
"""The longest rest across which two log steps of one kind, such as CC and CV, count as one."""
_RATE_TOLERANCE = 0.05
"""A current that differs from the required current by more than this share is another rate."""
_AT_END = 0.001
"""A discharge that ends within this share of the end voltage was cut off, and not merely stopped."""
_OVERCHARGE = 0.002
"""The share of the rated capacity that may be charged after the cut-off current is reached."""
_MOST_PULSE_ROWS = 1_000_000


class _StepNotInLog(Exception):
    """The log does not hold the step that the test asked for."""


@dataclass
class _Found:
    start_s: float
    end_s: float
    rows: Iterable[Rows] = ()
    values: Values = field(default_factory=dict)
    fault: str = ""


class Stretch:
    """Performs the steps of one execution on a log, from the log step with index `start`.

    With a `writer`, the steps are journaled. Without a writer, the execution is a trial, which ends
    at the first open deviation. `notes` are added to the result of the first step.
    """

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
        """`start` and `reached` are the indices of the first and the last log step that were examined."""
        self.nearness = 0.0
        """How closely the log matched the last step that the test asked for, from 0 to 1."""
        self.rested_first = False
        """Whether the test asked for a rest before any current."""
        self._case, self._log, self._ambient, self._writer = case, log, ambient, writer
        self._traceability, self._notes = traceability, list(notes)
        self._emptied_a: float | None = None
        """The current of the discharge that has just reached the end voltage."""

    async def perform(self, execution: Execution, key: Key, step: Step) -> StepResult:
        """Take the rows for `step` from the log, and return the step's result.

        `key` identifies the step.
        """
        cursor, writer = self.cursor, self._writer
        if not writer and any(deviation.open for deviation in execution.deviations):
            raise Invalid("A deviation is open.")
        execution.traceability = self._traceability
        from_s, self.nearness = cursor.time_s, 1.0
        try:
            found = self._find(step)
        except _StepNotInLog as missing:
            found, self.nearness = _Found(from_s, from_s, fault=str(missing)), 0.0
        # A stated ambient temperature also covers the time between rows, so no gap is counted.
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
        raise _StepNotInLog("a cycler's log cannot hold this step. Run the test on a station")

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
        # If the temperature never reaches the band, the next step shows the size of the violation.
        to_s = from_s if entered_s is None else entered_s
        values = {"granted_s": cursor.stamp(from_s), "in_band_s": cursor.stamp(to_s)}
        return _Found(from_s, to_s, cursor.idle(to_s), values)

    def _rest(self, step: Rest) -> _Found:
        """Find a rest, which lasts until current flows.

        The rest ends earlier if the ambient temperature leaves its band after the minimum rest
        time.
        """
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
            # Date the omitted discharge at the start of the charge, so that the discharge cannot
            # meet a deadline in place of the charge.
            due_s = cursor.idle_until()[0]
            return _Found(due_s, due_s, cursor.idle(at_s), {"on_s": 0.0})
        parts = []
        for part in self._next("discharge", step.for_s):
            parts.append(part)
            if part.end_voltage_v <= step.until_v * (1 + _AT_END):
                break
        found, last = self._under_load(parts), parts[-1]
        above = last.end_voltage_v / step.until_v - 1
        doubts = (
            doubt for part in parts if step.measured and (doubt := self._capacity_doubt(part))
        )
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
        """Return when the sample was empty, if the log has no discharge before a charge and needs none."""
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
        """Return a fault message if the log step has another current than `current_a`, or else ""."""
        it_a, logged_a = self._case.sample.it_a, abs(part.current_a)
        # The median current is unreliable for a step with few rows, or with a long tail.
        middle = self._log.rows.row((3 * part.first + part.stop) // 4)
        seen = (logged_a, abs(float(middle["current"])), abs(part.end_current_a))
        if any(abs(each / current_a - 1) <= _RATE_TOLERANCE for each in seen):
            return ""
        self.nearness = min(logged_a / current_a, current_a / (logged_a or current_a))
        return (
            f"discharge at {logged_a / it_a:#.2g} It; the clause needs {current_a / it_a:.3g} It "
            f"(the current is {logged_a:.4g} A from line {part.line}, not {current_a:.4g} A)"
        )

    def _capacity_doubt(self, part: LogStep) -> str:
        """Return the reason why the log's rows do not prove the capacity, or "" if they prove it."""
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
            raise _StepNotInLog(
                f"the log has a discharge of {show_duration(found.values['on_s'])} here"
            )
        rows = np.concatenate(list(found.rows))
        times, amps = rows["time_s"], np.nan_to_num(-rows["current_a"])
        edges_s, at = [self.cursor.stamp(found.start_s)], 0
        for (level_a, _), (next_a, _) in pairwise(step.levels):
            nearer = (np.abs(amps - next_a) < np.abs(amps - level_a)) & (times > edges_s[-1])
            if not nearer[at:].any():
                found.fault = f"the current does not change to {next_a:g} A"
                break
            at += int(nearer[at:].argmax())
            # The start of a log step has a row, perhaps a late row copied back. If the current
            # changes inside a log step, the exact time is unknown.
            timed = times[at] in {self.cursor.stamp(part.start_s) for part in parts}
            edges_s.append(float(times[at] if timed else times[:at][amps[:at] != 0].max(initial=0)))
            # A row exactly at the edge would count as the last row of the previous pulse.
            times[at:] = np.maximum(times[at:], np.nextafter(edges_s[-1], math.inf))
        edges_s.append(float(times[-1]))
        found.rows = [rows]
        found.values = pulse_values(rows, edges_s)
        return found

    def _next(self, kind: str, for_s: float | None, short_by: float = 0.005) -> Iterator[LogStep]:
        """Yield the log's next steps, as long as they are of this kind and follow without a long rest.

        With `for_s`, stop when that duration is reached. The steps may be shorter by the share
        `short_by`.
        """
        cursor, steps = self.cursor, self._log.steps
        index = cursor.powered(cursor.index)
        if index == len(steps):
            raise _StepNotInLog("the log ends before it")
        first = steps[index]
        if first.kind != kind:
            raise _StepNotInLog(f"the log has a {first.kind} here, from line {first.line}")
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
        """Join log steps into one test step. The wait before them is in its readings, not its duration."""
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
