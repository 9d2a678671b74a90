"""The charge step: constant current, then constant voltage, to a cut-off current or for a time."""

from dataclasses import dataclass
from typing import Annotated

from pytest_iecbat.drivers.base import Reading
from pytest_iecbat.evidence.outcome import StepResult
from pytest_iecbat.evidence.readings import SLEW_S, Basis, Summary
from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.procedure.steps.powered import Powered
from pytest_iecbat.stored import stored_as
from pytest_iecbat.units import days, hours, show_duration

_MAX_CAPACITY_FACTOR = 1.6
"""A charge trips the bench beyond this multiple of the rated capacity, plus leakage if it is timed."""
_AT_VOLTAGE_SHARE = 0.99
"""From this share of the charge voltage, the constant-voltage phase counts as reached."""
_TAPER_S = hours(12)
"""The time that the safety ceiling allows for the constant-voltage phase."""


@dataclass(frozen=True, kw_only=True)
class Charge(Powered):
    """Charges at `current_a` up to `voltage_v`, until `cutoff_current_a` or `for_s` is reached."""

    kind = "charge"
    voltage_v: Annotated[float, stored_as("voltage_v")]
    cutoff_current_a: Annotated[float | None, stored_as("cutoff_current_a", absent=None)] = None

    @property
    def signed_a(self) -> float:
        return self.current_a

    @property
    def target_v(self) -> float:
        return self.voltage_v

    def title(self) -> str:
        end = (
            f"for {show_duration(self.for_s)}"
            if self.for_s
            else f"down to {self.cutoff_current_a:g} A"
        )
        return f"Charge at {self.current_a:g} A to {self.voltage_v:g} V, {end}"

    def basis(self, gap_s: float) -> Basis:
        return Basis(gap_s, self.current_a, _AT_VOLTAGE_SHARE * self.voltage_v)

    def ceilings(self, sample: Sample) -> tuple[float, float]:
        leakage = 0.01 * (self.for_s or 0.0) / days(1)
        most_ah = (_MAX_CAPACITY_FACTOR + leakage) * sample.rated_capacity_ah
        return (self.for_s or 0.0) + hours(most_ah / self.current_a) + _TAPER_S, most_ah

    def finished(self, reading: Reading, on_s: float) -> bool:
        return (
            self.cutoff_current_a is not None
            and on_s > SLEW_S
            and reading.current_a <= self.cutoff_current_a
            and reading.voltage_v >= _AT_VOLTAGE_SHARE * self.voltage_v
        )

    def strides(self, sample: Sample, reading: Reading) -> tuple[float, float]:
        headroom_v = max(0.0, self.voltage_v - reading.voltage_v)
        above_a = reading.current_a - (self.cutoff_current_a or 0.0)
        return 0.9 * headroom_v + 0.001 * self.voltage_v, 0.7 * above_a + 0.002 * self.current_a

    def estimate(self, sample: Sample, start_s: float, cycle: int) -> StepResult:
        capacity_ah = sample.rated_capacity_ah * (1.02 - 0.0003 * cycle)
        duration_s = self.for_s or hours(capacity_ah / self.current_a + 0.25)
        summary = Summary(capacity_ah=capacity_ah, end_voltage_v=self.voltage_v)
        return StepResult(start_s, start_s + duration_s, summary, {"on_s": duration_s})

    def check_conditions(self, result: StepResult, tolerances: Tolerances) -> str | None:
        end_v, end_a = result.summary.end_voltage_v, result.summary.end_current_a
        if violation := self.current_violation(result, tolerances):
            return violation
        if end_v is None or end_a is None:
            return "no voltage and current were measured"
        error = end_v / self.voltage_v - 1
        if self.cutoff_current_a is None or end_a > self.cutoff_current_a * (
            1 + tolerances.current
        ):
            if self.for_s is None:
                return f"it stopped at {end_a:.4g} A, above the cut-off current"
            if error <= tolerances.voltage:
                return self.timing_violation(result, tolerances)
        if abs(error) > tolerances.voltage:
            return f"it ended at {end_v:.4g} V, {error:+.2%} from {self.voltage_v:g} V"
        return None
