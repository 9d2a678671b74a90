"""The vacuum step: storage at low pressure.

The operator pumps the chamber down and vents it. An attached gauge or the operator reads the
pressure.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Annotated

from pytest_iecbat.config.station import Port
from pytest_iecbat.errors import InstrumentError, Invalid
from pytest_iecbat.evidence.outcome import StepResult, Values
from pytest_iecbat.procedure.answers import Field
from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.procedure.steps.base import SERIOUS_GAP_S, Demand
from pytest_iecbat.procedure.steps.exposed import Exposed, instruct, let_run, reported
from pytest_iecbat.procedure.steps.io import StepIO
from pytest_iecbat.stored import stored_as
from pytest_iecbat.units import hours, minutes, show_duration, show_numbers, show_time

_PUMP_DOWN_S = hours(2)
"""The longest wait for the gauge to show the required pressure."""
_TRACE_S = minutes(2)
"""The stored pressure trace keeps the highest reading of each interval of this length."""


@dataclass
class _SharedVacuum:
    """The samples under one vacuum. The chamber is vented when the last sample's time is complete."""

    timing: set[str] = field(default_factory=set)
    """The samples whose time is not yet complete."""
    served: set[str] = field(default_factory=set)
    """The samples whose time is complete, and which wait for the chamber to be vented."""


@dataclass(frozen=True, kw_only=True)
class Vacuum(Exposed):
    """Stores the sample at an absolute pressure of `at_most_kpa` or less, for `at_least_s` seconds."""

    kind = "vacuum"
    at_most_kpa: Annotated[float, stored_as("at_most_kpa")]
    at_least_s: Annotated[float, stored_as("at_least_s")]

    def title(self) -> str:
        return f"Store at {self.at_most_kpa:g} kPa or less for {show_duration(self.at_least_s)}"

    def demand(self, sample: Sample) -> Demand:
        features = frozenset({*self.fit_for, "gauge"})
        return Demand(features=features, operator=True, fallback=self.by_hand())

    def estimate(self, sample: Sample, start_s: float, cycle: int) -> StepResult:
        values = {"highest_kpa": self.at_most_kpa, "held_h": self.at_least_s / 3600}
        return StepResult(start_s, start_s + self.at_least_s, values=values)

    async def perform(self, io: StepIO) -> Values:
        gauge = io.chamber.attached.get("gauge")
        batch, sample = io.shared_in_chamber(_SharedVacuum), io.sample.id
        await _until(io, lambda: not batch.served)
        batch.timing.add(sample)
        try:
            text = f"Close the chamber, and pump it down to {self.at_most_kpa:g} kPa or less."
            await instruct(io, "vacuum", text)
            if gauge:
                values = await self._follow(io, gauge)
            else:
                await let_run(io, self.at_least_s)
            batch.timing.remove(sample)
            batch.served.add(sample)
            await _until(io, lambda: not batch.timing)
            fields = () if gauge else self._operator_fields()
            answer = await instruct(io, "vent", "The time is up. Vent the chamber.", *fields)
            return values if gauge else reported(answer)
        finally:
            batch.timing.discard(sample)
            batch.served.discard(sample)

    def _operator_fields(self) -> tuple[Field, ...]:
        kpa, held_h = self.at_most_kpa, self.at_least_s / 3600
        return (
            Field(
                "highest_kpa", "Highest absolute pressure", float, "kPa", 0, 110, kpa, shared=True
            ),
            Field(
                "held_h", "Time at that pressure or less", float, "h", 0, None, held_h, shared=True
            ),
            Field.instrument(label="Gauge"),
        )

    async def _follow(self, io: StepIO, gauge: Port) -> Values:
        """Read the gauge until the time is complete, and return the step's values.

        The time counts from this run's first reading at the required pressure, because the pressure
        before that reading is not known.
        """
        last_low_s, from_s = io.now(), math.inf
        trace: dict[float, float] = {}
        while True:
            await io.poll()
            kpa, now_s = math.nan, io.now()
            with suppress(InstrumentError):
                kpa = await io.read_meter(gauge, "pressure_kpa")
            if kpa <= self.at_most_kpa:
                last_low_s, from_s = now_s, min(from_s, now_s)
                slot_s = (now_s - from_s) // _TRACE_S * _TRACE_S
                trace[slot_s] = max(kpa, trace.get(slot_s, 0.0))
                if now_s - from_s >= self.at_least_s:
                    held = {"highest_kpa": max(trace.values()), "held_h": (now_s - from_s) / 3600}
                    return {**held, "instrument": gauge.instrument, "trace": list(trace.items())}
            elif trace and not math.isnan(kpa):
                shown = show_numbers(kpa, self.at_most_kpa)[0]
                raise Invalid(f"the pressure rose to {shown} kPa at {show_time(now_s)}")
            elif now_s - last_low_s > (SERIOUS_GAP_S if trace else _PUMP_DOWN_S):
                state = "gives no reading" if math.isnan(kpa) else f"reads {kpa:g} kPa"
                raise Invalid(f"after {show_duration(now_s - last_low_s)} the gauge still {state}")
            await io.sleep(io.moving_poll_s)

    def check_conditions(self, result: StepResult, tolerances: Tolerances) -> str | None:
        highest_kpa, held_h = result.values["highest_kpa"], result.values["held_h"]
        if highest_kpa > self.at_most_kpa:
            return f"the pressure rose to {show_numbers(highest_kpa, self.at_most_kpa)[0]} kPa"
        if held_h < self.at_least_s / 3600:
            return f"the pressure was held for {held_h:g} h"
        return None


async def _until(io: StepIO, met: Callable[[], bool]) -> None:
    while not met():
        await io.sleep(io.moving_poll_s)
        await io.poll()
