"""Judges whether the instruments met a standard's measurement tolerances at the working points used.

This test has no steps of its own. It is derived from the other tests' steps and the station file.
"""

import hashlib
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

from pytest_iecbat.config.product import Product
from pytest_iecbat.config.station import InstrumentSpec
from pytest_iecbat.evidence.entries import Label
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.evidence.outcome import Deviation, Measurement, Outcome, Verdict
from pytest_iecbat.metrology.calibration import day_of
from pytest_iecbat.metrology.uncertainty import ErrorSource, Measured
from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.procedure.history import History, RecordedStep
from pytest_iecbat.report.findings import STATION, Conclusion, Finding
from pytest_iecbat.standards.base import Standard


class _Quantity(NamedTuple):
    key: str
    """For a relative error, its attribute of `Tolerances`. Stored ids of deviations are made from it."""
    name: str
    unit: str


_QUANTITIES = {
    "voltage_v": _Quantity("voltage", "voltage", "V"),
    "current_a": _Quantity("current", "current", "A"),
    "capacity": _Quantity("capacity", "capacity", "Ah"),
    "temperature_c": _Quantity("temperature", "temperature", "°C"),
    "time": _Quantity("time", "time", ""),
    "mass_g": _Quantity("mass", "mass", "g"),
    "length_mm": _Quantity("dimension", "dimension", "mm"),
}
_SPENT = 0.1
"""A value below this share of the nominal voltage or rated capacity is not a working point."""


@dataclass(frozen=True)
class _Point:
    """A working point of an instrument, with the end time of the step that used it."""

    source: ErrorSource
    until_s: float


def tolerance_label(name: str, standard: Standard) -> Label:
    """Return the label of the test of measurement tolerances for the standard called `name`."""
    requirement = (
        "At every working point used, the instruments are within the standard's tolerances."
    )
    note = "Each result is the largest error limit that the instruments' declared accuracy gives."
    return Label(
        name,
        standard.tolerances_clause,
        STATION,
        "Measurement tolerances",
        "",
        requirement,
        (note,),
    )


def judge_tolerances(
    journal: Journal, name: str, standard: Standard, tests: Sequence[Finding]
) -> Finding:
    """Judge the accuracy and calibration of the instruments that `tests` used.

    `tests` are the findings on the tests of `standard`, and `name` is that standard's name.
    """
    label = tolerance_label(name, standard)
    history, limits = History.load(journal, label.id), _limits(standard.tolerances)
    points = [point for finding in tests for point in _points(finding, standard.product)]
    sources = _distinct(point.source for point in points if point.source.quantity in limits)
    measurements, notes, violations = [], [], [*_uncalibrated(points)]
    for quantity, most in limits.items():
        key, what, unit = _QUANTITIES[quantity]
        worst = _worst((each for each in sources if each.quantity == quantity), most)
        for found, source in worst:
            if not found:
                text = f"{source.instrument or 'The clock'} is not accurate enough: {found!r}."
                violations.append(Deviation(_id(f"accuracy-{key}", source.instrument), text, True))
        for found, source in worst[:1]:
            measurements.append(found)
            where = f"{source.at:.4g} {unit} ({source.instrument})"
            notes += [f"The error in {what} is largest at {where}."] if unit else []
    unknown = [each for each in sources if each.limit is None and each.quantity != "capacity"]
    logs = {used.log for each in tests for used in each.history.logs}
    violations += _undeclared([s for s in unknown if isinstance(s.gauge, InstrumentSpec)], logs)
    gaps = _undeclared([s for s in unknown if not isinstance(s.gauge, InstrumentSpec)], logs)
    violations, gaps = (
        [_with_acceptance(each, history) for each in found] for found in (violations, gaps)
    )
    # Waiting in a chamber says nothing of the instruments that will measure the sample.
    measured = any(point.source.quantity not in ("time", "temperature_c") for point in points)
    unfinished = any(each.outcome.verdict == "pending" for each in tests)
    verdict, reason = _verdict(
        violations, gaps, measured if unfinished else bool(points), unfinished
    )
    outcome = Outcome(
        verdict, reason, tuple(measurements), (*violations, *gaps), notes=tuple(notes)
    )
    return Finding(label, outcome, history)


def qualified(conclusion: Conclusion, tolerances: Finding) -> Conclusion:
    """Return the conclusion, changed to "incomplete" if `tolerances` has an open deviation.

    No approval may rest on instruments that are not known to have met the tolerances. A conclusion
    of "fail" stays "fail".
    """
    outcome = tolerances.outcome
    if not any(each.open for each in outcome.deviations):
        return conclusion
    line = f"{outcome.verdict.capitalize()}: {tolerances.label.clause} on {STATION}."
    conclusion = replace(conclusion, outstanding=(*conclusion.outstanding, line))
    if conclusion.verdict == "fail":
        return conclusion
    return replace(conclusion, verdict="incomplete", statement="The type test is not complete.")


def _verdict(
    violations: Sequence[Deviation], gaps: Sequence[Deviation], measured: bool, unfinished: bool
) -> tuple[Verdict, str]:
    listed = " ".join(f"{each} [{each.id}]" for each in (*violations, *gaps) if each.open)
    if any(each.open for each in violations):
        remedy = "Repeat the tests with other instruments, or accept it with `iecbat accept`."
        return "invalid", f"{listed} {remedy}"
    if listed:
        return "pending", f"{listed} Declare it and run again, or accept it with `iecbat accept`."
    if measured:
        return "pass", ""
    if unfinished:
        return "pending", "Nothing has been measured yet."
    return "not_applicable", "Nothing was measured."


def _limits(allowed: Tolerances) -> dict[str, float]:
    """Return the tolerances that the standard sets, by quantity, in the unit that `_error` uses."""
    limits = {
        quantity: allowed.temperature_c if unit == "°C" else 100 * getattr(allowed, key)
        for quantity, (key, _, unit) in _QUANTITIES.items()
    }
    return {quantity: most for quantity, most in limits.items() if math.isfinite(most)}


def _distinct(sources: Iterable[ErrorSource]) -> list[ErrorSource]:
    """Remove duplicates, because hundreds of cycles use the same few working points."""
    return list(
        {(s.quantity, s.at, s.instrument, id(s.gauge), s.given): s for s in sources}.values()
    )


def _worst(sources: Iterable[ErrorSource], most: float) -> list[tuple[Measurement, ErrorSource]]:
    """Each instrument's largest error in one quantity, the largest first."""
    errors = [(error, source) for source in sources if (error := _error(source)) is not None]
    found: dict[str, tuple[Measurement, ErrorSource]] = {}
    for error, source in sorted(errors, key=lambda each: -each[0]):
        if source.instrument not in found:
            _, name, unit = _QUANTITIES[source.quantity]
            result = Measurement(f"error in {name}", error, unit if unit == "°C" else "%", max=most)
            found[source.instrument] = result, source
    return list(found.values())


def _id(kind: str, about: str) -> str:
    """Return a deviation id that depends on `about`, which names the instrument.

    An acceptance is for one instrument. It must not pass to another when the list of deviations
    changes.
    """
    return f"{kind}-{hashlib.sha256(about.encode()).hexdigest()[:6]}" if about else kind


def _with_acceptance(found: Deviation, history: History) -> Deviation:
    return found.accepted(*history.accepted.get(found.id, ()))


def _error(source: ErrorSource) -> float | None:
    """Return the error limit in per cent, or in °C for a temperature. None if the limit is unknown."""
    if (limit := source.limit) is None:
        return None
    error = limit if source.quantity == "temperature_c" else 100 * limit / abs(source.at)
    return float(f"{error:.12g}")


def _undeclared(sources: Sequence[ErrorSource], logs: Collection[str]) -> list[Deviation]:
    by_instrument: dict[str, dict[str, ErrorSource]] = {}
    for source in sources:
        by_instrument.setdefault(source.instrument, {})[source.quantity] = source
    found = []
    for name, lacking in by_instrument.items():
        own = isinstance(next(iter(lacking.values())).gauge, InstrumentSpec)
        key = "instruments" if own else "logs.instrument" if name in logs else "hand_instruments"
        points = ", ".join(f"{q} {each.at:.4g}" for q, each in lacking.items())
        text = f"No accuracy is declared in [{key}] for {name or 'an instrument with no name'} ({points})."
        found.append(Deviation(_id("undeclared", " ".join([name, *lacking])), text, serious=True))
    return found


def _uncalibrated(points: Sequence[_Point]) -> Iterator[Deviation]:
    late: dict[tuple[str, date], list[date]] = {}
    for point in points:
        gauge = point.source.gauge
        if gauge and (due := gauge.calibration_due) and (day := day_of(point.until_s)) > due:
            late.setdefault((point.source.instrument, due), []).append(day)
    began = day_of(min((point.until_s for point in points), default=0.0))
    for (name, due), used in late.items():
        text = f"{name} was used until {max(used)}, and its calibration was due on {due}."
        yield Deviation(_id("calibration", f"{name} {due}"), text, serious=(began - due).days > 1)


def _points(finding: Finding, product: Product) -> Iterator[_Point]:
    surface = any(each.unit == "°C" and each.judged for each in finding.outcome.measurements)
    for step in finding.history.steps:
        if step.result and step.result.ended == "done":
            for source in _sources(step, product, surface):
                spent = (
                    source.quantity == "voltage_v"
                    and abs(source.at) < _SPENT * product.nominal_voltage_v
                )
                if not spent and (source.at or source.quantity == "temperature_c"):
                    yield _Point(source, step.result.end_s)


def _sources(step: RecordedStep, product: Product, surface: bool) -> Iterator[ErrorSource]:
    assert step.result
    traceability, summary, basis = step.traceability, step.result.summary, step.begun.basis
    if summary.count:
        yield traceability.clock()
    if basis.current_a and summary.current_a:
        yield traceability.source("current_a", abs(basis.current_a))
        if basis.until_v is not None:
            yield traceability.source("voltage_v", basis.until_v)
    if step.asked.measures_capacity and summary.capacity_ah > _SPENT * product.rated_capacity_ah:
        # The tolerance applies to the combined accuracy, so the error limits are added in full.
        limits = traceability.capacity(summary, basis).limits()
        name = traceability.source("current_a", 0.0).instrument
        yield ErrorSource(
            "capacity", summary.capacity_ah, name, given=(limits and sum(limits)) or None
        )
    for role, seen in (
        ("ambient", summary.ambient_c if step.asked.band else None),
        ("surface", summary.surface_c if surface else None),
    ):
        if seen:
            yield traceability.source("temperature_c", max(seen.low, seen.high, key=abs), role)
    # A current that a step merely ended at, such as that of an open circuit, is not a working
    # point.
    if step.asked.reads_working_points:
        yield from _sources_in(traceability.values(step.result, step.asked.quantities_asked))


def _sources_in(value: object) -> Iterator[ErrorSource]:
    if isinstance(value, Measured):
        yield from value.terms
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _sources_in(each)
