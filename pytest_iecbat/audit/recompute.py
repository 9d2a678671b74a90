"""Recomputes each step's figures from its raw readings, and compares them with the stored figures."""

import math
from collections.abc import Iterator
from typing import Any

from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.evidence.readings import Summariser
from pytest_iecbat.procedure.history import History, RecordedStep
from pytest_iecbat.stored import to_stored

_READINGS = "its readings give"


def differences(
    stored: Any, derived: Any, path: str = "", source: str = "the journal gives"
) -> Iterator[str]:
    """Yield a message for each place where two JSON values differ. `path` and `source` word the message.

    Differences in the last bits of a number are ignored, because they occur between machines.
    """
    if isinstance(stored, dict) and isinstance(derived, dict):
        for key in {**derived, **stored}:
            yield from differences(
                stored.get(key), derived.get(key), f"{path}.{key}".lstrip("."), source
            )
    elif (
        isinstance(stored, list)
        and isinstance(derived, list | tuple)
        and len(stored) == len(derived)
    ):
        for index, pair in enumerate(zip(stored, derived, strict=True)):
            yield from differences(*pair, f"{path}[{index}]", source)
    elif not _same(stored, derived):
        yield f"{path} is {_short(stored)}, but {source} {_short(derived)}"


def step_differences(journal: Journal, history: History) -> Iterator[str]:
    """Yield each stored step figure that the readings do not confirm, in all attempts at a test."""
    for attempt in (*history.earlier, history):
        for step in attempt.steps:
            for text in _step(journal, step):
                yield f"{history.test}, step {step.key.step}: {text}"


def _step(journal: Journal, step: RecordedStep) -> Iterator[str]:
    if not (result := step.result):
        return
    summariser = Summariser(step.begun.basis)
    for rows in journal.readings(step.key):
        summariser.add(rows)
    yield from differences(
        to_stored(result.summary), to_stored(summariser.summary()), "", _READINGS
    )
    for name, derived in step.asked.from_readings(result, journal.readings(step.key)).items():
        yield from differences(result.values.get(name), derived, name, _READINGS)


def _same(one: Any, other: Any) -> bool:
    if type(one) in (int, float) and type(other) in (int, float):
        return math.isclose(one, other, rel_tol=1e-11, abs_tol=1e-12)
    return type(one) is type(other) and one == other


def _short(value: Any) -> str:
    text = "absent" if value is None else repr(value)
    return text if len(text) <= 70 else f"{text[:67]}..."
