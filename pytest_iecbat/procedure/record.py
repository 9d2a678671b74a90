"""The `record` fixture: measurements with their units and limits."""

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
    """A value that has been recorded, ready to be given its limits."""

    _execution: Execution
    _index: int

    def at_least(self, limit: float) -> Measurement:
        return self._judge(replace(self._measurement, min=_tidy(limit)))

    def at_most(self, limit: float) -> Measurement:
        return self._judge(replace(self._measurement, max=_tidy(limit)))

    def between(self, low: float, high: float) -> Measurement:
        return self._judge(replace(self._measurement, min=_tidy(low), max=_tidy(high)))

    def equals(self, expected: Value) -> Measurement:
        if not isinstance(expected, bool | str):
            _tidy(expected)
            expected = expected if isinstance(expected, int) else float(expected)
        elif isinstance(expected, str) and not isinstance(self._measurement.value, bool | str):
            raise TypeError(f"{self._measurement.name} is a number, and cannot equal '{expected}'")
        return self._judge(replace(self._measurement, expected=expected))

    @property
    def _measurement(self) -> Measurement:
        return self._execution.measurements[self._index]

    def _judge(self, measurement: Measurement) -> Measurement:
        if not self._measurement and not self._execution.estimated:
            # A second limit must not undo the miss of the first.
            return self._measurement
        rule = self._execution.case.decision_rule
        self._execution.measurements[self._index] = measurement = decided(measurement, rule)
        if deviation := undecided(measurement, rule, self._index + 1):
            accepted = self._execution.history.accepted.get(deviation.id, ())
            self._execution.deviations.append(deviation.accepted(*accepted))
        # A survey must see every step of the test, so its made-up values meet every limit.
        return (
            Measurement(measurement.name, measurement.value)
            if self._execution.estimated
            else measurement
        )


def _tidy(limit: float) -> float:
    """Without the binary dust of a product such as 0.7 * 3."""
    if not math.isfinite(limit):
        raise ValueError(f"{limit} is no limit. Give a number, or leave the limit out.")
    return float(f"{limit:.12g}")


class Record:
    """A limit that is missed fails the test, whether or not the test asserts it."""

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
        """Record a value, and return it ready for its limits.

        `uncertainty` is the expanded one. A value from the bench, or computed from such values,
        brings its own. `attempt` numbers a value that is one of several tries that a clause allows.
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
        """Whether a value would meet a lower limit by the decision rule. Nothing is recorded."""
        found = Measurement("", value, min=_tidy(least), uncertainty=expanded(value))
        return bool(decided(found, self._execution.case.decision_rule))

    def follows(self, correction: Correction) -> bool:
        """Whether this attempt has the correction. One that began before it was made does not."""
        if correction not in self._execution.case.clause.corrections:
            raise ValueError(f"list the correction '{correction.name}' in @clause(corrections=...)")
        return correction.name in self._execution.procedure.corrections

    def cycles(self, most: int | None = None) -> Iterator[int]:
        """Count from 1. Reports fold the steps of each cycle, and plot capacity by cycle."""
        try:
            for self._execution.cycle in count(1) if most is None else range(1, most + 1):
                yield self._execution.cycle
        finally:
            self._execution.cycle = 0

    def note(self, text: str) -> None:
        """Something that the reader of the report should know."""
        self._execution.notes.append(str(text))

    def plot(
        self,
        name: str,
        x_label: str,
        y_label: str,
        **curves: tuple[Iterable[float], Iterable[float]],
    ) -> None:
        """Curves for the report, each as (x, y). Keep them to some hundreds of points."""
        drawn = ((label, x, y) for label, (x, y) in curves.items())
        self._execution.plots.append(Plot.of(str(name), str(x_label), str(y_label), drawn))

    def deviation(self, text: str) -> None:
        """A known departure from the standard, which the report states."""
        execution = self._execution
        execution.deviations.append(
            Deviation(f"stated-{len(execution.deviations) + 1}", str(text), serious=False)
        )

    def condition(self, met: object, miss: str) -> None:
        """Make the test invalid unless a condition that the bench had to keep was met."""
        if not met and not self._execution.estimated:
            raise self._execution.stop(Invalid(miss))
