"""Reads a cycler's export into readings and steps."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from pytest_iecbat.config.logs import Hints, Role
from pytest_iecbat.evidence.readings import DTYPE, Rows
from pytest_iecbat.logs.layout import Layout, find_layout
from pytest_iecbat.logs.limits import HEAD_LINES, MOST_STEPS, LogError
from pytest_iecbat.logs.records import CHARGE, DISCHARGE, RECORD, Records
from pytest_iecbat.logs.spool import Spool
from pytest_iecbat.logs.steps import LogStep, find_steps
from pytest_iecbat.logs.table import Table, opened
from pytest_iecbat.logs.timing import Timing

_SHOWN = 5
_MOVED = 0.01
"""A voltage that changes by this share shows which way the current flowed."""


@dataclass
class Sheet:
    """A table of readings against time."""

    path: Path
    size: int
    sha256: str
    form: str
    layout: Layout
    rows: Spool
    """Of `RECORD`, in the order of time."""
    epoch_s: float | None
    breaks: list[tuple[float, str]]
    simulated: bool
    notes: list[str]


@dataclass
class Log(Sheet):
    """A sheet in which positive current charges."""

    sign: str
    """How the file gives the direction, in words."""
    steps: list[LogStep]


def as_readings(records: Rows) -> Rows:
    """In the form that the journal keeps."""
    readings = np.empty(len(records), DTYPE)
    for name in DTYPE.names or ():
        readings[name] = records[name.rpartition("_")[0]]
    return readings


def digest(path: Path) -> str:
    with opened(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def open_sheet(path: Path, hints: Hints, needed: Sequence[Role]) -> Iterator[Sheet]:
    table = Table(path)
    with closing(Spool(RECORD)) as timed:
        with closing(iter(table)) as rows, closing(Spool(RECORD)) as raw:
            head = list(islice(rows, HEAD_LINES))
            layout = find_layout(path, head, hints, needed)
            size, sha256 = path.stat().st_size, digest(path)
            records = Records(table, layout, chain(head[layout.first :], rows), needed)
            for chunk in records:
                raw.add(chunk)
            if path.stat().st_size != size:
                raise LogError(path, "is still being written. Use a copy of it")
            if not len(raw):
                raise LogError(path, " ".join(["holds no readings.", *records.notes]).rstrip("."))
            timing = Timing(path, raw, layout, hints)
            for chunk in timing:
                timed.add(chunk)
        notes = [*layout.notes, *records.notes, *timing.notes]
        when = (timing.epoch_s, timing.breaks)
        yield Sheet(path, size, sha256, table.form, layout, timed, *when, records.simulated, notes)


@contextmanager
def open_log(path: Path, hints: Hints | None = None) -> Iterator[Log]:
    """Raises `LogError` if the file cannot be read, or can be read in more than one way."""
    hints = hints or Hints()
    if hints.ambient_column and not hints.ambient_file:
        columns = {**hints.columns, "ambient": hints.ambient_column}
        hints = hints.model_copy(update={"columns": columns})
    with ExitStack() as stack:
        sheet = stack.enter_context(open_sheet(path, hints, ("current", "voltage")))
        sign, typical_a = _orient(sheet, hints, stack)
        steps = list(islice(find_steps(sheet.rows, typical_a), MOST_STEPS + 1))
        if len(steps) > MOST_STEPS:
            raise LogError(path, f"has more than {MOST_STEPS:,} steps. Export a part of it")
        log = Log(**vars(sheet), sign=sign, steps=steps)
        _check_sign(log, hints)
        _compare_counters(log)
        yield log


def _orient(sheet: Sheet, hints: Hints, stack: ExitStack) -> tuple[str, float]:
    """Make positive current charge. Also gives the current at which most charge passes."""
    by_state, moments = {CHARGE: 0.0, DISCHARGE: 0.0}, np.zeros(2)
    for rows in sheet.rows.chunks():
        amps = np.nan_to_num(rows["current"])
        passed = np.abs(amps) * np.gradient(rows["time"]) if len(rows) > 1 else 0 * amps
        moments += (passed.sum(), passed @ np.abs(amps))
        for state in by_state:
            by_state[state] += float(amps[rows["state"] == state].sum())
    typical_a = float(moments[1] / moments[0]) if moments[0] else 0.0
    source = sheet.layout.columns.get("state") or "the steps' rows"
    unsigned = by_state[DISCHARGE] > 0 and by_state[CHARGE] >= 0
    inverted = by_state[DISCHARGE] >= 0 > by_state[CHARGE]
    if hints.sign and not unsigned:
        inverted = hints.sign == "discharge-positive"
    if not (unsigned or inverted):
        return "positive current charges", typical_a
    signed = stack.enter_context(closing(Spool(RECORD)))
    for rows in sheet.rows.chunks():
        if unsigned:
            rows["current"] = np.where(rows["state"] == DISCHARGE, -1, 1) * rows["current"]
        else:
            rows["current"] *= -1
        signed.add(rows)
    sheet.rows.close()
    sheet.rows = signed
    return f"the direction is in {source}" if unsigned else "positive current discharges", typical_a


def _check_sign(log: Log, hints: Hints) -> None:
    """Whatever the file's convention, the voltage rises in a charge and falls in a discharge."""
    agreeing_ah, against = 0.0, []
    for step in log.steps:
        rise = (step.end_voltage_v - step.start_voltage_v) * math.copysign(1, step.current_a)
        if step.kind != "rest" and abs(rise) > _MOVED * abs(step.start_voltage_v):
            if rise > 0:
                agreeing_ah += step.capacity_ah
            else:
                against.append(step)
    if sum(step.capacity_ah for step in against) > agreeing_ah / 10:
        step = max(against, key=lambda each: each.capacity_ah)
        seen = (
            f"by the sign of the current a {step.kind} begins here, but the voltage goes from "
            f"{step.start_voltage_v:.4g} V to {step.end_voltage_v:.4g} V"
        )
        if not hints.sign:
            remedy = (
                "If positive current discharges, give --sign discharge-positive. If the current "
                "has no sign, name the column that has the direction with --column state=NAME"
            )
            raise LogError(log.path, f"{seen}. {remedy}", step.line)
        log.notes.append(f"Check the sign. Line {step.line}: {seen}.")
    elif not (agreeing_ah or hints.sign or log.layout.profile.signs):
        powered = next((step for step in log.steps if step.kind != "rest"), None)
        if powered and log.rows.row(powered.first)["state"] not in (CHARGE, DISCHARGE):
            problem = "nothing shows whether positive current charges or discharges. Give --sign"
            raise LogError(log.path, problem, powered.line)


def disagreement(step: LogStep) -> str:
    assert step.counter_ah
    return (
        f"the integral of the current, {step.capacity_ah:.5g} Ah, disagrees with the cycler's "
        f"counter, {step.counter_ah:.5g} Ah, by {step.capacity_ah / step.counter_ah - 1:+.1%}"
    )


def _compare_counters(log: Log) -> None:
    found = [(number, step) for number, step in enumerate(log.steps, 1) if step.disagrees]
    log.notes += [f"Step {number}: {disagreement(step)}." for number, step in found[:_SHOWN]]
    if len(found) > _SHOWN:
        log.notes.append(f"So it does in {len(found) - _SHOWN} more steps.")
    if found:
        log.notes.append("The current may be rounded, logged too seldom, or in another unit.")
