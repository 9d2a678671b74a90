"""The forced step: an overcharge or a forced discharge, from a source far beyond the product's limits."""

import math
from dataclasses import dataclass
from typing import Annotated

from pytest_iecbat.config.product import Limits
from pytest_iecbat.drivers.base import Reading
from pytest_iecbat.errors import Interrupted, Invalid
from pytest_iecbat.evidence.outcome import StepResult, Values
from pytest_iecbat.evidence.readings import SLEW_S, Basis
from pytest_iecbat.procedure.answers import Field
from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.procedure.limits import reason_to_refuse_drive
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.procedure.steps.base import Demand
from pytest_iecbat.procedure.steps.exposed import Exposed, instruct, let_run, reported
from pytest_iecbat.procedure.steps.io import StepIO
from pytest_iecbat.stored import stored_as
from pytest_iecbat.units import show_duration

_TOLERANCE = 0.01
"""The share by which current and voltage may be off.

The source is set beyond `source_v` by this share, so that the full voltage is certain to be
reached.
"""
_TRIP_MARGIN = 1.1
"""The bench trips at this multiple of `source_v`."""
_REVERSAL = "reversal"
"""The `fit_for` entry of a chamber whose channels can drive a cell below 0 V."""


@dataclass(frozen=True, kw_only=True)
class Forced(Exposed):
    """Forces `current_a` for `for_s` seconds. If the channel cannot do it, the operator does."""

    kind = "forced"
    drives = "source"
    own_plot = "While forced"
    renews = False
    current_a: Annotated[float, stored_as("current_a")]
    """Positive for an overcharge, and negative for a forced discharge."""
    source_v: Annotated[float, stored_as("source_v")]
    """The voltage that the source must be able to reach.

    Negative for a supply in series with a discharge.
    """
    for_s: Annotated[float, stored_as("for_s")]

    def title(self) -> str:
        time = show_duration(self.for_s)
        if self.current_a > 0:
            return (
                f"Overcharge at {self.current_a:g} A from at least {self.source_v:g} V, for {time}"
            )
        return f"Force a discharge at {-self.current_a:g} A from {-self.source_v:g} V, for {time}"

    @property
    def has_set_duration(self) -> bool:
        return True

    @property
    def _set_v(self) -> float:
        return (1 + _TOLERANCE) * self.source_v

    def limits(self, sample: Sample) -> Limits:
        limits, trip_v = super().limits(sample), _TRIP_MARGIN * self.source_v
        if self.current_a > 0:
            own = {"min_voltage_v": 0.0, "max_voltage_v": trip_v}
            return limits.model_copy(update={**own, "max_charge_current_a": self.current_a})
        own = {"min_voltage_v": trip_v, "max_voltage_v": sample.product.limits.max_voltage_v}
        return limits.model_copy(update=own)

    def refusal(self, sample: Sample) -> str | None:
        return reason_to_refuse_drive(
            sample.product, self.limits(sample), self.current_a, self._set_v, None
        )

    def demand(self, sample: Sample) -> Demand:
        return Demand(
            currents_a=(self.current_a,),
            voltages_v=(abs(self._set_v),),
            features=frozenset({*self.fit_for, *([_REVERSAL] if self.current_a < 0 else [])}),
            fallback=self.by_hand(),
        )

    def basis(self, gap_s: float) -> Basis:
        return Basis(gap_s, self.current_a)

    def estimate(self, sample: Sample, start_s: float, cycle: int) -> StepResult:
        values = {"current_a": abs(self.current_a), "on_min": self.for_s / 60}
        return StepResult(start_s, start_s + self.for_s, values=values)

    async def perform(self, io: StepIO) -> Values:
        if not self._channel_is_suitable(io):
            return await self._by_operator(io)
        if io.resumed:
            raise Interrupted("the run was stopped")
        before_v = (await io.output.ready(self.current_a)).voltage_v
        # Check first: later, an open lead looks the same as a battery whose protection blocks the
        # current.
        if self.current_a > 0 and before_v < io.sample.end_voltage_v:
            raise Invalid(f"the channel reads only {before_v:.4g} V. Check its leads")
        async with io.output.energised(self.current_a, self._set_v):
            return await self._follow(io)

    def _channel_is_suitable(self, io: StepIO) -> bool:
        if not (channel := io.channel):
            return False
        instrument = io.instrument_at(channel)
        for quantity, value in (("current_a", self.current_a), ("voltage_v", self._set_v)):
            if (instrument.error_at(quantity, value) or math.inf) > _TOLERANCE * abs(value):
                return False
        return self.current_a > 0 or _REVERSAL in io.chamber.fit_for

    async def _follow(self, io: StepIO) -> Values:
        on_at_s = kept_s = io.now()
        first_a, lapsed = None, False
        while True:
            reading = await io.output.poll()
            on_s = io.last_s - on_at_s
            if self._forcing(reading, may_block=self.current_a > 0 or first_a is not None):
                first_a = abs(reading.current_a) if first_a is None else first_a
                kept_s, lapsed = io.last_s, False
                if on_s >= self.for_s:
                    return {"current_a": first_a, "on_min": on_s / 60}
            elif not lapsed:
                kept_s, lapsed = io.last_s, True
            elif io.last_s - kept_s > SLEW_S:
                raise Invalid(
                    f"the source gave {abs(reading.current_a):.4g} A at {reading.voltage_v:.4g} V, "
                    "which is not what the test asks. Check it and its leads"
                )
            wait_s = max(io.poll_s, min(io.moving_poll_s, on_s / 10))
            await io.sleep(io.poll_s if lapsed else min(wait_s, self.for_s - on_s + 0.001))

    def _forcing(self, reading: Reading, may_block: bool) -> bool:
        """Whether the set current flows, or the sample blocks it at the source's full voltage.

        Blocking counts only with `may_block`, because a forced discharge must begin at its set
        current.
        """
        share = reading.current_a / self.current_a
        blocked = may_block and share < 1 and reading.voltage_v / self.source_v >= 1
        return blocked or abs(share - 1) <= _TOLERANCE

    async def _by_operator(self, io: StepIO) -> Values:
        amps, volts, on_min = abs(self.current_a), abs(self.source_v), self.for_s / 60
        if self.current_a > 0:
            action, how = "overcharge", f"to a supply set to {amps:g} A and at least {volts:g} V"
        else:
            action = _REVERSAL
            how = f"in series with a {volts:g} V supply and a resistor that starts it at {amps:g} A"
        time = show_duration(self.for_s)
        await instruct(io, action, f"Connect the sample {how}. Switch on, for {time}.")
        await let_run(io, self.for_s)
        current = "Current set" if self.current_a > 0 else "Current that flowed"
        answer = await instruct(
            io,
            "",
            "The time is up. Switch off, and disconnect the sample.",
            Field("current_a", f"{current} at the start", float, "A", 0, about=amps),
            Field("supply_v", "Voltage of the supply", float, "V", 0, about=volts),
            Field("on_min", "Time switched on", float, "min", 0, about=on_min),
            Field.instrument(label="Supply and meter"),
        )
        return reported(answer)

    def check_conditions(self, result: StepResult, tolerances: Tolerances) -> str | None:
        values = result.values
        if values["on_min"] < self.for_s / 60:
            return f"it lasted {values['on_min']:g} min"
        if "supply_v" not in values:
            return None
        if round(abs(values["current_a"] / abs(self.current_a) - 1), 9) > tolerances.current:
            return f"the current was {values['current_a']:g} A"
        off = round(values["supply_v"] / abs(self.source_v) - 1, 9)
        if off < 0 if self.current_a > 0 else abs(off) > tolerances.voltage:
            return f"the supply gave {values['supply_v']:g} V"
        return None
