"""The rest step: open-circuit rest or storage. Its time continues to count through a restart."""

import math
from dataclasses import dataclass
from typing import Annotated

from pytest_iecbat.evidence.outcome import StepResult, Values
from pytest_iecbat.evidence.readings import Summary
from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.procedure.steps.base import Step
from pytest_iecbat.procedure.steps.io import StepIO
from pytest_iecbat.stored import stored_as
from pytest_iecbat.units import show_duration

_LAST_TRIES = 3
"""How many more readings are tried if the channel does not answer at the end of the rest."""


@dataclass(frozen=True, kw_only=True)
class Rest(Step):
    """Rests for `at_least_s` seconds. `at_most_s` limits the rest and the wait for the next step."""

    kind = "rest"
    goes_on_between_runs = True
    at_least_s: Annotated[float, stored_as("at_least_s")]
    at_most_s: Annotated[float | None, stored_as("at_most_s", absent=None)] = None

    @property
    def has_set_duration(self) -> bool:
        return True

    def title(self) -> str:
        least = show_duration(self.at_least_s)
        if self.at_most_s is None:
            return f"Rest for at least {least}"
        if self.at_most_s < 1.01 * self.at_least_s:
            return f"Rest for {least}"
        return f"Rest for {least} to {show_duration(self.at_most_s)}"

    def estimate(self, sample: Sample, start_s: float, cycle: int) -> StepResult:
        summary = Summary(end_voltage_v=sample.product.nominal_voltage_v)
        return StepResult(start_s, start_s + self.at_least_s, summary)

    async def perform(self, io: StepIO) -> Values:
        reading = await io.poll()
        while (left_s := io.start_s + self.at_least_s - io.last_s) > 0:
            await io.sleep(min(left_s + 0.001, io.max_poll_s))
            reading = await io.poll()
        # A test may ask for the voltage at the end.
        for _ in range(_LAST_TRIES):
            if not reading and io.channel:
                reading = await io.poll()
        return {}

    def shortest_s(self, tolerances: Tolerances) -> float:
        """Return the shortest duration that is accepted for this rest.

        A fixed duration may be short by the time tolerance, but an "at least" duration may not. The
        request does not store which was meant. A fixed duration is recognised by its upper limit,
        which is longer by exactly the time tolerance.
        """
        plain = self.at_most_s == self.at_least_s * (1 + tolerances.time) < math.inf
        return self.at_least_s * (1 - tolerances.time) if plain else self.at_least_s

    def check_conditions(self, result: StepResult, tolerances: Tolerances) -> str | None:
        if result.duration_s < self.shortest_s(tolerances):
            return f"the rest lasted {show_duration(result.duration_s)}"
        return None

    def window_s(self) -> float | None:
        return self.at_most_s
