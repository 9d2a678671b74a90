"""The prompt step: asks the operator to do or observe something, and waits for the answer."""

from dataclasses import dataclass
from typing import Annotated

from pytest_iecbat.evidence.outcome import StepResult, Values
from pytest_iecbat.procedure.answers import GO_AHEAD, Field
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.procedure.steps.base import Demand, Step
from pytest_iecbat.procedure.steps.io import StepIO
from pytest_iecbat.stored import from_stored, stored_as


@dataclass(frozen=True, kw_only=True)
class PromptStep(Step):
    """Shows `text` to the operator, and asks for a value for each of `fields`."""

    kind = "ask"
    reads_working_points = True
    text: Annotated[str, stored_as("text")]
    fields: Annotated[tuple[Field, ...], stored_as("fields", absent=())] = ()
    takes_sample: Annotated[bool, stored_as("takes_sample", absent=False)] = False
    """Whether the operator takes the sample out of its position for this step."""
    go_ahead: Annotated[bool, stored_as("go_ahead", absent=False)] = False
    """Whether the operator must confirm that a hazardous action may follow."""

    @property
    def fields_asked(self) -> tuple[Field, ...]:
        return self.fields

    @property
    def takes_sample_out(self) -> bool:
        return self.takes_sample

    @classmethod
    def without_wording(cls, request: Values) -> Values:
        fields = [from_stored(Field, each) for each in request.get("fields", ())]
        return {**request, "text": "", "fields": [(f.name, f.type, f.unit) for f in fields]}

    def title(self) -> str:
        return f"{'Go-ahead' if self.go_ahead else 'Operator'}: {self.text}"

    def demand(self, sample: Sample) -> Demand:
        return Demand(placed=self.band is not None, operator=True)

    def estimate(self, sample: Sample, start_s: float, cycle: int) -> StepResult:
        typical = {field.name: field.typical() for field in self.fields}
        return StepResult(start_s, start_s, values={"by": "", "values": typical, "files": []})

    async def perform(self, io: StepIO) -> Values:
        kind = GO_AHEAD if self.go_ahead else "observe" if self.fields else "do"
        answer = await io.ask(kind, self.text, self.fields)
        if self.takes_sample:
            await io.taken_out()
        return answer.as_values()

    def acts_at_s(self, result: StepResult) -> float | None:
        return result.end_s if self.takes_sample else None
