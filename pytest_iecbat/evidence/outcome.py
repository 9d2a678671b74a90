"""Defines the results of steps and tests: step results, measurements, deviations and the verdict."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator

from pytest_iecbat.evidence.readings import Summary
from pytest_iecbat.stored import NOT_STORED, Body, from_stored, stored_as
from pytest_iecbat.units import show_numbers

Verdict = Literal["pass", "fail", "invalid", "not_applicable", "pending"]
Value = bool | int | float | str
Values = dict[str, Any]
Text = Annotated[str, BeforeValidator(str)]
"""Text that also accepts a number, so that evidence still opens if a test gave a number as text."""


@dataclass(frozen=True)
class FileRef(Body):
    """Refers to a file attached to an answer. As a journal entry, it carries the file's bytes."""

    KIND = "attachment"
    name: Annotated[str, stored_as("name")]
    sha256: Annotated[str, stored_as("sha256")]


@dataclass(frozen=True)
class StepResult(Body):
    """The result of one step. Times are seconds since 1970."""

    KIND = "result"
    start_s: Annotated[float, stored_as("start_s")]
    end_s: Annotated[float, stored_as("end_s")]
    summary: Annotated[Summary, stored_as("summary")] = field(default_factory=Summary)
    values: Annotated[Values, stored_as("values")] = field(default_factory=dict)
    """What the step found besides its readings. Each kind of step has its own keys."""
    ended: Annotated[Literal["done", "void", "fault"], stored_as("ended")] = "done"
    why: Annotated[str, stored_as("why")] = ""

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def capacity_ah(self) -> float:
        return self.summary.capacity_ah

    @property
    def end_voltage_v(self) -> float:
        if self.summary.end_voltage_v is None:
            raise ValueError("this step measured no voltage")
        return self.summary.end_voltage_v

    @property
    def answered_by(self) -> str:
        """The person who did the step or read its instrument. Empty if the bench did the step."""
        return str(self.values.get("by", ""))

    @property
    def answers(self) -> Values:
        """What the operator entered for the step's `fields`, by their names."""
        return dict(self.values.get("values", {}))

    @property
    def instrument(self) -> str:
        """The meter that the step used: its name in the station file, or the operator's words."""
        return str(self.values.get("instrument", ""))

    @property
    def files(self) -> list[FileRef]:
        """The files that the operator attached to the answer."""
        return [from_stored(FileRef, each) for each in self.values.get("files", ())]


@dataclass(frozen=True)
class Measurement:
    """A recorded value with its unit and limits. It is true if it meets them, so tests can assert it."""

    name: Annotated[Text, stored_as("name")]
    value: Annotated[Value, stored_as("value")]
    unit: Annotated[Text, stored_as("unit")] = ""
    min: Annotated[float | None, stored_as("min")] = None
    max: Annotated[float | None, stored_as("max")] = None
    expected: Annotated[Value | None, stored_as("expected")] = None
    step: Annotated[int, stored_as("step")] = 0
    """The number of the last step before the value was recorded."""
    uncertainty: Annotated[float | None, stored_as("uncertainty")] = None
    """The expanded uncertainty, with k = 2."""
    guard: Annotated[float, stored_as("guard")] = 0.0
    """The guard band: how far inside its limits the value must be."""
    attempt: Annotated[int, stored_as("attempt", absent=0)] = 0
    """The number of the try, if the clause allows several tries and this value is from one of them."""

    @property
    def judged(self) -> bool:
        """Whether the measurement has a limit or an expected value."""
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
        """Return the value and the limit as text, with enough digits to tell them apart."""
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
    """A departure from the procedure or from the conditions that the standard requires."""

    id: Annotated[str, stored_as("id")]
    text: Annotated[Text, stored_as("text")]
    serious: Annotated[bool, stored_as("serious")]
    """Whether the deviation makes the test invalid until someone accepts it."""
    accepted_by: Annotated[str, stored_as("accepted_by")] = ""
    accepted_because: Annotated[str, stored_as("accepted_because")] = ""
    step: Annotated[int, stored_as("step", absent=0)] = 0
    """The first step that the deviation affects, or 0 if it concerns no particular step."""

    def accepted(self, by: str = "", because: str = "") -> Self:
        """Return a copy that names who accepted the deviation, and why. An empty `by` means nobody."""
        return replace(self, accepted_by=by, accepted_because=because)

    @property
    def open(self) -> bool:
        """Whether the deviation is serious and nobody has accepted it."""
        return self.serious and not self.accepted_by

    def __str__(self) -> str:
        if self.accepted_by:
            return f"{self.text} Accepted by {self.accepted_by}: {self.accepted_because}"
        return self.text


@dataclass(frozen=True)
class Plot:
    """Curves that are not among the bench's readings, such as a rig's trace."""

    name: Annotated[Text, stored_as("name")]
    x_label: Annotated[Text, stored_as("x_label")]
    y_label: Annotated[Text, stored_as("y_label")]
    curves: Annotated[
        tuple[tuple[str, tuple[float, ...], tuple[float | None, ...]], ...], stored_as("curves")
    ]
    """The label, x values and y values of each curve. A y of None is a gap in the curve."""

    @classmethod
    def of(cls, name: str, x_label: str, y_label: str, curves: Iterable[Any]) -> Self:
        """Make a plot from `curves`, each given as (label, x values, y values).

        A point whose x is not finite is left out. A point whose y is not finite becomes a gap.
        """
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
class Outcome(Body):
    """A test's verdict, with the measurements and deviations that it is based on."""

    KIND = "outcome"
    verdict: Annotated[Verdict, stored_as("verdict")]
    reason: Annotated[str, stored_as("reason")] = ""
    measurements: Annotated[tuple[Measurement, ...], stored_as("measurements")] = ()
    deviations: Annotated[tuple[Deviation, ...], stored_as("deviations")] = ()
    cycles_ah: Annotated[tuple[float, ...], stored_as("cycles_ah")] = ()
    """The capacity of each counted cycle."""
    notes: Annotated[tuple[Text, ...], stored_as("notes")] = ()
    plots: Annotated[tuple[Plot, ...], stored_as("plots")] = ()
    faulty_step: Annotated[int, stored_as("faulty_step", absent=0)] = 0
    """The number of the step that made the test invalid, or 0 if no step did."""
    mismatch: Annotated[str, NOT_STORED] = field(default="", compare=False)
    """How the test's current code differs from what the journal holds. Empty if they agree."""

    def measurement(self, name: str) -> Measurement | None:
        return next((each for each in self.measurements if each.name == name), None)
