"""A standard's measurement tolerances, as a test of the bench at the working points that it used.

It takes no step of its own: it is derived from the other tests' steps and the station file.
"""

import hashlib
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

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

_QUANTITIES = {
    "voltage_v": ("voltage", "V"),
    "current_a": ("current", "A"),
    "capacity": ("capacity", "Ah"),
    "temperature_c": ("temperature", "°C"),
    "time": ("time", ""),
    "mass_g": ("mass", "g"),
    "length_mm": ("dimension", "mm"),
}
_SPENT = 0.1
"""Below this share of its nominal voltage or its capacity, a sample's value is no working point."""


@dataclass(frozen=True)
class _Point:
    source: ErrorSource
    until_s: float


def tolerance_label(name: str, standard: Standard) -> Label:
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
    label = tolerance_label(name, standard)
    history, limits = History.load(journal, label.id), _limits(standard.tolerances)
    points = [point for finding in tests for point in _points(finding, standard.product)]
    sources = _distinct(point.source for point in points if point.source.quantity in limits)
    measurements, notes, misses = [], [], [*_uncalibrated(points)]
    for quantity, most in limits.items():
        what, unit = _QUANTITIES[quantity]
        worst = _worst((each for each in sources if each.quantity == quantity), most)
        for found, source in worst:
            if not found:
                text = f"{source.instrument or 'The clock'} is not accurate enough: {found!r}."
                misses.append(Deviation(_id(f"accuracy-{what}", source.instrument), text, True))
        for found, source in worst[:1]:
            measurements.append(found)
            where = f"{source.at:.4g} {unit} ({source.instrument})"
            notes += [f"The error in {what} is largest at {where}."] if unit else []
    unknown = [each for each in sources if each.limit is None and each.quantity != "capacity"]
    logs = {used.log for each in tests for used in each.history.logs}
    misses += _undeclared([s for s in unknown if isinstance(s.gauge, InstrumentSpec)], logs)
    gaps = _undeclared([s for s in unknown if not isinstance(s.gauge, InstrumentSpec)], logs)
    misses, gaps = ([_signed(each, history) for each in found] for found in (misses, gaps))
    # Waiting in a chamber says nothing of the instruments that will measure the sample.
    measured = any(point.source.quantity not in ("time", "temperature_c") for point in points)
    unfinished = any(each.outcome.verdict == "pending" for each in tests)
    verdict, reason = _verdict(misses, gaps, measured if unfinished else bool(points), unfinished)
    outcome = Outcome(verdict, reason, tuple(measurements), (*misses, *gaps), notes=tuple(notes))
    return Finding(label, outcome, history)


def qualified(conclusion: Conclusion, tolerances: Finding) -> Conclusion:
    """No approval rests on instruments that are not known to have met the tolerances."""
    outcome = tolerances.outcome
    if not any(each.open for each in outcome.deviations):
        return conclusion
    line = f"{outcome.verdict.capitalize()}: {tolerances.label.clause} on {STATION}."
    conclusion = replace(conclusion, outstanding=(*conclusion.outstanding, line))
    if conclusion.verdict == "fail":
        return conclusion
    return replace(conclusion, verdict="incomplete", statement="The type test is not complete.")


def _verdict(
    misses: Sequence[Deviation], gaps: Sequence[Deviation], measured: bool, unfinished: bool
) -> tuple[Verdict, str]:
    listed = " ".join(f"{each} [{each.id}]" for each in (*misses, *gaps) if each.open)
    if any(each.open for each in misses):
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
    """Those that the standard sets, in the unit of `_error`."""
    limits = {
        quantity: allowed.temperature_c if unit == "°C" else 100 * getattr(allowed, name)
        for quantity, (name, unit) in _QUANTITIES.items()
    }
    return {quantity: most for quantity, most in limits.items() if math.isfinite(most)}


def _distinct(sources: Iterable[ErrorSource]) -> list[ErrorSource]:
    """Hundreds of cycles work at the same few points."""
    return list(
        {(s.quantity, s.at, s.instrument, id(s.gauge), s.given): s for s in sources}.values()
    )


def _worst(sources: Iterable[ErrorSource], most: float) -> list[tuple[Measurement, ErrorSource]]:
    """Each instrument's largest error in one quantity, the largest first."""
    errors = [(error, source) for source in sources if (error := _error(source)) is not None]
    found: dict[str, tuple[Measurement, ErrorSource]] = {}
    for error, source in sorted(errors, key=lambda each: -each[0]):
        if source.instrument not in found:
            name, unit = _QUANTITIES[source.quantity]
            result = Measurement(f"error in {name}", error, unit if unit == "°C" else "%", max=most)
            found[source.instrument] = result, source
    return list(found.values())


def _id(kind: str, about: str) -> str:
    """An acceptance is of one instrument, and must not pass to another as the list changes."""
    return f"{kind}-{hashlib.sha256(about.encode()).hexdigest()[:6]}" if about else kind


def _signed(found: Deviation, history: History) -> Deviation:
    return found.accepted(*history.accepted.get(found.id, ()))


def _error(source: ErrorSource) -> float | None:
    """In per cent, but for a temperature."""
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
        # The tolerance is one of combined accuracy, so the limits add up in full.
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
    # A current that a step merely ended at, such as that of an open circuit, was not worked at.
    if step.asked.reads_working_points:
        yield from _sources_in(traceability.values(step.result, step.asked.quantities_asked))


def _sources_in(value: object) -> Iterator[ErrorSource]:
    if isinstance(value, Measured):
        yield from value.terms
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _sources_in(each)
