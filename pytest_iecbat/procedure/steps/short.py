"""The short step: an external short circuit, held until some time after the case has cooled again."""

import math
from dataclasses import dataclass, field
from typing import Annotated

from pytest_iecbat.config.station import Port
from pytest_iecbat.errors import Interrupted, Invalid, LinkError
from pytest_iecbat.evidence.outcome import StepResult, Values
from pytest_iecbat.procedure.answers import Field
from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.procedure.limits import Trip
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.procedure.steps.base import Demand
from pytest_iecbat.procedure.steps.exposed import Exposed, instruct, let_run, reported
from pytest_iecbat.procedure.steps.io import StepIO
from pytest_iecbat.stored import NOT_STORED, stored_as
from pytest_iecbat.units import Band, hours, minutes, show_duration

_STABLE_S = minutes(15)
"""The case temperature must stay in its band for this long before the short circuit begins."""
_CEILING_S = hours(48)
"""The longest wait for a stable case temperature, and also the longest short circuit."""
_LEAST_SAG = 0.01
"""If the voltage never falls by this share, the sample was not short-circuited."""
_FLAT_V = 0.1
"""Up to this voltage a sample counts as empty. Also the margin allowed below `Short.least_v`."""


@dataclass(frozen=True, kw_only=True)
class Short(Exposed):
    """Short-circuits the sample with the channel's relay or, if there is none, by the operator's hand."""

    kind = "short"
    drives = "relay"
    renews = False
    case: Annotated[Band, stored_as("case")]
    """The band for the case temperature at the start. The case must cool back to this band."""
    hold_s: Annotated[float, stored_as("hold_s")]
    """How long the short circuit continues after the case has cooled."""
    or_halved: Annotated[bool, stored_as("or_halved", absent=False)] = False
    """Whether `hold_s` may also count from when the rise in temperature has halved."""
    least_v: Annotated[float, NOT_STORED] = field(default=0.0, compare=False)
    """A channel that reads less than this before the short circuit is not connected to the sample."""

    def title(self) -> str:
        return f"Short-circuit at a case temperature of {self.case}, {self._end()}"

    def _end(self) -> str:
        halved = ", or its rise has halved" if self.or_halved else ""
        return f"until {show_duration(self.hold_s)} after the case is back there{halved}"

    def demand(self, sample: Sample) -> Demand:
        return Demand(features=frozenset({*self.fit_for, "short"}), fallback=self.by_hand())

    def estimate(self, sample: Sample, start_s: float, cycle: int) -> StepResult:
        values = {"start_c": self.case.centre_c, "held_min": self.hold_s / 60}
        return StepResult(start_s, start_s + hours(1) + self.hold_s, values=values)

    async def perform(self, io: StepIO) -> Values:
        channel = io.channel
        if not (channel and (relay := channel.attached.get("short"))):
            return await self._by_operator(io)
        if io.resumed:
            raise Interrupted("the run was stopped")
        before_v, start_c = await self._stabilise(io)
        if before_v < self.least_v - _FLAT_V:
            raise Invalid(f"the channel reads only {before_v:.4g} V. Check its leads")
        async with io.output.shorted(relay):
            values = await self._follow(io, relay, start_c)
        if before_v > _FLAT_V and values["lowest_v"] > (1 - _LEAST_SAG) * before_v:
            raise Invalid(f"the voltage stayed at {before_v:.4g} V. Check the relay's wiring")
        return {"start_c": start_c, **values, "instrument": relay.instrument}

    async def _stabilise(self, io: StepIO) -> tuple[float, float]:
        """Wait for a stable case temperature, and return the voltage and that temperature."""
        began_s, entered_s = io.now(), math.inf
        while True:
            volts, case_c = await _read(io)
            entered_s = min(entered_s, io.now()) if case_c in self.case else math.inf
            if io.now() - entered_s >= _STABLE_S:
                return volts, case_c
            if io.now() - began_s > _CEILING_S:
                raise Invalid(f"the case stays at {case_c:.1f} °C, not at {self.case}")
            await io.sleep(io.moving_poll_s)

    async def _follow(self, io: StepIO, relay: Port, start_c: float) -> Values:
        closed_s, cooled_from_s, peak_c, lowest_v = io.now(), math.inf, start_c, math.inf
        relay_confirmed_s = closed_s
        while True:
            volts, case_c = await _read(io)
            io.output.check_air_is_read()
            try:
                if not await io.output.relay_is_closed(relay):
                    raise Interrupted(f"the relay opened by itself: {io.name_of(relay)}")
                relay_confirmed_s = io.now()
            except LinkError as error:
                if io.now() - relay_confirmed_s > io.gap_s:
                    raise Interrupted(f"the relay board did not answer: {error}") from None
            peak_c, lowest_v, on_s = (
                max(peak_c, case_c),
                min(lowest_v, volts),
                io.now() - closed_s,
            )
            halved_c = (start_c + peak_c) / 2 if self.or_halved else -math.inf
            cooled = case_c <= max(self.case.high_c, halved_c)
            cooled_from_s = min(cooled_from_s, io.now()) if cooled else math.inf
            if relay_confirmed_s - cooled_from_s >= self.hold_s:
                return {
                    "on_s": on_s,
                    "held_min": (io.now() - cooled_from_s) / 60,
                    "lowest_v": lowest_v,
                }
            if on_s > _CEILING_S:
                raise Trip(f"the case is still at {case_c:.1f} °C after {show_duration(on_s)}")
            await io.sleep(max(io.poll_s, min(io.moving_poll_s, on_s / 10)))

    async def _by_operator(self, io: StepIO) -> Values:
        start = f"When the case is stable at {self.case}, short-circuit the sample."
        await instruct(io, "short", f"{start} Log its case temperature until the test is over.")
        await let_run(io, self.hold_s)
        answer = await instruct(
            io,
            "",
            f"Keep the short circuit on {self._end()}. Then remove it.",
            Field(
                "start_c", "Case temperature at the start", float, "°C", about=self.case.centre_c
            ),
            Field(
                "held_min", "Time shorted after it cooled", float, "min", 0, about=self.hold_s / 60
            ),
            Field.instrument(label="Thermometer"),
        )
        return reported(answer)

    def check_conditions(self, result: StepResult, tolerances: Tolerances) -> str | None:
        start_c, held_min = result.values["start_c"], result.values["held_min"]
        if start_c not in self.case:
            return f"the case was at {start_c:g} °C when the short circuit began"
        if held_min < self.hold_s / 60:
            return f"it was held for {held_min:g} min after the case had cooled"
        return None


async def _read(io: StepIO) -> tuple[float, float]:
    """Return the voltage and the case temperature. Tries again for a while if there is no answer."""
    asked_s = io.now()
    while (reading := await io.poll()) is None:
        if io.now() - asked_s > io.moving_poll_s:
            raise Interrupted(f"the channel did not answer: {io.channel_error}")
        await io.clock.sleep(io.poll_s / 4)
    if reading.surface_c is None:
        raise Invalid("the channel has no case temperature. Attach a `thermometer` to it")
    return reading.voltage_v, reading.surface_c
