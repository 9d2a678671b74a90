"""Checks the ambient temperature of a step, gaps in its record, and waits that lasted too long."""

from collections.abc import Iterator
from dataclasses import dataclass

from pytest_iecbat.evidence.outcome import StepResult
from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.procedure.steps.base import SERIOUS_GAP_S, Step
from pytest_iecbat.units import show_duration, show_numbers, show_time

NOTED_GAP_S = 10.0
"""A pause between two steps of up to this length is normal switching time, and is not a gap."""
SERIOUS_OVERRUN_S = 60.0
"""A wait is a serious deviation if it exceeds its limit by more than this time.

If the standard's time tolerance allows less, that tolerance applies.
"""

Finding = tuple[str, str, bool]
"""A deviation's kind, its text, and whether it is serious."""


def temperature_violation(step: Step, result: StepResult) -> str | None:
    """Describe how the ambient temperature violated the step's band, or return None."""
    band, seen = step.band, result.summary.ambient_c
    if band is None:
        return None
    if seen is None:
        return "the ambient temperature was not measured" if result.ended == "done" else None
    for value, at_s, edge in (
        (seen.low, seen.low_at_s, band.low_c),
        (seen.high, seen.high_at_s, band.high_c),
    ):
        if value not in band:
            return (
                f"the ambient temperature was {show_numbers(value, edge)[0]} °C at "
                f"{show_time(at_s)}, {abs(value - edge):.2g} °C outside {band}"
            )
    return None


@dataclass
class Timeline:
    """Follows a test from step to step, to find temperature gaps and waits that were too long."""

    tolerances: Tolerances
    _last: tuple[Step, StepResult] | None = None
    _idle_from_s: float | None = None
    """The time from which a following rest counts towards its upper limit."""
    _window: tuple[float, float] | None = None
    """The start time and the longest allowed duration of the wait for the next step."""

    @property
    def due_s(self) -> float | None:
        """The time by which the next step must begin, or None if there is no limit."""
        return sum(self._window) if self._window else None

    def expect_next_within(self, window_s: float) -> None:
        """Require the next step to begin within `window_s` of the end of the last step."""
        if self._last:
            self._window = (self._last[1].end_s, window_s)

    def follow(self, step: Step, result: StepResult) -> Iterator[Finding]:
        """Advance past a step, and yield its deviations. Nothing happens until the caller iterates."""
        yield from self._gaps(step, result)
        self._last = (step, result)
        if result.ended != "done":
            self._window, self._idle_from_s = None, result.end_s
            return
        if (acts_at_s := step.acts_at_s(result)) is None:
            return
        yield from self._overrun(acts_at_s)
        if window_s := step.window_s():
            self._window = (self._idle_from_s or result.start_s, window_s)
        self._idle_from_s = step.rests_from_s(result)

    def _gaps(self, step: Step, result: StepResult) -> Iterator[Finding]:
        if step.band is None:
            return
        missing_s, from_s = result.summary.unwatched_s, result.summary.first_gap_at_s
        watched_s = result.values.get("watched_from_s", result.start_s)
        if self._last and watched_s - self._last[1].end_s > NOTED_GAP_S:
            from_s = self._last[1].end_s
            missing_s += watched_s - from_s
        if missing_s and from_s:
            text = (
                f"The temperature record lacks {show_duration(missing_s)}, "
                f"from {show_time(from_s)}."
            )
            yield "gap", text, missing_s > SERIOUS_GAP_S

    def _overrun(self, at_s: float) -> Iterator[Finding]:
        if self._window:
            (from_s, window_s), self._window = self._window, None
            if (over_s := at_s - from_s - window_s) > 0:
                text = (
                    f"The wait from {show_time(from_s)} may last {show_duration(window_s)}, "
                    f"and lasted {show_duration(over_s)} longer."
                )
                allowed_s = min(SERIOUS_OVERRUN_S, self.tolerances.time * window_s)
                yield "overrun", text, over_s > allowed_s
