"""Checks the instruments' calibration before anything is energised."""

from collections.abc import Iterable
from datetime import UTC, date, datetime

from pytest_iecbat.config.station import StationFile
from pytest_iecbat.errors import StationError
from pytest_iecbat.evidence.entries import StepBegun
from pytest_iecbat.evidence.journal import Journal

_CENTURY_S = 100 * 365 * 86400.0


def day_of(epoch_s: float) -> date:
    """Return the date in UTC of a time in seconds since 1970."""
    return datetime.fromtimestamp(epoch_s, UTC).date()


def check_calibration(
    file: StationFile, names: Iterable[str], journal: Journal, now_s: float, lasts_s: float
) -> list[str]:
    """Return the calibration warnings for a run that may use the instruments in `names`.

    The run starts at `now_s` and is expected to take `lasts_s`. Raises `StationError` if a
    calibration expired before the campaign's first step, or is dated in the future.

    A calibration that expired after the campaign's first step gives only a warning. Refusing to
    resume would leave samples unwatched, and the report states the days concerned.
    """
    first = next(journal.read(StepBegun), None)
    began, today = day_of(first.at_s if first else now_s), day_of(now_s)
    ends, station = day_of(now_s + min(lasts_s, _CENTURY_S)), file.station
    expired, warnings = [], []
    for name in names:
        spec, key = station.instruments[name], f"{file.source}: instruments.{name}"
        due = spec.calibration_due
        if due and due < began:
            expired.append(
                f"{key}: its calibration expired on {due}. Have it calibrated, then correct "
                "calibrated and calibration_due."
            )
        elif spec.calibrated and spec.calibrated > day_of(now_s + 86400):
            expired.append(f"{key}: calibrated is {spec.calibrated}, a day to come. Correct it.")
        elif due and due < ends:
            warnings.append(
                f"{key}: its calibration {'expired' if due < today else 'expires'} on {due}, and "
                f"these tests last until {ends} at least. The report will state it."
            )
        elif spec.accuracy and not due and not station.simulation:
            warnings.append(f"{key}: has no calibration_due, so the report will be a draft.")
    if expired:
        raise StationError("\n".join(expired))
    return warnings + [
        f"{file.source}: hand_instruments.{name}: its calibration ends on {due}. Do not use it after."
        for name, spec in station.hand_instruments.items()
        if (due := spec.calibration_due) and due < ends
    ]
