"""The pulses step: discharge pulses with no pause between them, with fast readings of the voltage."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import SkipValidation

from pytest_iecbat.errors import Interrupted
from pytest_iecbat.evidence.outcome import StepResult, Values
from pytest_iecbat.evidence.readings import Basis, Rows
from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.procedure.limits import Overheated, Trip, floor_v, reason_to_refuse_drive
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.procedure.steps.base import Demand, Step
from pytest_iecbat.procedure.steps.io import StepIO
from pytest_iecbat.procedure.steps.powered import TIMING_S
from pytest_iecbat.stored import from_stored, stored_as, to_stored

POLL_S = 0.05
RISE_S = 0.25
"""The time that the source and the sample's double layer may take to settle after a change of current."""
_ABOVE_LIMIT = 1.02
"""A proving pulse may pull the voltage down to this multiple of the product's lowest voltage."""
_NO_CURRENT_SHARE = 0.05
"""Below this share of the set current, no current is considered to flow."""


@dataclass(frozen=True)
class Pulse:
    """The measured values of one pulse. Currents are positive.

    `current_a`, `voltage_v` and `duration_s` are taken at the pulse's last reading.
    """

    current_a: Annotated[SkipValidation[float], stored_as("current_a")]
    voltage_v: Annotated[SkipValidation[float], stored_as("voltage_v")]
    duration_s: Annotated[float, stored_as("duration_s")]
    lowest_a: Annotated[SkipValidation[float], stored_as("lowest_a")]
    highest_a: Annotated[SkipValidation[float], stored_as("highest_a")]
    """`lowest_a` and `highest_a` are the extremes of the current after the rise time."""
    kink_v: Annotated[SkipValidation[float], stored_as("kink_v")] = 0.0
    """The largest distance of a voltage after the rise time from the line through its neighbours."""
    gap_s: Annotated[float, stored_as("gap_s")] = 0.0
    """The longest time without a reading."""


def split_pulses(rows: Rows, edges_s: Sequence[float]) -> list[Pulse]:
    """Return the pulses between the successive times in `edges_s`, except those with no reading."""
    rows = rows[~np.isnan(rows["voltage_v"])]
    found = (
        (rows[(rows["time_s"] > start_s) & (rows["time_s"] <= end_s)], start_s)
        for start_s, end_s in pairwise(edges_s)
    )
    return [_pulse(inside, start_s) for inside, start_s in found if len(inside)]


def pulse_values(rows: Rows, edges_s: list[float]) -> Values:
    """Return the `values` of a pulses step, from its readings and the times of its edges."""
    return {"edges_s": edges_s, "pulses": [to_stored(each) for each in split_pulses(rows, edges_s)]}


def pulses_in(result: StepResult) -> list[Pulse]:
    """Return the pulses in a step's result. Each figure keeps the uncertainty that it has there."""
    return [from_stored(Pulse, each) for each in result.values.get("pulses", ())]


def _pulse(rows: Rows, start_s: float) -> Pulse:
    times = rows["time_s"] - start_s
    gap_s = np.diff(times, prepend=0.0).max()
    risen = times >= min(RISE_S, times[-1])
    times, volts, amps = times[risen], rows["voltage_v"][risen], -rows["current_a"][risen]
    share = (times[1:-1] - times[:-2]) / np.maximum(times[2:] - times[:-2], math.ulp(1))
    line_v = volts[:-2] + share * (volts[2:] - volts[:-2])
    kink_v = np.abs(volts[1:-1] - line_v).max(initial=0.0)
    figures = amps[-1], volts[-1], times[-1], amps.min(), amps.max(), kink_v, gap_s
    return Pulse(*map(float, figures))


@dataclass(frozen=True, kw_only=True)
class Pulses(Step):
    """Discharges at each of `levels` in turn. An interruption makes the step void."""

    kind = "pulses"
    drives = "source"
    own_plot = "Pulses"
    reads_working_points = True
    levels: Annotated[tuple[tuple[float, float], ...], stored_as("levels")]
    """The current (A, positive) and the duration (s) of each pulse."""

    def title(self) -> str:
        levels = (f"{amps:g} A for {seconds:g} s" for amps, seconds in self.levels)
        return f"Discharge at {', then '.join(levels)}"

    def demand(self, sample: Sample) -> Demand:
        currents_a = tuple(-amps for amps, _ in self.levels)
        return Demand(currents_a=currents_a, voltages_v=(sample.product.nominal_voltage_v,))

    def refusal(self, sample: Sample) -> str | None:
        if not self.levels or not all(amps > 0 and seconds > 0 for amps, seconds in self.levels):
            return "give each pulse a positive current and duration"
        peak_a, total_s = max(a for a, _ in self.levels), sum(s for _, s in self.levels)
        limits = self.limits(sample)
        return reason_to_refuse_drive(
            sample.product, limits, -peak_a, sample.end_voltage_v, total_s
        )

    def basis(self, gap_s: float) -> Basis:
        return Basis(gap_s, -self.levels[0][0])

    def estimate(self, sample: Sample, start_s: float, cycle: int) -> StepResult:
        volts = sample.product.nominal_voltage_v
        pulses = [
            to_stored(Pulse(amps, volts, seconds, amps, amps)) for amps, seconds in self.levels
        ]
        end_s = start_s + sum(seconds for _, seconds in self.levels)
        return StepResult(start_s, end_s, values={"pulses": pulses})

    async def perform(self, io: StepIO) -> Values:
        edges_s: list[float] = []
        await self._drive(io, edges_s)
        return _values(io, edges_s)

    def facts(self, result: StepResult) -> Iterator[tuple[str, str]]:
        for number, pulse in enumerate(pulses_in(result), 1):
            text = f"{pulse.voltage_v:.5g} V at {pulse.current_a:.5g} A, {pulse.duration_s:.3f} s"
            yield f"Pulse {number}", text

    def from_readings(self, result: StepResult, readings: Iterable[Rows]) -> Values:
        if "edges_s" not in result.values or not result.summary.count:
            return {}
        return pulse_values(np.concatenate(list(readings)), result.values["edges_s"])

    def _lowest_v(self, sample: Sample) -> float:
        return sample.end_voltage_v

    async def _drive(self, io: StepIO, edges_s: list[float]) -> None:
        """Drive the pulses. Add to `edges_s` each time at which the instrument confirms a new current."""
        if io.resumed:
            raise Interrupted("the run was stopped")
        first_a, peak_a = -self.levels[0][0], max(amps for amps, _ in self.levels)
        bound_v = floor_v(self._lowest_v(io.sample), self.limits(io.sample))
        await io.output.ready(first_a)
        async with io.output.energised(first_a, bound_v, peak_a):
            for amps, seconds in self.levels:
                if edges_s:
                    await io.output.set_current(-amps)
                edges_s.append(io.now())
                await _read_until(io, edges_s[-1] + seconds)

    def check_conditions(self, result: StepResult, tolerances: Tolerances) -> str | None:
        pulses = pulses_in(result)
        if len(pulses) != len(self.levels):
            return "a pulse has no reading"
        spans_s = np.diff(result.values["edges_s"])
        for pulse, span_s, (amps, seconds) in zip(pulses, spans_s, self.levels, strict=True):
            for current_a in (pulse.lowest_a, pulse.highest_a):
                if abs(current_a / amps - 1) > tolerances.current:
                    return (
                        f"the pulse of {amps:g} A was at {current_a:.5g} A, "
                        f"and ended at {pulse.voltage_v:.4g} V"
                    )
            for verb, time_s in (("was read after", pulse.duration_s), ("lasted", span_s)):
                if abs(time_s - seconds) > TIMING_S:
                    return f"the pulse of {seconds:g} s {verb} {time_s:.3f} s; ±{TIMING_S} s is allowed"
        return None


@dataclass(frozen=True, kw_only=True)
class ProvingPulse(Pulses):
    """A pulse that the sample may not survive. If the sample goes open circuit, that is the result.

    The output is switched off at that reading, as for any trip. The sample then shows no voltage,
    so any later step on the sample trips.
    """

    async def perform(self, io: StepIO) -> Values:
        edges_s: list[float] = []
        try:
            await self._drive(io, edges_s)
        except (Trip, Interrupted) as error:
            if isinstance(error, Overheated) or not (edges_s and self._opened(io)):
                raise
            return {**_values(io, edges_s), "opened": True}
        return _values(io, edges_s)

    def _lowest_v(self, sample: Sample) -> float:
        """The voltage may fall below the end voltage, to just above the product's limit."""
        return min(sample.end_voltage_v, _ABOVE_LIMIT * self.limits(sample).min_voltage_v)

    def _opened(self, io: StepIO) -> bool:
        """Whether the last reading shows an open circuit, and the output is confirmed off."""
        voltage_v, current_a = io.rows()[-1].item()[1:3]
        dead = voltage_v < self.limits(io.sample).min_voltage_v
        off = not io.output.may_be_on
        return bool(dead and abs(current_a) < _NO_CURRENT_SHARE * self.levels[0][0] and off)

    def check_conditions(self, result: StepResult, tolerances: Tolerances) -> str | None:
        return None if result.values.get("opened") else super().check_conditions(result, tolerances)


async def _read_until(io: StepIO, end_s: float) -> None:
    """Take readings at even intervals until `end_s`.

    Each reading is requested early by the time that the previous reading took to arrive.
    """
    lag_s = 0.0
    while True:
        left_s = max(0.0, end_s - lag_s - io.now())
        polls = max(1, round(left_s / POLL_S))
        await io.clock.sleep(left_s / polls)
        asked_s = io.now()
        await io.output.poll()
        if polls == 1 or io.last_s >= end_s:
            return
        lag_s = min(io.last_s - asked_s, POLL_S)


def _values(io: StepIO, edges_s: list[float]) -> Values:
    return pulse_values(io.rows(), [*edges_s, io.now()])
