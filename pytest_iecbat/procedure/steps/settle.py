"""The settle step: brings the chamber into a temperature band before the next step or soak begins."""

import math
from dataclasses import dataclass
from typing import Annotated

from pytest_iecbat.errors import Invalid
from pytest_iecbat.evidence.outcome import StepResult, Values
from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.procedure.steps.base import Demand, Step
from pytest_iecbat.procedure.steps.io import StepIO
from pytest_iecbat.stored import stored_as
from pytest_iecbat.units import Band, hours, minutes, show_duration

DWELL_S = minutes(5)
"""After a ramp the air must stay in the band this long, so that an overshoot falls within this step."""
_GRACE_S = hours(2)
"""The chamber may take twice its declared ramp time plus this time to reach the band."""


@dataclass(frozen=True, kw_only=True)
class Settle(Step):
    """Brings the ambient temperature into `target`, within `within_s` seconds if that is given.

    In the result's values, `granted_s` is when the chamber was set for this sample, and `in_band_s`
    is when the air entered the band.
    """

    kind = "settle"
    target: Annotated[Band, stored_as("target")]
    within_s: Annotated[float | None, stored_as("within_s", absent=None)] = None

    @property
    def new_band(self) -> Band:
        return self.target

    def title(self) -> str:
        within = f" within {show_duration(self.within_s)}" if self.within_s else ""
        return f"Bring the ambient temperature to {self.target}{within}"

    def demand(self, sample: Sample) -> Demand:
        return Demand(ramp_within_s=self.within_s)

    def refusal(self, sample: Sample) -> str | None:
        limit_c = self.limits(sample).max_temperature_c
        if self.target.centre_c >= limit_c:
            return f"{self.target} reaches the product's max_temperature_c of {limit_c:g} °C"
        return None

    def estimate(self, sample: Sample, start_s: float, cycle: int) -> StepResult:
        values = {"granted_s": start_s, "in_band_s": start_s}
        return StepResult(start_s, start_s, values=values)

    async def perform(self, io: StepIO) -> Values:
        await io.watch(io.hold(self.target))
        granted_s = io.now()
        await io.poll()
        if io.ambient_c in self.target:
            return {"granted_s": granted_s, "in_band_s": io.now()}
        distance_c = abs(io.ambient_c - self.target.centre_c)
        ramp_s = minutes(
            (100 if math.isnan(distance_c) else distance_c) / io.chamber.ramp_c_per_min
        )
        entered_s = math.inf
        while io.now() < entered_s + DWELL_S:
            await io.sleep(io.moving_poll_s)
            await io.poll()
            entered_s = min(entered_s, io.now()) if io.ambient_c in self.target else math.inf
            if entered_s == math.inf and io.now() - granted_s > 2 * ramp_s + _GRACE_S:
                raise Invalid(self._not_reached(io, io.now() - granted_s))
        return {"granted_s": granted_s, "in_band_s": entered_s}

    def _not_reached(self, io: StepIO, after_s: float) -> str:
        trouble = f": {io.chamber_error}" if io.chamber_error else ""
        after = f"after {show_duration(after_s)}"
        if math.isnan(io.ambient_c):
            return f"the chamber's temperature cannot be read {after}{trouble}"
        return f"the chamber is at {io.ambient_c:.1f} °C {after}, not at {self.target}{trouble}"

    def check_conditions(self, result: StepResult, tolerances: Tolerances) -> str | None:
        took_s = result.values["in_band_s"] - result.values["granted_s"]
        if self.within_s and took_s > self.within_s:
            return f"the change of temperature took {show_duration(took_s)}"
        return None

    def acts_at_s(self, result: StepResult) -> float:
        return float(result.values["granted_s"])

    def rests_from_s(self, result: StepResult) -> float:
        return float(result.values["in_band_s"])
