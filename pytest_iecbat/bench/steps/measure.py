"""One reading from a meter. Where the station has none, the operator reads another and names it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from pytest_iecbat.bench.case import Sample
from pytest_iecbat.bench.prompts import Field
from pytest_iecbat.bench.steps.base import Demand, Step, StepResult, Values

if TYPE_CHECKING:
    from pytest_iecbat.bench.live import Live

QUANTITIES = {
    "ac_resistance_ohm": ("a.c. resistance at 1 kHz (four wires, 1 s to 5 s)", "Ω"),
    "voltage_v": ("open-circuit voltage", "V"),
    "mass_g": ("mass", "g"),
}


@dataclass(frozen=True, kw_only=True)
class Measure(Step):
    kind = "measure"
    quantity: str
    about: float = field(compare=False)
    """What a sound sample would read. It serves plans and the scripted operator."""

    def title(self) -> str:
        return f"Measure the {QUANTITIES[self.quantity][0]}"

    def demand(self, sample: Sample) -> Demand:
        return Demand(placed=self.band is not None, operator=True)

    def guess(self, sample: Sample, start_s: float, cycle: int) -> StepResult:
        return StepResult(start_s, start_s, values={"value": self.about, "instrument": ""})

    async def perform(self, live: "Live") -> Values:
        what, unit = QUANTITIES[self.quantity]
        if port := live.meter_for(self.quantity):
            value = await live.watch(live.measure(port, self.quantity, what))
            return {"value": value, "unit": unit, "instrument": port.instrument}
        fields = (
            Field(self.quantity, what.capitalize(), float, unit, min=0.0, about=self.about),
            Field.instrument(),
        )
        answer = await live.ask("measure", f"{self.title()}.", fields)
        used = {"instrument": answer["instrument"], "by": answer.by}
        return {"value": answer[self.quantity], "unit": unit, **used}

    def acts_at_s(self, result: StepResult) -> float:
        return result.end_s
