"""`Measured`: a number that carries its sources of error through arithmetic.

A test computes a resistance or a mass loss with ordinary operators, and the result has its own
uncertainty budget. The budget follows the law of propagation of the GUM (JCGM 100, 5.1.2), for
independent inputs with rectangular distributions.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from pytest_iecbat.config.station import Gauge

COVERAGE = 2.0
"""The coverage factor k, for about 95 %."""
_OVER_RANGE = 1.02
"""A reading up to this multiple of full scale counts as full scale.

An output that is set to the top of its range reads slightly more.
"""


@dataclass(eq=False, slots=True)
class ErrorSource:
    """One source of error: an instrument at a working point, or an error with a given limit.

    `at` is the working point, in the unit of `quantity`. `gauge` is the declared accuracy of the
    instrument that `instrument` names. `given` is an error limit to use in place of that accuracy.
    """

    quantity: str
    at: float
    instrument: str = ""
    gauge: Gauge | None = None
    given: float | None = None

    @property
    def limit(self) -> float | None:
        """The largest error, in the quantity's unit. None if no accuracy is declared for it."""
        if self.given is not None or not self.gauge:
            return self.given
        top = self.gauge.full_scale(self.quantity)
        size = top if top < abs(self.at) <= _OVER_RANGE * top else self.at
        return self.gauge.error_at(self.quantity, size)


class Measured(float):
    """A float that also holds, in `terms`, its sensitivity to each source of error."""

    __slots__ = ("terms",)
    terms: Mapping[ErrorSource, float]

    def __new__(cls, value: float, terms: Mapping[ErrorSource, float] | None = None) -> Self:
        made = super().__new__(cls, value)
        made.terms = terms or {}
        return made

    def limits(self) -> list[float] | None:
        """Return the largest error that each source can cause. None if any is not declared."""
        limits = [(source.limit, slope) for source, slope in self.terms.items()]
        known = [abs(limit * slope) for limit, slope in limits if limit is not None]
        return known if len(known) == len(limits) else None

    def _propagate(
        self, other: object, value: float, by_self: float, by_other: float
    ) -> "Measured":
        """Return `value` as the result of an operation on `self` and `other`.

        `by_self` and `by_other` are the partial derivatives of the result by the two operands.
        """
        terms = {source: by_self * slope for source, slope in self.terms.items()}
        for source, slope in other.terms.items() if isinstance(other, Measured) else ():
            terms[source] = terms.get(source, 0.0) + by_other * slope
        return Measured(value, terms)

    def __add__(self, other: float) -> "Measured":
        if not isinstance(other, int | float):
            return NotImplemented
        return self._propagate(other, float(self) + float(other), 1.0, 1.0)

    def __mul__(self, other: float) -> "Measured":
        if not isinstance(other, int | float):
            return NotImplemented
        return self._propagate(other, float(self) * float(other), float(other), float(self))

    def __truediv__(self, other: float) -> "Measured":
        if not isinstance(other, int | float):
            return NotImplemented
        value = float(self) / float(other)
        return self._propagate(other, value, 1 / float(other), -value / float(other))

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
    """Return the expanded uncertainty U (k = 2) of a value, in the value's unit.

    Returns None for a plain number, and for a value with a source of error that is not declared.
    """
    limits = value.limits() if isinstance(value, Measured) else None
    return COVERAGE * math.hypot(*limits) / math.sqrt(3) if limits else None
