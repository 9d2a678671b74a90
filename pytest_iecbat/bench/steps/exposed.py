"""Steps that pass the product's limits on purpose, and so have limits of their own."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from pytest_iecbat.bench.case import Sample
from pytest_iecbat.bench.conditions import SERIOUS_GAP_S
from pytest_iecbat.bench.desk import Desk
from pytest_iecbat.bench.prompts import GO_AHEAD, Answer, Field, Prompt
from pytest_iecbat.bench.steps.ask import Ask
from pytest_iecbat.bench.steps.base import Demand, Step, Values
from pytest_iecbat.bench.steps.rest import Rest
from pytest_iecbat.bench.steps.settle import Settle
from pytest_iecbat.config.product import Limits
from pytest_iecbat.errors import Invalid
from pytest_iecbat.units import show_duration

if TYPE_CHECKING:
    from pytest_iecbat.bench.live import Live


@dataclass(frozen=True, kw_only=True)
class Exposed(Step):
    most_c: float | None = None
    """The temperature at which the bench trips. Left out: the product's."""
    fit_for: tuple[str, ...] = field(default=(), compare=False)
    """What the station must mark the position as fit for."""

    def limits(self, sample: Sample) -> Limits:
        """Any voltage: one that collapses is a result of the test, not a fault of the bench."""
        own = {"min_voltage_v": -math.inf, "max_voltage_v": math.inf}
        if self.most_c is not None:
            own["max_temperature_c"] = self.most_c
        return sample.product.limits.model_copy(update=own)

    def demand(self, sample: Sample) -> Demand:
        return Demand(features=frozenset(self.fit_for))

    def by_hand(self) -> Demand:
        """A marked position is all that it takes if the operator does the work."""
        return Demand(features=frozenset(self.fit_for), operator=True)


@dataclass(frozen=True, kw_only=True)
class Transfer(Exposed, Settle):
    def demand(self, sample: Sample) -> Demand:
        return Demand(features=frozenset(self.fit_for), ramp_within_s=self.within_s)

    async def perform(self, live: "Live") -> Values:
        values = await super().perform(live)
        if live.resumed and self.within_s:
            # The air may have left its last band at any time since the step first began.
            values["granted_s"] = live.start_s
        return values


@dataclass(frozen=True, kw_only=True)
class Soak(Exposed, Rest):
    pass


@dataclass(frozen=True, kw_only=True)
class Observe(Soak):
    """The time after an abuse, in which the sample may yet heat up or catch fire."""

    closely: bool = False
    """Its case temperature is judged, so a channel that is there must keep answering."""

    def title(self) -> str:
        return f"Keep the sample under observation for {show_duration(self.at_least_s)}"

    async def perform(self, live: "Live") -> Values:
        if not (self.closely and live.site and live.site.channel):
            return await super().perform(live)
        heard_s = live.last_s if live.resumed and math.isfinite(live.last_s) else live.now()
        while True:
            reading = await live.poll()
            if (blind_s := live.last_s - heard_s) > SERIOUS_GAP_S:
                raise Invalid(f"the case temperature was not read for {show_duration(blind_s)}")
            heard_s = live.last_s if reading else heard_s
            if (left_s := live.start_s + self.at_least_s - live.last_s) <= 0:
                return {}
            await live.sleep(min(left_s + 0.001, live.moving_poll_s))


@dataclass(frozen=True, kw_only=True)
class Handling(Exposed, Ask):
    """The operator does something to the sample. With `fit_for`, it is done in its position."""

    action: str = field(default="", compare=False)

    def demand(self, sample: Sample) -> Demand:
        return self.by_hand() if self.fit_for else Demand(placed=False, operator=True)

    async def perform(self, live: "Live") -> Values:
        kind = GO_AHEAD if self.go_ahead else ""
        answer = await instruct(live, self.action, self.text, *self.fields, kind=kind)
        if self.takes_sample:
            await live.taken_out()
        return answer.body()


async def instruct(live: "Live", action: str, text: str, *fields: Field, kind: str = "") -> Answer:
    """`action` names what the text asks for, which is how the scripted operator knows to do it."""
    kind = kind or ("observe" if fields else "do")
    where = {"action": action, **({"chamber": live.site.place.chamber} if live.site else {})}
    prompt = Prompt(Desk.prompt_id(live.key, kind, text), kind, live.sample.id, text, fields, where)
    live.handled = True
    return await live.watch(live.bench.desk.ask(prompt, live.key))


async def let_run(live: "Live", seconds: float) -> None:
    """Time what the operator has started. It goes on while the run is stopped, and so does its clock."""
    until_s = (live.start_s if live.resumed else live.now()) + seconds
    while (left_s := until_s - live.now()) > 0:
        await live.sleep(min(left_s + 0.001, live.max_poll_s))
        await live.poll()


def reported(answer: Answer) -> Values:
    """A step's values, where the operator took the readings."""
    return {**answer.values, "by": answer.by, "files": [each.body() for each in answer.files]}
