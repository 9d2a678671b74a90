"""Raw readings as Battery Data Format CSV. Positive current charges."""

import math
from collections.abc import Iterator

from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.logs.log import Log
from pytest_iecbat.procedure.campaign_record import is_simulated
from pytest_iecbat.procedure.history import History

_COMMON = "Test Time / s,Voltage / V,Current / A,Unix Time / s,Step Count / 1"
_TEMPERATURES = "Ambient Temperature / degC,Surface Temperature T1 / degC"


def _mark(simulated: bool) -> tuple[str, str]:
    """How the header and each row end. Unlike a title, a column survives a cut and is plain CSV."""
    return (",Simulated / 1\n", ",1\n") if simulated else ("\n", "\n")


def bdf_text(journal: Journal, history: History) -> Iterator[str]:
    """A test's file, piece by piece. What was not measured is left empty."""
    heading, end = _mark(is_simulated(journal))
    yield f"{_COMMON},Cycle Count / 1,{_TEMPERATURES}{heading}"
    start_s = None
    for step in history.steps:
        line = f"%.3f,%.8g,%.8g,%.3f,{step.key.step},{step.cycle},%.6g,%.2f{end}"
        for rows in journal.readings(step.key):
            start_s = float(rows["time_s"][0]) if start_s is None else start_s
            yield "".join(
                [line % (t - start_s, v, i, t, air, skin) for t, v, i, air, skin in rows.tolist()]
            ).replace("nan", "")


def log_as_bdf(log: Log) -> Iterator[str]:
    """Another cycler's log, with a step timer that keeps the start of a step that was logged late."""
    heading, end = _mark(log.simulated)
    yield f"{_COMMON},Step Time / s,{_TEMPERATURES}{heading}"
    epoch_s = math.nan if log.epoch_s is None else log.epoch_s
    for number, step in enumerate(log.steps, 1):
        line = f"%.4f,%.10g,%.10g,%.3f,{number},%.4f,%.6g,%.6g{end}"
        for rows in log.rows.chunks(step.first, step.stop):
            values = rows[["time", "voltage", "current", "ambient", "surface"]].tolist()
            yield "".join(
                [line % (t, v, i, t + epoch_s, t - step.start_s, *c) for t, v, i, *c in values]
            ).replace("nan", "")
