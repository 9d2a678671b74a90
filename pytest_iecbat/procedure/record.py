"""The `record` fixture, with which a test records its measurements and checks their limits."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import count

from pytest_iecbat.errors import Invalid
from pytest_iecbat.evidence.outcome import Deviation, Measurement, Plot, Value
from pytest_iecbat.metrology.decision import decided, undecided
from pytest_iecbat.metrology.uncertainty import expanded
from pytest_iecbat.procedure.clause import Correction
from pytest_iecbat.procedure.execution import Execution


@dataclass(frozen=True)
class RecordedValue:
    """A recorded value, as `record(...)` returns it. Call a method to give the value a limit.

    Limits are in the unit of the value, and a value exactly on a limit meets it. With the decision
    rule "guard-band", a lower or upper limit moves inwards by the value's expanded uncertainty.
    Each method returns a `Measurement`, which is true if the value meets its limits, so that the
    test can assert it.
    """

    _execution: Execution
    _index: int

    def __bool__(self) -> bool:
        """`assert record("dry", False)` would otherwise pass, though it looks like a check."""
        if self._measurement.value is False and not self._execution.estimated:
            name = self._measurement.name
            slip = f"'{name}' is no, and was tested with no limit. Write record(...).equals(True)."
            raise self._execution.stop(Invalid(slip))
        return True

    def at_least(self, limit: float) -> Measurement:
        """Require the value to be `limit` or more."""
        return self._judge(replace(self._measurement, min=_rounded_limit(limit)))

    def at_most(self, limit: float) -> Measurement:
        """Require the value to be `limit` or less."""
        return self._judge(replace(self._measurement, max=_rounded_limit(limit)))

    def between(self, low: float, high: float) -> Measurement:
        """Require the value to be from `low` to `high`, both included."""
        return self._judge(
            replace(self._measurement, min=_rounded_limit(low), max=_rounded_limit(high))
        )

    def equals(self, expected: Value) -> Measurement:
        """Require the value to be exactly `expected`: a bool, a number or text."""
        if not isinstance(expected, bool | str):
            _rounded_limit(expected)
            expected = expected if isinstance(expected, int) else float(expected)
        elif isinstance(expected, str) and not isinstance(self._measurement.value, bool | str):
            raise TypeError(f"{self._measurement.name} is a number, and cannot equal '{expected}'")
        return self._judge(replace(self._measurement, expected=expected))

    @property
    def _measurement(self) -> Measurement:
        return self._execution.measurements[self._index]

    def _judge(self, measurement: Measurement) -> Measurement:
        if not self._measurement and not self._execution.estimated:
            # A value that violated its first limit stays failed, whatever the second limit is.
            return self._measurement
        rule = self._execution.case.decision_rule
        self._execution.measurements[self._index] = measurement = decided(measurement, rule)
        if deviation := undecided(measurement, rule, self._index + 1):
            accepted = self._execution.history.accepted.get(deviation.id, ())
            self._execution.deviations.append(deviation.accepted(*accepted))
        # A dry run must reach every step of the test, so estimated values meet every limit.
        return (
            Measurement(measurement.name, measurement.value)
            if self._execution.estimated
            else measurement
        )


def _rounded_limit(limit: float) -> float:
    """Round a limit to 12 digits, to remove the floating-point error of a product such as 0.7 * 3."""
    if not math.isfinite(limit):
        raise ValueError(f"{limit} is no limit. Give a number, or leave the limit out.")
    return float(f"{limit:.12g}")


class Record:
    """The `record` fixture: records measurements, notes, plots and deviations for the report.

    A value that does not meet its limit fails the test, whether or not the test asserts it.
    """

    def __init__(self, execution: Execution):
        self._execution = execution

    def __call__(
        self,
        name: str,
        value: Value,
        unit: str = "",
        *,
        uncertainty: float | None = None,
        attempt: int = 0,
    ) -> RecordedValue:
        """Record a value, and return a `RecordedValue` on which the test can set limits.

        Args:
            name: What was measured, as the report shows it.
            value: A number, a bool or text. NaN or infinity makes the test invalid.
            unit: The unit of the value and of its limits, such as "Ah". Nothing is converted.
            uncertainty: The expanded uncertainty (k = 2), in `unit`. Leave it out for a value that
                the bench measured, or that is computed from such values: these carry their own.
            attempt: The number of this try, where a clause allows several tries. Otherwise 0.
        """
        execution = self._execution
        uncertainty = expanded(value) if uncertainty is None else float(uncertainty)
        if uncertainty is not None and not 0 <= uncertainty < math.inf:
            raise ValueError(f"the uncertainty of {name} is {uncertainty}. Give its size.")
        if not isinstance(value, bool | int | str):
            value = float(value)
            if not math.isfinite(value):
                raise execution.stop(Invalid(f"{name} is {value}, which is no measurement."))
        execution.measurements.append(
            Measurement(
                str(name),
                value,
                str(unit),
                step=len(execution.results),
                uncertainty=uncertainty,
                attempt=attempt,
            )
        )
        return RecordedValue(execution, len(execution.measurements) - 1)

    def reaches(self, value: float, least: float) -> bool:
        """Whether `value` would meet the lower limit `least` under the campaign's decision rule.

        Both are in the same unit. Nothing is recorded, so a result of False does not fail the test.
        """
        found = Measurement("", value, min=_rounded_limit(least), uncertainty=expanded(value))
        return bool(decided(found, self._execution.case.decision_rule))

    def follows(self, correction: Correction) -> bool:
        """Whether this attempt follows `correction`, which `@clause(corrections=...)` must list.

        An attempt that began before the correction was made does not follow it.
        """
        if correction not in self._execution.case.clause.corrections:
            raise ValueError(f"list the correction '{correction.name}' in @clause(corrections=...)")
        return correction.name in self._execution.procedure.corrections

    def cycles(self, most: int | None = None) -> Iterator[int]:
        """Yield the cycle numbers from 1 to `most`, or without end if `most` is None.

        Steps inside the loop belong to the current cycle. Reports fold the steps of each cycle
        together, and plot the capacity by cycle.
        """
        try:
            for self._execution.cycle in count(1) if most is None else range(1, most + 1):
                yield self._execution.cycle
        finally:
            self._execution.cycle = 0

    def note(self, text: str) -> None:
        """Add `text` to the report as a note on this test. A note does not affect the verdict."""
        self._execution.notes.append(str(text))

    def plot(
        self,
        name: str,
        x_label: str,
        y_label: str,
        **curves: tuple[Iterable[float], Iterable[float]],
    ) -> None:
        """Add a plot to the report.

        Args:
            name: The title of the plot.
            x_label: The label of the horizontal axis, with its unit.
            y_label: The label of the vertical axis, with its unit.
            curves: Each curve as `label=(x_values, y_values)`. Keep to a few hundred points.
        """
        drawn = ((label, x, y) for label, (x, y) in curves.items())
        self._execution.plots.append(Plot.of(str(name), str(x_label), str(y_label), drawn))

    def deviation(self, text: str) -> None:
        """State a known departure from the standard in the report. The verdict is not affected."""
        execution = self._execution
        execution.deviations.append(
            Deviation(f"stated-{len(execution.deviations) + 1}", str(text), serious=False)
        )

    def condition(self, met: object, miss: str) -> None:
        """End the test as invalid unless a test condition was met.

        Use this for a condition that the bench had to keep. For a requirement on the sample, record
        a value with a limit.

        Args:
            met: True if the condition was met.
            miss: Text that describes the violation. It becomes the reason for the verdict.
        """
        if not met and not self._execution.estimated:
            raise self._execution.stop(Invalid(miss))
