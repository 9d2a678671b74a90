"""Asks the operator to do or observe something, and waits for the answer."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from pytest_iecbat.bench.case import Sample
from pytest_iecbat.bench.operators.prompts import GO_AHEAD, Answer, Field
from pytest_iecbat.bench.steps.base import Demand, Step, StepResult, Values

if TYPE_CHECKING:
    from pytest_iecbat.bench.runtime.live import Live


@dataclass(frozen=True, kw_only=True)
class Ask(Step):
    kind = "ask"
    text: str
    fields: tuple[Field, ...] = ()
    takes_sample: bool = False
    """The operator takes the sample out of its position for this."""
    go_ahead: bool = False
    """Something hazardous follows, and the operator must say that it may."""

    def title(self) -> str:
        return f"{'Go-ahead' if self.go_ahead else 'Operator'}: {self.text}"

    def demand(self, sample: Sample) -> Demand:
        return Demand(placed=self.band is not None, operator=True)

    def guess(self, sample: Sample, start_s: float, cycle: int) -> StepResult:
        answer = Answer("", {field.name: field.typical() for field in self.fields})
        return StepResult(start_s, start_s, values=vars(answer))

    async def perform(self, live: "Live") -> Values:
        kind = GO_AHEAD if self.go_ahead else "observe" if self.fields else "do"
        answer = await live.ask(kind, self.text, self.fields)
        if self.takes_sample:
            await live.taken_out()
        return answer.body()

    def acts_at_s(self, result: StepResult) -> float | None:
        return result.end_s if self.takes_sample else None
