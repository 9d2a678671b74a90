"""A test's plots, drawn from its readings in bounded memory."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.evidence.outcome import Plot
from pytest_iecbat.evidence.readings import DTYPE, Rows
from pytest_iecbat.procedure.history import RecordedStep
from pytest_iecbat.report.chart import Array, Panel, Series, Zone, chart
from pytest_iecbat.report.findings import Finding

_POINTS = 1200
_CURVES = 5
_IN_SECONDS_S = 900
_CYCLES_IN_FULL = 2


def plots(journal: Journal, finding: Finding, simulated: bool) -> Iterator[tuple[str, str]]:
    """The name and SVG of each."""
    steps = finding.history.steps
    where = f"{about(finding)}, sample {finding.label.sample}{' (simulated)' if simulated else ''}"
    for name, panels in (
        ("Capacity by cycle", by_cycle(finding)),
        _course(journal, steps),
        ("Discharge curves", discharge_curves(journal, steps)),
        *_close_ups(journal, steps),
        *((plot.name, [_recorded(plot)]) for plot in finding.outcome.plots),
    ):
        if panels:
            yield name, chart(f"{name}: {where}", panels)


def about(finding: Finding) -> str:
    label = finding.label
    return f"{label.clause} ({label.variant})" if label.variant else label.clause


def thinned(chunks: Iterable[Rows], points: int = _POINTS) -> Rows:
    """About `points` rows, which include the extremes of every quantity."""
    kept: list[Rows] = []
    count = 0
    for rows in chunks:
        kept.append(rows)
        if (count := count + len(rows)) > 50 * points:
            kept = [_thin(np.concatenate(kept), 10 * points)]
            count = len(kept[0])
    return _thin(np.concatenate(kept), points) if kept else np.empty(0, DTYPE)


def _thin(rows: Rows, points: int) -> Rows:
    if len(rows) <= points:
        return rows
    times = rows["time_s"]
    buckets = ((times - times[0]) / (times[-1] - times[0] + 1e-9) * (points // 4)).astype(int)
    starts = np.flatnonzero(np.diff(buckets, prepend=-1))
    keep = [starts, starts - 1]
    for name in ("voltage_v", "current_a", "ambient_c", "surface_c"):
        for extreme in (np.fmin, np.fmax):
            best = np.repeat(extreme.reduceat(rows[name], starts), np.diff([*starts, len(rows)]))
            hits = np.flatnonzero(rows[name] == best)
            keep.append(hits[np.diff(buckets[hits], prepend=-1) > 0])
    return rows[np.unique(np.concatenate(keep) % len(rows))]


def _close_ups(
    journal: Journal, steps: Sequence[RecordedStep]
) -> Iterator[tuple[str, list[Panel]]]:
    """The first step of each kind that has a plot of its own."""
    firsts = {step.asked.own_plot: step for step in reversed(steps) if step.asked.own_plot}
    for name, step in firsts.items():
        # In a few seconds no temperature changes.
        brief = step.result is not None and step.result.duration_s <= _IN_SECONDS_S
        yield name, _timeline(journal, [step])[: 2 if brief else None]


def _recorded(plot: Plot) -> Panel:
    curves = [Series(label, np.array(x), np.array(y, float)) for label, x, y in plot.curves]
    return Panel(plot.y_label, curves, plot.x_label, height=220)


def _course(journal: Journal, steps: Sequence[RecordedStep]) -> tuple[str, list[Panel]]:
    name = "Voltage, current and temperature"
    first = next((i for i, step in enumerate(steps) if step.cycle > _CYCLES_IN_FULL), None)
    if first is None or max(step.cycle for step in steps) <= 5:
        return name, _timeline(journal, steps)
    return f"{name}, up to cycle {_CYCLES_IN_FULL}", _timeline(journal, steps[:first])


def _timeline(journal: Journal, steps: Sequence[RecordedStep]) -> list[Panel]:
    rows = thinned(chunk for step in steps for chunk in journal.readings(step.key))
    if len(rows) < 2 or rows["time_s"][-1] == rows["time_s"][0]:
        return []
    start_s, span_s = rows["time_s"][0], rows["time_s"][-1] - rows["time_s"][0]
    unit, size = (
        ("days", 86400) if span_s > 4e5 else ("h", 3600) if span_s > _IN_SECONDS_S else ("s", 1)
    )
    x, x_label = (rows["time_s"] - start_s) / size, f"Time / {unit}"

    def series(column: str, label: str = "") -> list[Series]:
        y = rows[column].astype(float)
        return [] if np.isnan(y).all() else [Series(label, x, y)]

    zones = [
        Zone(
            max(0.0, step.result.start_s - start_s) / size if step.result else x[-1],
            min(span_s, step.result.end_s - start_s) / size if step.result else x[-1],
            band.low_c,
            band.high_c,
        )
        for step in steps
        if (band := step.asked.band)
    ]
    temperatures = series("ambient_c", "ambient") + series("surface_c", "sample surface")
    panels = [
        Panel("Voltage / V", series("voltage_v")),
        Panel("Current / A (positive charges)", series("current_a"), x_label if size == 1 else ""),
        Panel("Temperature / °C", temperatures, x_label, zones, "required ambient band"),
    ]
    return [panel for panel in panels if panel.series]


def discharge_curves(journal: Journal, steps: Sequence[RecordedStep]) -> list[Panel]:
    measured = [step for step in steps if step.asked.measures_capacity and step.result]
    chosen = np.unique(np.linspace(0, len(measured) - 1, _CURVES).round().astype(int))
    curves = []
    for step in (measured[index] for index in chosen if measured):
        rows = thinned(journal.readings(step.key), _POINTS // 2)
        if len(rows := rows[~np.isnan(rows["current_a"])]) > 1:
            label = f"cycle {step.cycle}" if step.cycle else f"step {step.key.step}"
            curves.append(Series(label, _delivered_ah(rows), rows["voltage_v"].astype(float)))
    if not curves:
        return []
    limit = ("end voltage", measured[-1].begun.basis.until_v or 0.0)
    return [Panel("Voltage / V", curves, "Capacity delivered / Ah", limit=limit, height=220)]


def _delivered_ah(rows: Rows) -> Array:
    amps = rows["current_a"].astype(float)
    pieces = -(amps[1:] + amps[:-1]) * np.diff(rows["time_s"]) / 7200
    return np.concatenate(([0.0], np.cumsum(pieces)))


def by_cycle(finding: Finding) -> list[Panel]:
    capacities = np.array(finding.outcome.cycles_ah)
    if len(capacities) < 2:
        return []
    limits = [m.min for m in finding.outcome.measurements if m.unit == "Ah" and m.min]
    series = Series("", np.arange(1.0, len(capacities) + 1), capacities)
    limit = ("limit", limits[-1]) if limits else None
    panels = [Panel("Capacity / Ah", [series], "Cycle", limit=limit, height=200)]
    spans = [
        (step.cycle, seen.low, seen.high, band.low_c, band.high_c)
        for step in finding.history.steps
        if step.cycle and (band := step.asked.band) and step.result
        if (seen := step.result.summary.ambient_c)
    ]
    if spans:
        cycle, low, high, band_low, band_high = np.array(spans).T
        extremes = [Series("highest", cycle, high), Series("lowest", cycle, low)]
        zone = Zone(0, cycle[-1], band_low.min(), band_high.max())
        panels.append(Panel("Ambient temperature / °C", extremes, "Cycle", [zone], "required band"))
    return panels
