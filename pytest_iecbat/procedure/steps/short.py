"""An external short circuit, held until some time after the case has cooled again."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated

from pytest_iecbat.config.station import Port
from pytest_iecbat.errors import Interrupted, Invalid, LinkError
from pytest_iecbat.evidence.outcome import StepResult, Values
from pytest_iecbat.procedure.answers import Field
from pytest_iecbat.procedure.case import Sample, Tolerances
from pytest_iecbat.procedure.limits import Trip
from pytest_iecbat.procedure.steps.base import Demand
from pytest_iecbat.procedure.steps.exposed import Exposed, instruct, let_run, reported
from pytest_iecbat.stored import NOT_STORED, stored_as
from pytest_iecbat.units import Band, hours, minutes, show_duration

if TYPE_CHECKING:
    from pytest_iecbat.runtime.step_io import Live

_STABLE_S = minutes(15)
_CEILING_S = hours(48)
_LEAST_SAG = 0.01
"""A voltage that never falls by this share was never short-circuited."""
_FLAT_V = 0.1


@dataclass(frozen=True, kw_only=True)
class Short(Exposed):
    kind = "short"
    drives = "relay"
    renews = False
    case: Annotated[Band, stored_as("case")]
    hold_s: Annotated[float, stored_as("hold_s")]
    or_halved: Annotated[bool, stored_as("or_halved", absent=False)] = False
    """The hold may also count from when the rise in temperature has halved."""
    least_v: Annotated[float, NOT_STORED] = field(default=0.0, compare=False)
    """A channel that reads less beforehand is not connected to the sample."""

    def title(self) -> str:
        return f"Short-circuit at a case temperature of {self.case}, {self._end()}"

    def _end(self) -> str:
        halved = ", or its rise has halved" if self.or_halved else ""
        return f"until {show_duration(self.hold_s)} after the case is back there{halved}"

    def demand(self, sample: Sample) -> Demand:
        return Demand(features=frozenset({*self.fit_for, "short"}), fallback=self.by_hand())

    def guess(self, sample: Sample, start_s: float, cycle: int) -> StepResult:
        values = {"start_c": self.case.centre_c, "held_min": self.hold_s / 60}
        return StepResult(start_s, start_s + hours(1) + self.hold_s, values=values)

    async def perform(self, live: "Live") -> Values:
        channel = live.site.channel if live.site else None
        if not (channel and (relay := channel.attached.get("short"))):
            return await self._by_operator(live)
        if live.resumed:
            raise Interrupted("the run was stopped")
        before_v, start_c = await self._stabilise(live)
        if before_v < self.least_v - _FLAT_V:
            raise Invalid(f"the channel reads only {before_v:.4g} V. Check its leads")
        async with live.shorted(relay):
            values = await self._follow(live, relay, start_c)
        if before_v > _FLAT_V and values["lowest_v"] > (1 - _LEAST_SAG) * before_v:
            raise Invalid(f"the voltage stayed at {before_v:.4g} V. Check the relay's wiring")
        return {"start_c": start_c, **values, "instrument": relay.instrument}

    async def _stabilise(self, live: "Live") -> tuple[float, float]:
        began_s, entered_s = live.now(), math.inf
        while True:
            volts, case_c = await _read(live)
            entered_s = min(entered_s, live.now()) if case_c in self.case else math.inf
            if live.now() - entered_s >= _STABLE_S:
                return volts, case_c
            if live.now() - began_s > _CEILING_S:
                raise Invalid(f"the case stays at {case_c:.1f} °C, not at {self.case}")
            await live.sleep(live.moving_poll_s)

    async def _follow(self, live: "Live", relay: Port, start_c: float) -> Values:
        closed_s, back_s, peak_c, lowest_v = live.now(), math.inf, start_c, math.inf
        heard_s = closed_s
        while True:
            volts, case_c = await _read(live)
            live.check_air_is_read()
            try:
                if not await live.bench.rack.call(relay, "closed"):
                    raise Interrupted(
                        f"the relay opened by itself: {live.bench.rack.name_of(relay)}"
                    )
                heard_s = live.now()
            except LinkError as error:
                if live.now() - heard_s > live.gap_s:
                    raise Interrupted(f"the relay board did not answer: {error}") from None
            peak_c, lowest_v, on_s = (
                max(peak_c, case_c),
                min(lowest_v, volts),
                live.now() - closed_s,
            )
            halved_c = (start_c + peak_c) / 2 if self.or_halved else -math.inf
            cooled = case_c <= max(self.case.high_c, halved_c)
            back_s = min(back_s, live.now()) if cooled else math.inf
            if heard_s - back_s >= self.hold_s:
                return {"on_s": on_s, "held_min": (live.now() - back_s) / 60, "lowest_v": lowest_v}
            if on_s > _CEILING_S:
                raise Trip(f"the case is still at {case_c:.1f} °C after {show_duration(on_s)}")
            await live.sleep(max(live.poll_s, min(live.moving_poll_s, on_s / 10)))

    async def _by_operator(self, live: "Live") -> Values:
        start = f"When the case is stable at {self.case}, short-circuit the sample."
        await instruct(live, "short", f"{start} Log its case temperature until the test is over.")
        await let_run(live, self.hold_s)
        answer = await instruct(
            live,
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

    def miss(self, result: StepResult, tolerances: Tolerances) -> str | None:
        start_c, held_min = result.values["start_c"], result.values["held_min"]
        if start_c not in self.case:
            return f"the case was at {start_c:g} °C when the short circuit began"
        if held_min < self.hold_s / 60:
            return f"it was held for {held_min:g} min after the case had cooled"
        return None


async def _read(live: "Live") -> tuple[float, float]:
    """Voltage and case temperature."""
    asked_s = live.now()
    while (reading := await live.poll()) is None:
        if live.now() - asked_s > live.moving_poll_s:
            raise Interrupted(f"the channel did not answer: {live.channel_error}")
        await live.clock.sleep(live.poll_s / 4)
    if reading.surface_c is None:
        raise Invalid("the channel has no case temperature. Attach a `thermometer` to it")
    return reading.voltage_v, reading.surface_c
