"""Steps that pass the product's limits on purpose, and so have limits of their own."""

import asyncio
import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Annotated, ClassVar

from pytest_iecbat.config.product import Limits
from pytest_iecbat.errors import Invalid, Withdrawn
from pytest_iecbat.evidence.outcome import Values
from pytest_iecbat.procedure.answers import GO_AHEAD, Answer, Field
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.procedure.steps.base import SERIOUS_GAP_S, Demand, Step
from pytest_iecbat.procedure.steps.io import StepIO
from pytest_iecbat.procedure.steps.prompt import PromptStep
from pytest_iecbat.procedure.steps.rest import Rest
from pytest_iecbat.procedure.steps.settle import Settle
from pytest_iecbat.stored import NOT_STORED, stored_as, to_stored
from pytest_iecbat.units import show_duration

MAY_BEGIN = Field(
    "may_begin", "Guards and extraction are ready, and the test may begin", shared=True
)


@dataclass
class Permit:
    """A go-ahead. It holds only for the run that took it: nobody may be there after a restart."""

    text: str
    current: bool = False


@dataclass(frozen=True, kw_only=True)
class Exposed(Step):
    most_c: Annotated[float | None, stored_as("most_c", absent=None)] = None
    """The temperature at which the bench trips. Left out: the product's."""
    fit_for: Annotated[tuple[str, ...], NOT_STORED] = field(default=(), compare=False)
    """What the station must mark the position as fit for."""
    permit: Annotated[Permit | None, NOT_STORED] = field(default=None, compare=False)
    """What the step needs before it heats, chills, shorts or drives the sample."""
    renews: ClassVar[bool] = True
    """False if nothing may hold it up once begun: it is then not begun again, or is done by hand."""

    async def admit(self, io: StepIO) -> None:
        """Have the go-ahead given again, if an earlier run took it."""
        if not self.permit or self.permit.current or (io.resumed and not self.renews):
            return
        text = f"The run was restarted, so the go-ahead has lapsed. {self.permit.text}"
        answer = await io.ask(GO_AHEAD, text, (MAY_BEGIN,))
        if not answer[MAY_BEGIN.name]:
            raise Invalid(f"{answer.by} refused the go-ahead")
        self.permit.current = True

    @asynccontextmanager
    async def permitted(self, io: StepIO) -> AsyncIterator[None]:
        """A stopped run leaves other chambers as they are, but no sample heating unwatched."""
        try:
            await self.admit(io)
            yield
        except asyncio.CancelledError:
            if self.permit:
                await io.abandon_temperature()
            raise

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

    async def perform(self, io: StepIO) -> Values:
        values = await super().perform(io)
        if io.resumed and self.within_s:
            # The air may have left its last band at any time since the step first began.
            values["granted_s"] = io.start_s
        return values


@dataclass(frozen=True, kw_only=True)
class Soak(Exposed, Rest):
    pass


@dataclass(frozen=True, kw_only=True)
class Observe(Soak):
    """The time after an abuse, in which the sample may yet heat up or catch fire."""

    closely: Annotated[bool, stored_as("closely", absent=False)] = False
    """Its case temperature is judged, so a channel that is there must keep answering."""

    def title(self) -> str:
        return f"Keep the sample under observation for {show_duration(self.at_least_s)}"

    def _by_channel(self, io: StepIO) -> bool:
        return bool(self.closely and io.channel)

    async def admit(self, io: StepIO) -> None:
        if self._by_channel(io) and math.isfinite(io.last_s):
            _check_seen(io.now() - io.last_s)
        await super().admit(io)

    async def perform(self, io: StepIO) -> Values:
        if not self._by_channel(io):
            return await super().perform(io)
        heard_s = io.now()
        while True:
            reading = await io.poll()
            _check_seen(io.last_s - heard_s)
            heard_s = io.last_s if reading else heard_s
            if (left_s := io.start_s + self.at_least_s - io.last_s) <= 0:
                return {}
            await io.sleep(min(left_s + 0.001, io.moving_poll_s))


def _check_seen(blind_s: float) -> None:
    if blind_s > SERIOUS_GAP_S:
        raise Invalid(f"the case temperature was not read for {show_duration(blind_s)}")


@dataclass(frozen=True, kw_only=True)
class Handling(Exposed, PromptStep):
    """The operator does something to the sample. With `fit_for`, it is done in its position."""

    renews = False
    action: Annotated[str, NOT_STORED] = field(default="", compare=False)

    def demand(self, sample: Sample) -> Demand:
        return self.by_hand() if self.fit_for else Demand(placed=False, operator=True)

    async def admit(self, io: StepIO) -> None:
        if not self.go_ahead:
            await super().admit(io)

    async def perform(self, io: StepIO) -> Values:
        kind = GO_AHEAD if self.go_ahead else ""
        answer = await instruct(io, self.action, self.text, *self.fields, kind=kind)
        if self.go_ahead and self.permit:
            self.permit.current = True
        return answer.as_values()


@dataclass(frozen=True, kw_only=True)
class Inspection(PromptStep):
    """After an exposure. It waits for the sample's neighbours, unless the test went wrong."""

    urgent: Annotated[bool, NOT_STORED] = field(default=False, compare=False)

    async def perform(self, io: StepIO) -> Values:
        warning = await io.open_up(urgent=self.urgent)
        action = "take out" if self.takes_sample else ""
        try:
            answer = await instruct(io, action, self.text, *self.fields, warning=warning)
        except Withdrawn as trip:
            # What became of the sample is the result of the test, so it must still be reported.
            warning = f" Take care: {trip}. Leave the sample where it is."
            return (await instruct(io, "", self.text, *self.fields, warning=warning)).as_values()
        if self.takes_sample:
            await io.taken_out()
        return answer.as_values()


async def instruct(
    io: StepIO, action: str, text: str, *fields: Field, kind: str = "", warning: str = ""
) -> Answer:
    """`action` names what the text asks for, which is how the scripted operator knows to do it."""
    kind = kind or ("observe" if fields else "do")
    where = {"action": action, **({"chamber": io.chamber_name} if io.chamber_name else {})}
    return await io.ask(kind, text + warning, fields, where)


async def let_run(io: StepIO, seconds: float) -> None:
    """Time what the operator has started. It goes on while the run is stopped, and so does its clock."""
    begun = (
        (each for each in io.earlier_answers() if not each.body.values) if io.resumed else iter(())
    )
    until_s = next((each.at_s for each in begun), io.now()) + seconds
    while (left_s := until_s - io.now()) > 0:
        await io.sleep(min(left_s + 0.001, io.max_poll_s))
        await io.poll()


def reported(answer: Answer) -> Values:
    """A step's values, where the operator took the readings."""
    return {
        **answer.values,
        "by": answer.by,
        "files": [to_stored(each.ref) for each in answer.files],
    }
