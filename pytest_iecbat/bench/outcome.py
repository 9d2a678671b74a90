"""The verdict of a test, and the measurements and deviations that it rests on."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, Self

from pytest_iecbat.units import show_numbers

Verdict = Literal["pass", "fail", "invalid", "not_applicable", "pending"]
Value = bool | float | str


@dataclass(frozen=True)
class Measurement:
    """True when it meets its limits, so that a test can assert it."""

    name: str
    value: Value
    unit: str = ""
    min: float | None = None
    max: float | None = None
    expected: Value | None = None
    step: int = 0
    """The last step before it was recorded."""
    uncertainty: float | None = None
    """Expanded, with k = 2."""
    guard: float = 0.0
    """By how much the value must clear its limits."""

    @property
    def judged(self) -> bool:
        return (self.min, self.max, self.expected) != (None, None, None)

    def __bool__(self) -> bool:
        if self.expected is not None:
            return self.value == self.expected
        if isinstance(self.value, str):
            return not self.judged
        return (self.min is None or self.value >= self.min + self.guard) and (
            self.max is None or self.value <= self.max - self.guard
        )

    def shown(self) -> tuple[str, str]:
        """The value and the limit, with as many digits as it takes to tell them apart."""
        unit = f" {self.unit}" if self.unit else ""
        if isinstance(self.value, bool | str):
            return _word(self.value), "" if self.expected is None else _word(self.expected)
        limits = {"≥": self.min, "≤": self.max, "=": self.expected}
        given = {sign: float(limit) for sign, limit in limits.items() if limit is not None}
        inwards = {"≥": self.guard, "≤": -self.guard, "=": 0.0}
        value, *bounds = show_numbers(self.value, *(v + inwards[s] for s, v in given.items()))
        limit = ", ".join(f"{s} {b}{unit}" for s, b in zip(given, bounds, strict=True))
        return value + unit, limit + (" with the guard band" if self.guard else "")

    def __repr__(self) -> str:
        value, limit = self.shown()
        return f"{self.name}: {value}" + (f" (required: {limit})" if limit else "")


def _word(value: Value) -> str:
    return ("yes" if value else "no") if isinstance(value, bool) else str(value)


@dataclass(frozen=True)
class Deviation:
    id: str
    text: str
    serious: bool
    """It makes the test invalid, unless someone accepts it."""
    accepted_by: str = ""
    accepted_because: str = ""

    @property
    def open(self) -> bool:
        return self.serious and not self.accepted_by

    def __str__(self) -> str:
        if self.accepted_by:
            return f"{self.text} Accepted by {self.accepted_by}: {self.accepted_because}"
        return self.text


@dataclass(frozen=True)
class Plot:
    """Curves that are not among the bench's readings, such as a rig's trace."""

    name: str
    x_label: str
    y_label: str
    curves: tuple[tuple[str, tuple[float, ...], tuple[float | None, ...]], ...]
    """The label, x and y of each. A y of None is a hole in the curve."""

    @classmethod
    def of(cls, name: str, x_label: str, y_label: str, curves: Iterable[Any]) -> Self:
        """A point with no finite x is left out, and one with no finite y becomes a hole."""
        drawn = []
        for label, x, y in curves:
            xs, ys = [_finite(each) for each in x], [_finite(each) for each in y]
            if len(xs) != len(ys):
                raise ValueError(f"curve '{label}' has {len(xs)} values of x, and {len(ys)} of y")
            kept = [(a, b) for a, b in zip(xs, ys, strict=True) if a is not None]
            drawn.append((label, tuple(a for a, _ in kept), tuple(b for _, b in kept)))
        return cls(name, x_label, y_label, tuple(drawn))


def _finite(number: float | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None


@dataclass(frozen=True)
class Outcome:
    verdict: Verdict
    reason: str = ""
    measurements: tuple[Measurement, ...] = ()
    deviations: tuple[Deviation, ...] = ()
    cycles_ah: tuple[float, ...] = ()
    """The capacity of each counted cycle."""
    notes: tuple[str, ...] = ()
    plots: tuple[Plot, ...] = ()

    @classmethod
    def parse(cls, body: dict[str, Any]) -> Self:
        return cls(
            body["verdict"],
            body["reason"],
            tuple(Measurement(**each) for each in body["measurements"]),
            tuple(Deviation(**each) for each in body["deviations"]),
            tuple(body["cycles_ah"]),
            tuple(body["notes"]),
            tuple(Plot.of(**each) for each in body["plots"]),
        )

    def measurement(self, name: str) -> Measurement | None:
        return next((each for each in self.measurements if each.name == name), None)
