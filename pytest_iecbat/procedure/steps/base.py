"""`Step`, the base class of all steps, and `Demand`, which says what a step needs of the station.

A step's request is written to the journal before the step is performed, and its result afterwards.
"""

import json
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

from pytest_iecbat.config.product import Limits
from pytest_iecbat.evidence.entries import StepBegun
from pytest_iecbat.evidence.outcome import StepResult, Values
from pytest_iecbat.evidence.readings import Basis, Rows
from pytest_iecbat.procedure.answers import Field
from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.procedure.steps.io import StepIO
from pytest_iecbat.stored import stored_as, to_stored
from pytest_iecbat.units import Band, minutes

SERIOUS_GAP_S = minutes(15)
"""If one step's temperature record lacks more than this time, a person must accept the deviation."""


@dataclass(frozen=True)
class Demand:
    """What a step needs of the station."""

    placed: bool = True
    """Whether the sample must be in a chamber or a monitored room."""
    currents_a: tuple[float, ...] = ()
    """The currents that the channel must hold within the standard's tolerance. Positive charges."""
    voltages_v: tuple[float, ...] = ()
    """The voltages at which the channel must work."""
    features: frozenset[str] = frozenset()
    """Required entries of the chamber's `fit_for`, or roles `attached` to the chamber or channel."""
    ramp_within_s: float | None = None
    """The time within which the chamber must reach the new temperature, if there is a limit."""
    operator: bool = False
    """Whether the step may need the operator."""
    fallback: "Demand | None" = None
    """A smaller demand for use if no position meets this demand. The operator then does the rest."""


@dataclass(frozen=True, kw_only=True)
class Step:
    """One thing that a test asks of the bench.

    A subclass says how the step is performed and checked, and what the step needs and measures.
    Other code uses these methods and properties, and does not ask which kind a step is.
    """

    kind: ClassVar[str] = ""
    """The name of this kind of step in the journal. `kinds.py` lists all kinds."""
    drives: ClassVar[Literal["source", "relay", ""]] = ""
    """Which output of the sample's channel the step switches on. Empty for none."""
    passes_charge: ClassVar[bool] = False
    """Whether reports give the ampere-hours that passed in the step."""
    own_plot: ClassVar[str] = ""
    """The title of a separate plot, for a step that the plot of the whole test would hide."""
    reads_working_points: ClassVar[bool] = False
    """Whether the result's `values` are measurements to which the standard's tolerances apply."""
    goes_on_between_runs: ClassVar[bool] = False
    """Whether the step's time continues to count while no run is active."""

    band: Annotated[Band | None, stored_as("band", absent=None)] = None
    """The band in which the ambient temperature must stay throughout the step, if any."""
    most_c: Annotated[float | None, stored_as("most_c", absent=None)] = None
    """For an `Exposed` step, the temperature at which the bench trips. None is the product's limit."""

    def title(self) -> str:
        """Return a short description of the step for displays, messages and reports."""
        raise NotImplementedError

    def demand(self, sample: Sample) -> Demand:
        """Return what the step needs of the station."""
        return Demand()

    def limits(self, sample: Sample) -> Limits:
        """Return the safety limits against which every reading of the step is checked."""
        return sample.product.limits

    def refusal(self, sample: Sample) -> str | None:
        """Return the reason why the step must not start, or None if it is safe to start."""
        return None

    def basis(self, gap_s: float) -> Basis:
        """Return what is needed to summarise the readings. A pause longer than `gap_s` is a gap."""
        return Basis(gap_s)

    def estimate(self, sample: Sample, start_s: float, cycle: int) -> StepResult:
        """Return the result that a good sample would give. It is for planning, and is never evidence.

        `start_s` is the time at which the step would begin. `cycle` is 0 outside `record.cycles`.
        """
        raise NotImplementedError

    @asynccontextmanager
    async def permitted(self, io: StepIO) -> AsyncIterator[None]:
        """Wrap the setting of the chamber and `perform`, for a step that needs a go-ahead."""
        yield

    async def perform(self, io: StepIO) -> Values:
        """Perform the step on the bench, and return the `values` of its result.

        After a restart this method is called again, with `io.resumed` set.
        """
        raise NotImplementedError

    def check_conditions(self, result: StepResult, tolerances: Tolerances) -> str | None:
        """Return the first violation of the step's conditions that the result shows, or None."""
        return None

    def acts_at_s(self, result: StepResult) -> float | None:
        """Return the time at which this step ended the rest before it. None if the rest continued."""
        return result.start_s

    def rests_from_s(self, result: StepResult) -> float:
        """Return the time from which a rest after this step counts towards the rest's upper limit."""
        return result.end_s

    def window_s(self) -> float | None:
        """Return the longest time that this step and the wait for the next may last together, or None."""
        return None

    def request(self) -> Values:
        """Return the step in the form in which the journal stores it."""
        request: Values = json.loads(json.dumps(to_stored(self), default=float))
        return request

    @classmethod
    def without_wording(cls, request: Values) -> Values:
        """Return a stored request without its wording.

        Replay compares requests in this form, so a test's wording can change without a mismatch.
        """
        return request

    def entry(self, basis: Basis, cycle: int) -> StepBegun:
        """Return the journal entry that records the beginning of this step."""
        return StepBegun(self.kind, self.title(), self.request(), basis, cycle)

    @property
    def fields_asked(self) -> tuple[Field, ...]:
        """The fields that the test asks the operator to report. `StepResult.answers` has the values."""
        return ()

    @property
    def quantities_asked(self) -> dict[str, str]:
        """The quantity of each field in which the operator enters a measurement."""
        return {each.name: quantity for each in self.fields_asked if (quantity := each.quantity)}

    @property
    def measures_capacity(self) -> bool:
        """Whether the charge that passes is a result of the test."""
        return False

    @property
    def new_band(self) -> Band | None:
        """The band to which the step brings the chamber. None if the step does not set a band."""
        return None

    @property
    def has_set_duration(self) -> bool:
        """Whether the duration is set in advance. False if it depends on the sample or a person."""
        return False

    @property
    def takes_sample_out(self) -> bool:
        """Whether the operator has taken the sample out of its position when the step ends."""
        return False

    @property
    def meter_quantity(self) -> str | None:
        """The quantity for which the step needs one of the station's `meters`, or None."""
        return None

    def facts(self, result: StepResult) -> Iterator[tuple[str, str]]:
        """Yield the names and values that a report shows with the step."""
        summary = result.summary
        if summary.current_a:
            end = (
                ""
                if summary.end_voltage_v is None
                else f", ending at {summary.end_voltage_v:.4g} V"
            )
            yield (
                "Constant current",
                f"{summary.current_a.low:.5g} A to {summary.current_a.high:.5g} A",
            )
            yield "Charge passed", f"{summary.capacity_ah:.5g} Ah{end}"

    def from_readings(self, result: StepResult, readings: Iterable[Rows]) -> Values:
        """Compute again those `values` of the result that follow from the step's readings."""
        return {}
