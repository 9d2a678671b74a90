"""A test's raw readings as Battery Data Format CSV. Positive current charges."""

from collections.abc import Iterator

from pytest_iecbat.bench.history import History
from pytest_iecbat.evidence.journal import Journal

HEADER = (
    "Test Time / s,Voltage / V,Current / A,Unix Time / s,Step Count / 1,Cycle Count / 1,"
    "Ambient Temperature / degC,Surface Temperature T1 / degC\n"
)


def bdf_text(journal: Journal, history: History) -> Iterator[str]:
    """The file, piece by piece. What was not measured is left empty."""
    yield HEADER
    start_s = None
    for step in history.steps:
        line = f"%.3f,%.8g,%.8g,%.3f,{step.key.step},{step.cycle},%.2f,%.2f\n"
        for rows in journal.readings(step.key):
            start_s = start_s or float(rows["time_s"][0])
            yield "".join(
                [line % (t - start_s, v, i, t, air, skin) for t, v, i, air, skin in rows.tolist()]
            ).replace("nan", "")
