"""Gives a log its ambient temperature: from its own column, the chamber's log, or a statement."""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from pytest_iecbat.config.logs import Hints
from pytest_iecbat.logs.limits import LogError
from pytest_iecbat.logs.log import Log, Sheet, open_log, open_sheet
from pytest_iecbat.logs.records import RECORD
from pytest_iecbat.logs.spool import CHUNK, Spool
from pytest_iecbat.units import minutes

GAP_S = minutes(30)
"""Readings further apart than this leave a gap in the record."""
_ON_THE_CELL = re.compile(r"surf|cell|skin|case|batt", re.IGNORECASE)


@dataclass(frozen=True)
class Ambient:
    source: str
    """Where it came from, as a sentence for the report."""
    stated: bool = False
    chamber: Sheet | None = None


@contextmanager
def open_with_ambient(path: Path, hints: Hints, folder: Path) -> Iterator[tuple[Log, Ambient]]:
    """The chamber's log is looked for from `folder`."""
    with ExitStack() as stack:
        log = stack.enter_context(open_log(path, hints))
        if hints.ambient_file:
            named = {"ambient": hints.ambient_column} if hints.ambient_column else {}
            own = Hints.model_validate({"columns": named, "date_order": hints.date_order})
            chamber = stack.enter_context(open_sheet(folder / hints.ambient_file, own, ["ambient"]))
            yield log, _from_chamber(log, chamber, stack.enter_context(closing(Spool(RECORD))))
        elif hints.ambient_c is not None:
            yield log, _from_statement(log, hints, stack.enter_context(closing(Spool(RECORD))))
        else:
            yield log, _from_column(log)


def _from_column(log: Log) -> Ambient:
    if not (column := log.layout.columns.get("ambient")):
        header = log.layout.header
        probes = [repr(h.text) for h in header if h.unit == "C" or re.match(r"t\d|.*temp", h.name)]
        may_be = f" {', '.join(probes[:8])} may be the cell's own, and must be named to count."
        return Ambient(
            f"The log names no ambient temperature.{may_be * bool(probes)} Give --ambient-column, "
            "--ambient-file, or --ambient-c with --ambient-stated-by."
        )
    text = f"The ambient temperature is the log's column {column}."
    if _ON_THE_CELL.search(column.heading):
        text += " It was named as ambient, though its heading suggests a probe on the cell."
    ends = [f.reduce(rows["ambient"]) for rows in log.rows.chunks() for f in (np.fmin, np.fmax)]
    if np.fmin.reduce(ends) == np.fmax.reduce(ends):
        text += f" It is {ends[0]:g} °C throughout, as a setpoint or an unused channel would be."
    return Ambient(text)


def _from_statement(log: Log, hints: Hints, filled: Spool) -> Ambient:
    given = hints.ambient_c
    assert given is not None
    from_step = dict(sorted(given.items())) if isinstance(given, dict) else {1: given}
    if not from_step or max(from_step) > len(log.steps):
        raise LogError(log.path, f"has steps 1 to {len(log.steps)}. State temperatures for those")
    firsts = [log.steps[number - 1].first for number in from_step]
    stated = np.array([math.nan, *from_step.values()])
    for rows in log.rows.chunks():
        indices = len(filled) + np.arange(len(rows))
        rows["ambient"] = stated[np.searchsorted(firsts, indices, "right")]
        filled.add(rows)
    log.rows = filled
    said = ", ".join(f"{value:g} °C from step {number}" for number, value in from_step.items())
    text = f"The ambient temperature was not logged. {hints.ambient_stated_by} states it as {said}."
    return Ambient(text, stated=True)


def _from_chamber(log: Log, chamber: Sheet, merged: Spool) -> Ambient:
    """The chamber's rows go in between the log's, so that no excursion falls between two of them."""
    own, air = log.rows, chamber.rows
    if log.epoch_s is not None and chamber.epoch_s is not None:
        shift_s, how = chamber.epoch_s - log.epoch_s, "matched by date and time"
    elif chamber.layout.clock != "date":
        shift_s, how = 0.0, "whose clock is taken to start with the log's"
    else:
        undated = log if log.epoch_s is None else chamber
        problem = "has no certain date to match the two logs by. Give --started or --date-order"
        raise LogError(undated.path, problem)
    first_s, last_s = own.row(0)["time"], own.row(len(own) - 1)["time"]
    if air.row(0)["time"] + shift_s > last_s or air.row(len(air) - 1)["time"] + shift_s < first_s:
        raise LogError(chamber.path, f"covers none of the time of {log.path.name}. Check its clock")

    def before(time_s: float) -> int:
        """How many of the chamber's rows are earlier."""
        return air.search("time", time_s - shift_s)

    cuts = {float(own.row(at)["time"]) for at in range(0, len(own), CHUNK)}
    cuts |= {air.row(at)["time"] + shift_s for at in range(before(first_s), before(last_s), CHUNK)}
    for from_s, to_s in pairwise([*sorted(cuts), math.inf]):
        rows = own.read(own.search("time", from_s), own.search("time", to_s))
        start, stop = before(from_s), before(min(to_s, last_s))
        around = air.read(max(0, start - 1), min(len(air), stop + 1))
        rows["ambient"] = _between(around["time"] + shift_s, around["ambient"], rows["time"])
        extra = air.read(start, stop)
        extra["time"] += shift_s
        extra["voltage"] = extra["current"] = extra["surface"] = math.nan
        both = np.concatenate((rows, extra))
        merged.add(both[np.argsort(both["time"], kind="stable")])
    skipped = before(first_s)

    def moved(index: int) -> int:
        return index + before(own.row(index)["time"]) - skipped

    log.steps = [replace(s, first=moved(s.first), stop=moved(s.stop - 1) + 1) for s in log.steps]
    log.rows = merged
    log.simulated |= chamber.simulated
    log.notes += [f"{chamber.path.name}: {note}" for note in chamber.notes]
    column = chamber.layout.columns["ambient"]
    file = f"{chamber.path.name} (SHA-256 {chamber.sha256})"
    return Ambient(f"The ambient temperature is {column} in {file}, {how}.", chamber=chamber)


def _between(times: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Interpolated, but not across a gap or beyond the ends."""
    times, values = times[~np.isnan(values)], values[~np.isnan(values)]
    if not len(times):
        return np.full(len(at), math.nan)
    found = np.interp(at, times, values, math.nan, math.nan)
    after = np.minimum(np.searchsorted(times, at), len(times) - 1)
    bridged = (times[after] - times[np.maximum(after - 1, 0)] > GAP_S) & (times[after] != at)
    return np.where(bridged, math.nan, found)
