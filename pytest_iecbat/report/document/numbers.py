"""Results as a report prints them: rounded to their uncertainty, yet never across a limit."""

import math
from collections.abc import Sequence
from dataclasses import replace

from pytest_iecbat.evidence.outcome import Measurement
from pytest_iecbat.metrology.decision import is_marginal
from pytest_iecbat.report.document.model import Cell
from pytest_iecbat.report.document.translation import Words

MARGINAL = "†"


def is_number(measurement: Measurement) -> bool:
    return not isinstance(measurement.value, bool | str)


def rounded(measurement: Measurement) -> tuple[str, str]:
    """The value and its uncertainty. U has two digits and is rounded up (GUM 7.2.6)."""
    value, uncertainty = float(measurement.value), measurement.uncertainty
    if isinstance(measurement.value, int):
        return str(measurement.value), ""
    size = uncertainty or abs(value) / 100 or 10.0
    places = max(0, 1 - math.floor(math.log10(size)))
    spread = math.ceil(round(size * 10**places, 6)) / 10**places
    shown = f"{spread:.{places}f}" if uncertainty else ""
    while places < 17 and _sides(measurement, round(value, places)) != _sides(measurement, value):
        places += 1
    text = f"{value:z.{places}f}"
    return (text if uncertainty or "." not in text else text.rstrip("0").rstrip(".")), shown


def _sides(measurement: Measurement, value: float) -> list[bool]:
    """Whether the value meets its limits, with the guard band and without."""
    return [bool(replace(measurement, value=value, guard=g)) for g in (0.0, measurement.guard)]


def value_text(t: Words, measurement: Measurement, *, unit: bool = True) -> str:
    if not is_number(measurement):
        text = measurement.shown()[0]
        return t(text) if isinstance(measurement.value, bool) else text
    value, uncertainty = rounded(measurement)
    text = t.number(f"{value} ± {uncertainty}" if uncertainty else value)
    return f"{text}\u00a0{t.unit(measurement.unit)}" if unit and measurement.unit else text


def value_cell(t: Words, measurement: Measurement, *, unit: bool = False) -> Cell:
    marginal = is_marginal(measurement)
    text = value_text(t, measurement, unit=unit) + (f" {MARGINAL}" if marginal else "")
    return Cell(text, "missed" if not measurement else "marginal" if marginal else "")


def limit_text(t: Words, measurement: Measurement) -> str:
    """The standard's own limit, before any guard band."""
    if not is_number(measurement):
        text = measurement.shown()[1]
        return t(text) if isinstance(measurement.value, bool) else text
    limits = {"≥": measurement.min, "≤": measurement.max, "=": measurement.expected}
    return "; ".join(
        f"{sign}\u00a0{t.amount(float(limit), measurement.unit, _digits(measurement, float(limit)))}"
        for sign, limit in limits.items()
        if limit is not None
    )


def _digits(measurement: Measurement, limit: float) -> int:
    value = float(rounded(measurement)[0])
    for digits in range(6, 17):
        shown = float(f"{limit:.{digits}g}")
        if (value < shown, value > shown) == (value < limit, value > limit):
            return digits
    return 17


def span_text(t: Words, measurements: Sequence[Measurement]) -> str:
    """The lowest and the highest of several samples' values."""
    ordered = sorted(measurements, key=lambda each: float(each.value))
    low, high = (t.number(rounded(each)[0]) for each in (ordered[0], ordered[-1]))
    text = low if low == high else t("{} to {}", low, high)
    return f"{text}\u00a0{t.unit(ordered[0].unit)}".rstrip()
