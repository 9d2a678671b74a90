"""A standard's measurement tolerances, as a test of the bench at the working points that it used.

It takes no step of its own: it is derived from the other tests' steps and the station file.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

from pytest_iecbat.bench.case import Label
from pytest_iecbat.bench.history import History, RecordedStep
from pytest_iecbat.bench.metrology.calibration import day_of
from pytest_iecbat.bench.metrology.uncertainty import Measured, Source
from pytest_iecbat.bench.outcome import Deviation, Measurement, Outcome
from pytest_iecbat.config.product import Product
from pytest_iecbat.config.station import InstrumentSpec
from pytest_iecbat.evidence.journal import Journal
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
    source: Source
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
    journal: Journal, standard_name: str, standard: Standard, tests: Sequence[Finding]
) -> Finding:
    label, allowed, product = (
        tolerance_label(standard_name, standard),
        standard.tolerances,
        standard.product,
    )
    history = History.load(journal, label.id)
    points = [point for finding in tests for point in _points(finding, product)]
    measurements, deviations, notes = [], [], []
    for quantity, (name, unit) in _QUANTITIES.items():
        most = allowed.temperature_c if unit == "°C" else 100 * getattr(allowed, name)
        sources = [point.source for point in points if point.source.quantity == quantity]
        if not math.isfinite(most):
            continue
        errors = [(error, source) for source in sources if (error := _error(source)) is not None]
        if errors:
            error, worst = max(errors, key=lambda each: each[0])
            found = Measurement(f"error in {name}", error, unit if unit == "°C" else "%", max=most)
            measurements.append(found)
            if unit:
                notes.append(
                    f"The error in {name} is largest at {worst.at:.4g} {unit} ({worst.instrument})."
                )
            if not found:
                text = f"{worst.instrument or 'The clock'} is not accurate enough: {found!r}."
                deviations.append(Deviation(f"accuracy-{name}", text, serious=True))
        unknown = {s.instrument: s for s in sources if s.limit is None and quantity != "capacity"}
        deviations += [
            _undeclared(name, unit, n, each) for n, each in enumerate(unknown.values(), 1)
        ]
    deviations += _uncalibrated(points)
    deviations = [
        Deviation(d.id, d.text, d.serious, *history.accepted.get(d.id, ())) for d in deviations
    ]
    outcome = Outcome("pass", "", tuple(measurements), tuple(deviations), notes=tuple(notes))
    if misses := [f"{each} [{each.id}]" for each in deviations if each.open]:
        remedy = "Repeat the tests with other instruments, or accept it with `iecbat accept`."
        outcome = replace(outcome, verdict="invalid", reason=" ".join([*misses, remedy]))
    elif not points and any(each.outcome.verdict == "pending" for each in tests):
        outcome = replace(outcome, verdict="pending", reason="Nothing has been measured yet.")
    elif not points:
        outcome = replace(outcome, verdict="not_applicable", reason="Nothing was measured.")
    return Finding(label, outcome, history)


def qualified(conclusion: Conclusion, tolerances: Finding) -> Conclusion:
    """No approval rests on instruments that missed the tolerances."""
    if tolerances.outcome.verdict != "invalid":
        return conclusion
    outstanding = (*conclusion.outstanding, f"Invalid: {tolerances.label.clause} on {STATION}.")
    if conclusion.verdict == "fail":
        return replace(conclusion, outstanding=outstanding)
    statement = "The type test is not complete."
    return replace(conclusion, verdict="incomplete", statement=statement, outstanding=outstanding)


def _error(source: Source) -> float | None:
    """In per cent, but for a temperature."""
    if (limit := source.limit) is None:
        return None
    error = limit if source.quantity == "temperature_c" else 100 * limit / abs(source.at)
    return float(f"{error:.12g}")


def _undeclared(name: str, unit: str, number: int, source: Source) -> Deviation:
    """The station answers for its own instruments. Any other is a gap that the report shows."""
    text = (
        f"No accuracy is declared for {name} at {source.at:.4g} {unit} "
        f"({source.instrument or 'instrument not named'})."
    )
    return Deviation(
        f"undeclared-{name}-{number}", text, serious=isinstance(source.gauge, InstrumentSpec)
    )


def _uncalibrated(points: Sequence[_Point]) -> Iterator[Deviation]:
    late: dict[tuple[str, date], list[date]] = {}
    for point in points:
        gauge = point.source.gauge
        if gauge and (due := gauge.calibration_due) and (day := day_of(point.until_s)) > due:
            late.setdefault((point.source.instrument, due), []).append(day)
    began = day_of(min((point.until_s for point in points), default=0.0))
    for number, ((name, due), used) in enumerate(late.items(), 1):
        text = f"{name} was used until {max(used)}, and its calibration was due on {due}."
        yield Deviation(f"calibration-{number}", text, serious=(began - due).days > 1)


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


def _sources(step: RecordedStep, product: Product, surface: bool) -> Iterator[Source]:
    assert step.result
    gauges, summary, basis = step.gauges, step.result.summary, step.basis
    if summary.count:
        yield gauges.clock()
    if basis["current_a"] and summary.current_a:
        yield gauges.source("current_a", abs(basis["current_a"]))
        if basis["until_v"] is not None:
            yield gauges.source("voltage_v", basis["until_v"])
    measured = step.kind == "discharge" and step.request.get("measured", True)
    if measured and summary.capacity_ah > _SPENT * product.rated_capacity_ah:
        # The tolerance is one of combined accuracy, so the limits add up in full.
        limits = gauges.capacity(summary, basis).limits()
        name = gauges.source("current_a", 0.0).instrument
        yield Source("capacity", summary.capacity_ah, name, given=(limits and sum(limits)) or None)
    for role, seen in (
        ("ambient", summary.ambient_c if "band" in step.request else None),
        ("surface", summary.surface_c if surface else None),
    ):
        if seen:
            yield gauges.source("temperature_c", max(seen.low, seen.high, key=abs), role)
    # A current that a step merely ended at, such as that of an open circuit, was not worked at.
    values = step.result.values
    if step.kind == "pulses" or {"value", "values"} & values.keys():
        yield from sources_in(gauges.values(step.request, values))


def sources_in(value: object) -> Iterator[Source]:
    if isinstance(value, Measured):
        yield from value.terms
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from sources_in(each)
