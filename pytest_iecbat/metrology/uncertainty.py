"""Numbers that know which errors they are exposed to, and carry that through arithmetic.

A test computes a resistance or a mass loss with plain operators, and the result has its budget:
the law of propagation of the GUM (JCGM 100, 5.1.2) for independent, rectangular inputs.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from pytest_iecbat.config.station import Gauge

COVERAGE = 2.0
"""The coverage factor k, for about 95 %."""
_OVER_RANGE = 1.02
"""A source set to the top of its range reads a little over it."""


@dataclass(eq=False, slots=True)
class ErrorSource:
    """One error: that of an instrument at a working point, or one whose limit is given."""

    quantity: str
    at: float
    instrument: str = ""
    gauge: Gauge | None = None
    given: float | None = None

    @property
    def limit(self) -> float | None:
        """In the quantity's unit. None if nothing declares it."""
        if self.given is not None or not self.gauge:
            return self.given
        top = self.gauge.full_scale(self.quantity)
        size = top if top < abs(self.at) <= _OVER_RANGE * top else self.at
        return self.gauge.error_at(self.quantity, size)


class Measured(float):
    """A float with its sensitivity to each source of error."""

    __slots__ = ("terms",)
    terms: Mapping[ErrorSource, float]

    def __new__(cls, value: float, terms: Mapping[ErrorSource, float] | None = None) -> Self:
        made = super().__new__(cls, value)
        made.terms = terms or {}
        return made

    def limits(self) -> list[float] | None:
        """The most that each source can move the value. None if one is not declared."""
        limits = [(source.limit, slope) for source, slope in self.terms.items()]
        known = [abs(limit * slope) for limit, slope in limits if limit is not None]
        return known if len(known) == len(limits) else None

    def _with(self, other: object, value: float, by_self: float, by_other: float) -> "Measured":
        terms = {source: by_self * slope for source, slope in self.terms.items()}
        for source, slope in other.terms.items() if isinstance(other, Measured) else ():
            terms[source] = terms.get(source, 0.0) + by_other * slope
        return Measured(value, terms)

    def __add__(self, other: float) -> "Measured":
        if not isinstance(other, int | float):
            return NotImplemented
        return self._with(other, float(self) + float(other), 1.0, 1.0)

    def __mul__(self, other: float) -> "Measured":
        if not isinstance(other, int | float):
            return NotImplemented
        return self._with(other, float(self) * float(other), float(other), float(self))

    def __truediv__(self, other: float) -> "Measured":
        if not isinstance(other, int | float):
            return NotImplemented
        value = float(self) / float(other)
        return self._with(other, value, 1 / float(other), -value / float(other))

    def __rtruediv__(self, other: float) -> "Measured":
        return Measured(other) / self

    def __sub__(self, other: float) -> "Measured":
        return self + -other

    def __rsub__(self, other: float) -> "Measured":
        return -self + other

    def __neg__(self) -> "Measured":
        return self * -1.0

    def __abs__(self) -> "Measured":
        return -self if self < 0 else self

    __radd__ = __add__
    __rmul__ = __mul__


def expanded(value: object) -> float | None:
    """The expanded uncertainty U. None for a number that no declared instrument stands behind."""
    limits = value.limits() if isinstance(value, Measured) else None
    return COVERAGE * math.hypot(*limits) / math.sqrt(3) if limits else None
