"""The air in a simulated chamber: a ramp to the setpoint, with a controller's small ripple."""

import math
from dataclasses import dataclass
from typing import Annotated

from pytest_iecbat.stored import stored_as

ATMOSPHERE_KPA = 101.325
_RIPPLE_C = 0.15
_RIPPLE_PERIOD_S = 7013.0


@dataclass
class ChamberAir:
    ramp_c_per_min: Annotated[float, stored_as("ramp_c_per_min")]
    from_c: Annotated[float, stored_as("from_c")] = 20.0
    since_s: Annotated[float, stored_as("since_s")] = 0.0
    setpoint_c: Annotated[float, stored_as("setpoint_c")] = 20.0
    pressure_kpa: Annotated[float, stored_as("pressure_kpa")] = ATMOSPHERE_KPA

    def set(self, setpoint_c: float, now_s: float) -> None:
        self.from_c, self.since_s, self.setpoint_c = self._mean_c(now_s), now_s, setpoint_c

    def temperature_c(self, now_s: float) -> float:
        # From the setpoint and not from the date, so that a rehearsal gives the same every day.
        phase = math.tau * (now_s - self.since_s) / _RIPPLE_PERIOD_S
        return self._mean_c(now_s) + _RIPPLE_C * math.sin(phase)

    def _mean_c(self, now_s: float) -> float:
        reach_c = self.ramp_c_per_min * (now_s - self.since_s) / 60
        return self.from_c + max(-reach_c, min(reach_c, self.setpoint_c - self.from_c))
