"""The measure step: takes one reading from a meter of the station, or from a hand instrument."""

from dataclasses import dataclass, field
from typing import Annotated

from pytest_iecbat.config.station import Port
from pytest_iecbat.evidence.outcome import StepResult, Values
from pytest_iecbat.procedure.answers import Field
from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.procedure.steps.base import Demand, Step
from pytest_iecbat.procedure.steps.exposed import reported
from pytest_iecbat.procedure.steps.io import StepIO
from pytest_iecbat.stored import NOT_STORED, stored_as

QUANTITIES = {
    "ac_resistance_ohm": ("a.c. resistance at 1 kHz (four wires, 1 s to 5 s)", "Ω"),
    "voltage_v": ("open-circuit voltage", "V"),
    "mass_g": ("mass", "g"),
}
"""For each quantity that this step can measure: its name in prompts, and its unit."""


@dataclass(frozen=True, kw_only=True)
class Measure(Step):
    """Measures `quantity` once, with the station's meter if there is a suitable meter.

    Otherwise the operator reads a hand instrument, and says which instrument it was.
    """

    kind = "measure"
    reads_working_points = True
    quantity: Annotated[str, stored_as("quantity")]
    about: Annotated[float, NOT_STORED] = field(default=0.0, compare=False)
    """The value expected of a good sample, for the dry run, the scripted operator and meter choice."""
    at_most: Annotated[float | None, NOT_STORED] = field(default=None, compare=False)
    """A value that the operator types above this is a slip, and is refused."""
    resolution: Annotated[float | None, stored_as("resolution", absent=None)] = None
    """The coarsest resolution that is acceptable, in the quantity's unit."""
    of: Annotated[str, stored_as("of", absent="")] = ""
    """The part to measure, if the sample has several parts."""

    @property
    def meter_quantity(self) -> str:
        return self.quantity

    @classmethod
    def without_wording(cls, request: Values) -> Values:
        return {**request, "of": ""}

    def _name_and_unit(self) -> tuple[str, str]:
        what, unit = QUANTITIES[self.quantity]
        return f"{what} of {self.of}" if self.of else what, unit

    def title(self) -> str:
        what, unit = self._name_and_unit()
        finely = f", to {self.resolution:g} {unit} or better" if self.resolution else ""
        return f"Measure the {what}{finely}"

    def demand(self, sample: Sample) -> Demand:
        return Demand(placed=self.band is not None, operator=True)

    def estimate(self, sample: Sample, start_s: float, cycle: int) -> StepResult:
        return StepResult(start_s, start_s, values={"value": self.about, "instrument": ""})

    async def perform(self, io: StepIO) -> Values:
        what, unit = self._name_and_unit()
        if (port := io.meter_for(self.quantity)) and self._meter_is_suitable(io, port):
            value = await io.watch(io.measure(port, self.quantity, what))
            return {"value": value, "unit": unit, "instrument": port.instrument}
        fields = [
            Field(self.quantity, what.capitalize(), float, unit, 0.0, self.at_most, self.about)
        ]
        if self.resolution:
            label, about = "Smallest step of its display", self.resolution
            fields.append(Field("resolution", label, float, unit, 1e-9, about=about, shared=True))
        answer = await io.ask("measure", f"{self.title()}.", (*fields, Field.instrument()))
        values = reported(answer)
        return {"value": values.pop(self.quantity), "unit": unit, **values}

    def _meter_is_suitable(self, io: StepIO, port: Port) -> bool:
        """Whether the meter has the range and accuracy for this sample. If not, the operator measures."""
        instrument = io.instrument_at(port)
        error = instrument.error_at(self.quantity, self.about)
        if error is None:
            return not (self.resolution or instrument.full_scale(self.quantity))
        return error <= (self.resolution or error)

    def check_conditions(self, result: StepResult, tolerances: Tolerances) -> str | None:
        if self.resolution and (step := result.values.get("resolution", 0.0)) > self.resolution:
            return f"the instrument reads in steps of {step:g} {result.values['unit']}"
        return None

    def acts_at_s(self, result: StepResult) -> float:
        return result.end_s
