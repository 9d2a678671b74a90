"""Writes a test that is judged from a log into the journal, together with the original log files."""

import hashlib
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from pytest_iecbat.evidence.entries import LogJudged, LogKept, LogPartKept, LogUsed
from pytest_iecbat.evidence.journal import Journal, Key
from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.logs.ambient import Ambient
from pytest_iecbat.logs.judging.search import choose
from pytest_iecbat.logs.judging.stretch import Stretch
from pytest_iecbat.logs.limits import LogError
from pytest_iecbat.logs.log import Log, Sheet
from pytest_iecbat.metrology.traceability import Traceability
from pytest_iecbat.procedure.case import Case
from pytest_iecbat.procedure.execution import Execution, procedure_of
from pytest_iecbat.procedure.history import History
from pytest_iecbat.procedure.verdict import execute
from pytest_iecbat.units import show_duration

_PART_BYTES = 1 << 20


async def file_test(
    case: Case,
    log: Log,
    ambient: Ambient,
    source: dict[str, Any],
    writer: Writer,
    journal: Journal,
) -> None:
    """Judge `case` on the stretch of `log` that `choose` finds, and journal its steps and outcome.

    `ambient` says where the ambient temperature comes from. `source` holds the log's hash and the
    settings used to read it, and so distinguishes this use of the log from any other.
    """
    used = LogUsed((), log.path.name, log.sha256, source.get("instrument"))
    traceability = Traceability((), used)
    history = History.load(journal, case.id)
    choice, key = await choose(case, log, ambient, traceability), Key(case.id, history.attempt)
    first, last = log.steps[choice.first], log.steps[choice.last]
    steps = choice.first + 1, choice.last + 1
    lines = first.line, int(log.rows.row(last.stop - 1)["line"])
    notes = [
        f"Recorded elsewhere: {log.path.name} ({log.layout.profile.vendor} layout, "
        f"SHA-256 {log.sha256}).",
        "Judged on the log's steps {} to {} (lines {} to {}), ".format(*steps, *lines)
        + f"from {show_duration(first.start_s)} to {show_duration(last.end_s)}. {choice.why}.",
        ambient.source,
        "Times are the cycler's own, in whatever zone it was set to."
        if log.epoch_s
        else "The log has no date, so its times are shown as from 1970-01-01.",
        *log.notes,
    ]
    alike = (each.body for each in journal.read(LogJudged) if each.body.source == source)
    if others := sorted({body.sample for body in alike} - {case.sample.id}):
        notes.append(f"The same log was also given for sample {', '.join(others)}.")
    stretch = steps, lines, (first.start_s, last.end_s)
    writer.write(
        time.time(), LogJudged(log.path.name, case.sample.id, source, *stretch, ambient.source), key
    )
    writer.write(time.time(), used, key)
    writer.write(time.time(), procedure_of(case, history), key)
    performer = Stretch(case, log, ambient, traceability, choice.first, writer, notes)
    outcome, _ = await execute(Execution(case, history, performer.perform))
    writer.write(time.time(), outcome, key)
    writer.commit()


def keep_original(sheet: Sheet, writer: Writer, journal: Journal) -> None:
    """Store the log's original file in the journal, unless the journal holds it already.

    The parts are written first, so a `LogKept` entry means that the file is complete.
    """
    if any(entry.body.sha256 == sheet.sha256 for entry in journal.read(LogKept)):
        return
    digest = hashlib.sha256()
    for number, part in enumerate(_parts(sheet.path), 1):
        digest.update(part)
        writer.write(time.time(), LogPartKept(sheet.sha256, number), data=part)
        writer.commit()
    if digest.hexdigest() != sheet.sha256:
        raise LogError(sheet.path, "changed while it was read. Use a copy of it")
    writer.write(time.time(), LogKept(sheet.path.name, sheet.sha256, sheet.size))
    writer.commit()


def original(journal: Journal, sha256: str) -> Iterator[bytes]:
    """Yield the bytes of the log file with this hash from the journal, part by part."""
    entries = journal.read(LogPartKept)
    latest = {entry.body.part: entry for entry in entries if entry.body.sha256 == sha256}
    return (journal.data(latest[number]) for number in sorted(latest))


def _parts(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(partial(file.read, _PART_BYTES), b"")
