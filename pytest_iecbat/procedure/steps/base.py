"""What every step has: a request that is journaled first, and a result that is journaled after."""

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
"""More than this missing from one step's temperature record needs a person's acceptance."""


@dataclass(frozen=True)
class Demand:
    """What a step needs of the station."""

    placed: bool = True
    """The sample must be in a chamber or a monitored room."""
    currents_a: tuple[float, ...] = ()
    """Each must be held to the standard's tolerance. Positive charges."""
    voltages_v: tuple[float, ...] = ()
    features: frozenset[str] = frozenset()
    """Entries of the chamber's `fit_for`, or roles `attached` to the chamber or channel."""
    ramp_within_s: float | None = None
    operator: bool = False
    fallback: "Demand | None" = None
    """What serves where no position offers all this. The operator then does the rest."""


@dataclass(frozen=True, kw_only=True)
class Step:
    """One thing that a test asks of the bench.

    A subclass says how it is done and checked, and what it needs and measures. No other code asks
    which kind a step is.
    """

    kind: ClassVar[str] = ""
    """Its name in the journal. `kinds.py` lists them."""
    drives: ClassVar[Literal["source", "relay", ""]] = ""
    """The output of the sample's channel that it switches on."""
    passes_charge: ClassVar[bool] = False
    """Whether reports give its ampere-hours."""
    own_plot: ClassVar[str] = ""
    """The title of a plot of this step alone, where the plot of the whole test would hide it."""
    reads_working_points: ClassVar[bool] = False
    """Whether its `values` are measurements that the standard's tolerances apply to."""
    goes_on_between_runs: ClassVar[bool] = False
    """Whether its time passes while no run is alive."""

    band: Annotated[Band | None, stored_as("band", absent=None)] = None
    """The ambient temperature that must hold throughout."""

    def title(self) -> str:
        raise NotImplementedError

    def demand(self, sample: Sample) -> Demand:
        return Demand()

    def limits(self, sample: Sample) -> Limits:
        """What every reading is checked against."""
        return sample.product.limits

    def refusal(self, sample: Sample) -> str | None:
        """Why it would be unsafe to start, if it would."""
        return None

    def basis(self, gap_s: float) -> Basis:
        return Basis(gap_s)

    def estimate(self, sample: Sample, start_s: float, cycle: int) -> StepResult:
        """What a sound sample would give. It serves for planning and is never evidence."""
        raise NotImplementedError

    @asynccontextmanager
    async def permitted(self, io: StepIO) -> AsyncIterator[None]:
        """Surrounds `perform` and the setting of the chamber, for a step that needs a go-ahead."""
        yield

    async def perform(self, io: StepIO) -> Values:
        """Do it on the bench. After a restart it is called again, with `io.resumed` set."""
        raise NotImplementedError

    def check_conditions(self, result: StepResult, tolerances: Tolerances) -> str | None:
        """The condition of this kind of step that the readings show was missed, if any."""
        return None

    def acts_at_s(self, result: StepResult) -> float | None:
        """When it ended the rest before it. None if the sample went on resting."""
        return result.start_s

    def rests_from_s(self, result: StepResult) -> float:
        """From when a rest that follows it counts towards its upper limit."""
        return result.end_s

    def window_s(self) -> float | None:
        """The longest that this step, and the wait for the next, may last."""
        return None

    def request(self) -> Values:
        """The step as the journal stores it."""
        request: Values = json.loads(json.dumps(to_stored(self), default=float))
        return request

    @classmethod
    def without_wording(cls, request: Values) -> Values:
        """What a stored request of this kind does. Replay compares this, so words are free to change."""
        return request

    def entry(self, basis: Basis, cycle: int) -> StepBegun:
        return StepBegun(self.kind, self.title(), self.request(), basis, cycle)

    @property
    def fields_asked(self) -> tuple[Field, ...]:
        """What the test has the operator report. `StepResult.answers` holds the values."""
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
        """The band that it takes the chamber to, if that is its job."""
        return None

    @property
    def has_set_duration(self) -> bool:
        """False if it ends when the sample or a person says so."""
        return False

    @property
    def takes_sample_out(self) -> bool:
        """Whether the operator has the sample, out of its position, when it ends."""
        return False

    @property
    def meter_quantity(self) -> str | None:
        """What it needs one of the station's `meters` for."""
        return None

    def facts(self, result: StepResult) -> Iterator[tuple[str, str]]:
        """Names and values that a report shows with the step."""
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
        """Those of the result's `values` that follow from its readings, worked out again."""
        return {}
