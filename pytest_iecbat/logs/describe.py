"""How a log was read, for people and for programs."""

import math
from collections.abc import Iterator
from typing import Any

from pytest_iecbat.logs.log import Log
from pytest_iecbat.units import show_time

_FIGURES = ("start_s", "duration_s", "current_a", "end_voltage_v", "capacity_ah", "counter_ah")
_TITLES = ("Start / s", "Duration / s", "Current / A", "End / V", "Charge / Ah", "Counter / Ah")


def as_data(log: Log) -> dict[str, Any]:
    return {
        "vendor": log.layout.profile.vendor,
        "simulated": log.simulated,
        "columns": {
            role: {"number": column.index + 1, "name": column.heading, "unit": column.unit}
            for role, column in log.layout.columns.items()
        },
        "sign": log.sign,
        "rows": len(log.rows),
        "notes": log.notes,
        "steps": [
            {"kind": step.kind, **{name: _tidy(getattr(step, name)) for name in _FIGURES}}
            for step in log.steps
        ],
    }


def as_text(log: Log) -> Iterator[str]:
    layout = log.layout
    began = "not given" if log.epoch_s is None else show_time(log.epoch_s + log.steps[0].start_s)
    yield f"{log.path.name}: {len(log.rows):,} rows{', SIMULATED' if log.simulated else ''}"
    facts = {
        "Vendor": layout.profile.vendor,
        "Form": log.form + (", decimal commas" if layout.mark == "," else ""),
        "Began": began.removesuffix(" UTC"),
        "Sign": log.sign,
    }
    for role, column in layout.columns.items():
        facts[role] = f"{column}, {column.unit}" if column.unit else str(column)
    facts.setdefault("ambient", "no column is named so. If one holds it, give --ambient-column")
    yield from (f"  {name:<19}{text}" for name, text in facts.items())
    yield f"\n{'Step':>6}  {'Kind':<9}{''.join(f'{title:>14}' for title in _TITLES)}"
    for number, step in enumerate(log.steps, 1):
        values = (_tidy(getattr(step, name)) for name in _FIGURES)
        forms = (".1f", ".1f", ".5g", ".4f", ".5g", ".5g")
        shown = ("" if v is None else format(v, f) for v, f in zip(values, forms, strict=True))
        yield f"{number:>6}  {step.kind:<9}{''.join(f'{text:>14}' for text in shown)}".rstrip()
    yield from ["", *log.notes] if log.notes else []


def _tidy(value: float | None) -> float | None:
    return None if value is None or math.isnan(value) else float(f"{value:.12g}")
