"""The hold step: keeps a charged sample at a constant voltage for months, also across restarts."""

from dataclasses import dataclass
from typing import Annotated

from pytest_iecbat.errors import Interrupted, Invalid
from pytest_iecbat.evidence.outcome import StepResult, Values
from pytest_iecbat.evidence.readings import SLEW_S, Basis, Summariser
from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.procedure.limits import Trip
from pytest_iecbat.procedure.steps.charge import Charge
from pytest_iecbat.procedure.steps.io import StepIO
from pytest_iecbat.procedure.steps.powered import broken_too_often
from pytest_iecbat.stored import stored_as
from pytest_iecbat.units import show_duration

_MAX_INTERRUPTIONS = 20
_AT_CURRENT = 0.95
"""Above this share of the set current, the source is still bringing the sample up to the voltage."""
_LEAK_IT = 0.01
"""A fully charged sample may take this current, as a multiple of It, for any length of time."""
_MOST_EXCESS = 0.5
"""The share of the rated capacity that the sample may take beyond `_LEAK_IT` before the bench trips."""


@dataclass
class _Tally:
    """The time on charge so far, and the charge that the sample took beyond its allowed leakage."""

    on_s: float
    excess_ah: float = 0.0

    def add(self, span_s: float, excess_a: float) -> None:
        """Add an interval. The excess never goes below zero, so quiet months cannot hide a late short."""
        self.on_s += span_s
        self.excess_ah = max(0.0, self.excess_ah + excess_a * span_s / 3600)


@dataclass(frozen=True, kw_only=True)
class Hold(Charge):
    """Keeps the sample on charge at `voltage_v` for a total of `for_s` seconds.

    Time that is lost to an interruption is added at the end. The interruption also shows as a gap
    in the record.
    """

    for_s: Annotated[float, stored_as("for_s")]
    tolerance: Annotated[float, stored_as("tolerance")]
    """The share by which the voltage may differ from `voltage_v`."""

    def title(self) -> str:
        return f"Keep on charge at {self.voltage_v:g} V for {show_duration(self.for_s)}"

    async def perform(self, io: StepIO) -> Values:
        # The readings cover every period on charge, so the time can be recovered after a restart.
        tally = _Tally(_watched_s(io) if io.resumed else 0.0)
        for _ in range(_MAX_INTERRUPTIONS):
            await io.output.ready(self.current_a)
            try:
                async with io.output.energised(self.current_a, self.voltage_v):
                    await self._hold_voltage(io, tally)
                return {"on_s": tally.on_s}
            except Interrupted as error:
                last_interruption = error
        raise broken_too_often(_MAX_INTERRUPTIONS, last_interruption)

    async def _hold_voltage(self, io: StepIO, tally: _Tally) -> None:
        rated_ah = io.sample.rated_capacity_ah
        await io.output.poll()
        on_at_s, wait_s = io.last_s, io.poll_s
        while (left_s := self.for_s - tally.on_s) > 0:
            before_s = io.last_s
            await io.sleep(min(wait_s, left_s + 0.001))
            voltage_v, current_a = (await io.output.poll())[:2]
            tally.add(io.last_s - before_s, current_a - _LEAK_IT * rated_ah)
            if tally.excess_ah > _MOST_EXCESS * rated_ah:
                raise Trip(f"the full sample goes on taking {current_a:.3g} A. It may have a short")
            holding = io.last_s - on_at_s > SLEW_S and current_a < _AT_CURRENT * self.current_a
            if holding and (violation := self._voltage_violation(voltage_v)):
                raise Invalid(violation)
            wait_s = min(2 * wait_s, io.max_poll_s)

    def _voltage_violation(self, voltage_v: float) -> str | None:
        if abs(error := voltage_v / self.voltage_v - 1) > self.tolerance:
            return f"the voltage was {voltage_v:.4g} V, {error:+.2%} from {self.voltage_v:g} V"
        return None

    def check_conditions(self, result: StepResult, tolerances: Tolerances) -> str | None:
        return super().check_conditions(result, tolerances) or self._voltage_violation(
            result.end_voltage_v
        )


def _watched_s(io: StepIO) -> float:
    """Return the time that the readings before a restart cover, without their gaps."""
    summary = Summariser(Basis(io.gap_s))
    for rows in io.earlier_readings():
        summary.add(rows)
    return max(0.0, io.last_s - io.start_s - summary.summary().unwatched_s)
