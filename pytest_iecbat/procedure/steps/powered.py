"""`Powered`, the base of charge and discharge: reading intervals, safety ceilings and resuming."""

import math
from dataclasses import dataclass
from typing import Annotated

from pytest_iecbat.drivers.base import Reading
from pytest_iecbat.errors import ChannelFailed, Interrupted, Invalid
from pytest_iecbat.evidence.outcome import StepResult, Values
from pytest_iecbat.evidence.readings import SLEW_S
from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.procedure.limits import Trip, Unreadable, reason_to_refuse_drive
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.procedure.steps.base import Demand, Step
from pytest_iecbat.procedure.steps.io import StepIO
from pytest_iecbat.stored import stored_as
from pytest_iecbat.units import hours, show_duration, show_time

_MAX_INTERRUPTIONS = 10
_MAX_INTERVAL_GROWTH = 6.0
"""The interval between readings grows by at most this factor from one reading to the next."""
_UNSEEN_CAPACITY_SHARE = 0.002
"""The share of the rated capacity that may pass without a reading when the current starts or ends."""
TIMING_S = 0.1
"""The smallest timing tolerance that a host computer can be expected to keep."""


@dataclass(frozen=True, kw_only=True)
class Powered(Step):
    """A step in which the channel drives a current until an end condition, or for `for_s` seconds."""

    drives = "source"
    passes_charge = True
    current_a: Annotated[float, stored_as("current_a")]
    """The size of the current, as a positive number. The kind of step gives the direction."""
    for_s: Annotated[float | None, stored_as("for_s", absent=None)] = None

    @property
    def signed_a(self) -> float:
        """The current with its sign: positive for a charge, negative for a discharge."""
        raise NotImplementedError

    @property
    def target_v(self) -> float:
        """The voltage at which the constant current ends."""
        raise NotImplementedError

    @property
    def has_set_duration(self) -> bool:
        return bool(self.for_s)

    @property
    def resumable(self) -> bool:
        """Whether the step may continue after an interruption. If not, an interruption makes it void."""
        return self.for_s is None

    def bound_v(self, sample: Sample) -> float:
        """Return the voltage at which the source itself limits the current."""
        return self.target_v

    def ceilings(self, sample: Sample) -> tuple[float, float]:
        """Return the time (s) and charge (Ah) beyond which an unfinished step trips the bench."""
        raise NotImplementedError

    def finished(self, reading: Reading, on_s: float) -> bool:
        """Whether the reading meets the end condition, after `on_s` seconds with the output on."""
        raise NotImplementedError

    def strides(self, sample: Sample, reading: Reading) -> tuple[float, float]:
        """Return how far the voltage (V) and the current (A) may change before the next reading."""
        raise NotImplementedError

    def demand(self, sample: Sample) -> Demand:
        return Demand(currents_a=(self.signed_a,), voltages_v=(self.target_v,))

    def refusal(self, sample: Sample) -> str | None:
        if not self.current_a > 0:
            return f"give the current as a positive number of amperes, not {self.current_a:g}"
        limits = self.limits(sample)
        return reason_to_refuse_drive(
            sample.product, limits, self.signed_a, self.target_v, self.for_s
        )

    async def perform(self, io: StepIO) -> Values:
        if io.resumed and not self.resumable:
            raise Interrupted("the run was stopped")
        for _ in range(_MAX_INTERRUPTIONS):
            reading = await io.output.ready(self.signed_a)
            if self.signed_a < 0 and self.finished(reading, 0.0):
                return {"on_s": 0.0}
            try:
                async with io.output.energised(self.signed_a, self.bound_v(io.sample)):
                    return {"on_s": await self._follow(io)}
            except Interrupted as error:
                if not self.resumable:
                    raise
                last_interruption = error
        raise broken_too_often(_MAX_INTERRUPTIONS, last_interruption)

    async def _follow(self, io: StepIO) -> float:
        """Take readings until the step ends, and return the seconds for which the output was on."""
        most_s, most_ah = self.ceilings(io.sample)
        on_at_s, charge_ah = io.now(), io.earlier_ah()
        before, before_s, wait_s = await io.output.poll(), io.last_s, io.poll_s
        reading = before
        allowed_s = hours(_UNSEEN_CAPACITY_SHARE * io.sample.rated_capacity_ah / self.current_a)
        allowed_s = max(allowed_s, SLEW_S * io.clock.speed)
        if before_s - on_at_s > allowed_s:
            self.passed_unseen(before_s - on_at_s, least_a=0.0)
        while not self.finished(reading, on_s := io.last_s - on_at_s):
            if self.for_s is not None:
                if on_s >= self.for_s:
                    break
                wait_s = min(wait_s, self.for_s - on_s)
            if on_s > most_s or charge_ah > most_ah:
                raise Trip(f"no end after {show_duration(on_s)} and {charge_ah:.3g} Ah")
            fresh_s = io.reading_changed_s
            await io.sleep(wait_s)
            reading = await io.output.poll()
            # A wait that was chosen from a fresh reading is planned, so it is not unseen time.
            unseen_s = io.last_s - fresh_s - (wait_s if fresh_s == before_s else 0.0)
            if unseen_s > allowed_s:
                self.passed_unseen(unseen_s, min(abs(before.current_a), abs(reading.current_a)))
            span_s = io.last_s - before_s
            charge_ah += abs(reading.current_a + before.current_a) * span_s / 7200
            stride_v, stride_a = self.strides(io.sample, reading)
            growth = min(
                _MAX_INTERVAL_GROWTH,
                stride_v / (abs(reading.voltage_v - before.voltage_v) or math.ulp(1)),
                stride_a / (abs(reading.current_a - before.current_a) or math.ulp(1)),
            )
            wait_s = max(io.poll_s, min(io.max_poll_s, span_s * growth))
            before, before_s = reading, io.last_s
        return on_s

    def passed_unseen(self, unseen_s: float, least_a: float) -> None:
        """Handle `unseen_s` seconds of missing or frozen readings. A subclass may raise `Interrupted`.

        `least_a` is the smaller of the currents that were read before and after that time.
        """

    def current_violation(self, result: StepResult, tolerances: Tolerances) -> str | None:
        """Describe how the constant current violated its tolerance, or return None."""
        held = result.summary.current_a
        if held is None:
            return None
        for current_a, at_s in ((held.low, held.low_at_s), (held.high, held.high_at_s)):
            if abs(error := current_a / self.current_a - 1) > tolerances.current:
                return (
                    f"the current was {current_a:.5g} A at {show_time(at_s)}, {error:+.2%} from "
                    f"{self.current_a:g} A; ±{tolerances.current:.1%} is allowed"
                )
        return None

    def timing_violation(self, result: StepResult, tolerances: Tolerances) -> str | None:
        """Describe how the duration violated the tolerance on `for_s`, or return None."""
        assert self.for_s is not None
        on_s = result.values["on_s"]
        if abs(on_s - self.for_s) > max(tolerances.time * self.for_s, TIMING_S):
            return f"it lasted {on_s:.1f} s, not {self.for_s:g} s"
        return None


def broken_too_often(times: int, last: Interrupted) -> Exception:
    """Return the error for a step that was interrupted too often. `last` is the last interruption.

    If the channel caused it, the error quarantines the channel, so that a repeat uses another
    channel.
    """
    text = f"the step was broken {times} times, the last because {last}"
    return Unreadable(text) if isinstance(last, ChannelFailed) else Invalid(text)


def broken_current(result: StepResult) -> bool:
    """Whether the current was off during the step for longer than a source needs to switch."""
    return result.summary.off_s > SLEW_S
