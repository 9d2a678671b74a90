"""The discharge step: a constant current, down to a voltage or for a time."""

import math
from dataclasses import dataclass
from typing import Annotated

from pytest_iecbat.drivers.base import Reading
from pytest_iecbat.errors import Interrupted
from pytest_iecbat.evidence.outcome import StepResult
from pytest_iecbat.evidence.readings import SLEW_S, Basis, Summary
from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.procedure.limits import floor_v
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.procedure.steps.powered import Powered, broken_current
from pytest_iecbat.stored import stored_as
from pytest_iecbat.units import hours, show_duration

_MAX_CAPACITY_FACTOR = 2.5
"""A discharge trips the bench beyond this multiple of the rated capacity."""
_STILL_FLOWING_SHARE = 0.98
"""From this share of the set current, the current counts as still flowing."""


@dataclass(frozen=True, kw_only=True)
class Discharge(Powered):
    """Discharges at `current_a` until `until_v` or `for_s` is reached."""

    kind = "discharge"
    until_v: Annotated[float, stored_as("until_v")]
    measured: Annotated[bool, stored_as("measured", absent=True)] = True
    """Whether the capacity is a result of the test.

    An interruption makes a measured or timed discharge void. Any other discharge continues.
    """

    @property
    def signed_a(self) -> float:
        return -self.current_a

    @property
    def target_v(self) -> float:
        return self.until_v

    @property
    def measures_capacity(self) -> bool:
        return self.measured

    @property
    def resumable(self) -> bool:
        return not self.measured and self.for_s is None

    def title(self) -> str:
        end = f"for {show_duration(self.for_s)}" if self.for_s else f"to {self.until_v:g} V"
        verb = "Discharge" if self.measured else "Preparatory discharge"
        return f"{verb} at {self.current_a:g} A {end}"

    def basis(self, gap_s: float) -> Basis:
        return Basis(gap_s, self.signed_a, self.until_v)

    def bound_v(self, sample: Sample) -> float:
        return floor_v(self.until_v, self.limits(sample))

    def ceilings(self, sample: Sample) -> tuple[float, float]:
        most_ah = _MAX_CAPACITY_FACTOR * sample.rated_capacity_ah
        return hours(most_ah / self.current_a), most_ah

    def finished(self, reading: Reading, on_s: float) -> bool:
        return reading.voltage_v <= self.until_v

    def passed_unseen(self, unseen_s: float, least_a: float) -> None:
        # The current started or ended while there were no readings, so the time is not known.
        if not self.resumable and least_a < _STILL_FLOWING_SHARE * self.current_a:
            raise Interrupted(f"its current went unseen for {show_duration(unseen_s)}")

    def strides(self, sample: Sample, reading: Reading) -> tuple[float, float]:
        span_v = sample.product.limits.max_voltage_v - self.until_v
        return min(0.04 * span_v, 0.6 * (reading.voltage_v - self.until_v)), math.inf

    def estimate(self, sample: Sample, start_s: float, cycle: int) -> StepResult:
        # The capacity fades with each cycle, so that the dry run of a test that cycles to the end
        # of life comes to an end.
        capacity_ah = sample.rated_capacity_ah * (1.02 - 0.0003 * cycle)
        if not self.measured:
            capacity_ah *= 0.1
        duration_s = min(hours(capacity_ah / self.current_a), self.for_s or math.inf)
        end_v = sample.product.nominal_voltage_v if self.for_s else self.until_v
        summary = Summary(capacity_ah=self.current_a * duration_s / 3600, end_voltage_v=end_v)
        return StepResult(start_s, start_s + duration_s, summary, {"on_s": duration_s})

    def check_conditions(self, result: StepResult, tolerances: Tolerances) -> str | None:
        summary = result.summary
        if violation := self.current_violation(result, tolerances):
            return violation
        if summary.end_voltage_v is None:
            return "no voltage was measured"
        if not self.resumable and broken_current(result):
            return f"no current flowed for {show_duration(summary.off_s)}"
        if summary.current_a is None and result.values["on_s"] > 5 * SLEW_S:
            return "the current was never measured"
        if summary.end_voltage_v <= self.until_v * (1 + 1e-6):
            return None
        if self.for_s is not None:
            return self.timing_violation(result, tolerances)
        if summary.end_voltage_v <= self.until_v * (1 + tolerances.voltage):
            return None
        return f"it stopped at {summary.end_voltage_v:.4g} V, above the end voltage"
