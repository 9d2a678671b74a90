"""Discharge pulses, one straight after another, with the voltage read fast."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

from pytest_iecbat.bench.case import Sample, Tolerances
from pytest_iecbat.bench.safety import floor_v, refuse_drive
from pytest_iecbat.bench.steps.base import Demand, Step, StepResult, Values
from pytest_iecbat.bench.steps.powered import TIMING_S
from pytest_iecbat.errors import Interrupted
from pytest_iecbat.evidence.readings import Basis, Rows

if TYPE_CHECKING:
    from pytest_iecbat.bench.live import Live

POLL_S = 0.05


@dataclass(frozen=True)
class Pulse:
    """A pulse as it was achieved: the values of its last reading, and that reading's time."""

    current_a: float
    voltage_v: float
    duration_s: float


def split_pulses(rows: Rows, edges_s: Sequence[float]) -> list[Pulse]:
    """The pulses between successive edges. One with no reading is left out."""
    pulses = []
    for start_s, end_s in pairwise(edges_s):
        inside = rows[(rows["time_s"] > start_s) & (rows["time_s"] <= end_s)]
        if len(inside):
            time_s, voltage_v, current_a = inside[-1].item()[:3]
            pulses.append(Pulse(-current_a, voltage_v, time_s - start_s))
    return pulses


@dataclass(frozen=True, kw_only=True)
class Pulses(Step):
    kind = "pulses"
    levels: tuple[tuple[float, float], ...]
    """The current (A) and duration (s) of each."""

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
        return refuse_drive(sample.product, limits, -peak_a, sample.end_voltage_v, total_s)

    def basis(self, gap_s: float) -> Basis:
        return Basis(gap_s, -self.levels[0][0])

    def guess(self, sample: Sample, start_s: float, cycle: int) -> StepResult:
        nominal_v = sample.product.nominal_voltage_v
        pulses = [vars(Pulse(amps, nominal_v, seconds)) for amps, seconds in self.levels]
        end_s = start_s + sum(seconds for _, seconds in self.levels)
        return StepResult(start_s, end_s, values={"pulses": pulses})

    async def perform(self, live: "Live") -> Values:
        if live.resumed:
            raise Interrupted("the run was stopped")
        first_a, peak_a = -self.levels[0][0], max(amps for amps, _ in self.levels)
        bound_v = floor_v(live.sample.end_voltage_v, self.limits(live.sample))
        await live.ready(first_a)
        edges_s: list[float] = []
        async with live.energised(first_a, bound_v, peak_a):
            for amps, seconds in self.levels:
                if edges_s:
                    await live.set_current(-amps)
                edges_s.append(live.now())
                while (left_s := edges_s[-1] + seconds - live.now()) > 0:
                    await live.clock.sleep(min(left_s, POLL_S))
                    await live.poll_output()
            edges_s.append(live.now())
        pulses = [vars(pulse) for pulse in split_pulses(live.rows(), edges_s)]
        return {"edges_s": edges_s, "pulses": pulses}

    def miss(self, result: StepResult, tolerances: Tolerances) -> str | None:
        pulses = [Pulse(**each) for each in result.values["pulses"]]
        if len(pulses) != len(self.levels):
            return "a pulse has no reading"
        for pulse, (amps, seconds) in zip(pulses, self.levels, strict=True):
            if abs(pulse.current_a / amps - 1) > tolerances.current:
                return f"the pulse of {amps:g} A ended at {pulse.current_a:.5g} A"
            if abs(pulse.duration_s - seconds) > TIMING_S:
                return f"the pulse of {seconds:g} s was read after {pulse.duration_s:.3f} s"
        return None
