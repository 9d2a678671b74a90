"""Steps that exceed the product's limits on purpose, and therefore have limits of their own."""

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
    """The operator's go-ahead for hazardous steps.

    A go-ahead is valid only in the run in which it was given, because nobody may be present after a
    restart. `current` is True if the go-ahead was given in this run.
    """

    text: str
    current: bool = False


@dataclass(frozen=True, kw_only=True)
class Exposed(Step):
    """The base class of steps that may damage the sample."""

    fit_for: Annotated[tuple[str, ...], NOT_STORED] = field(default=(), compare=False)
    """The entries that the chamber must have under `fit_for` in the station file."""
    permit: Annotated[Permit | None, NOT_STORED] = field(default=None, compare=False)
    """The go-ahead that the step needs before it heats, cools, short-circuits or drives the sample."""
    renews: ClassVar[bool] = True
    """Whether the go-ahead is asked for again when this step is resumed after a restart.

    False for a step that must not wait once it has begun. Such a step is either not started again,
    or is done by hand.
    """

    async def admit(self, io: StepIO) -> None:
        """Ask for the go-ahead again, if it was given in an earlier run."""
        if not self.permit or self.permit.current or (io.resumed and not self.renews):
            return
        text = f"The run was restarted, so the go-ahead has lapsed. {self.permit.text}"
        answer = await io.ask(GO_AHEAD, text, (MAY_BEGIN,))
        if not answer[MAY_BEGIN.name]:
            raise Invalid(f"{answer.by} refused the go-ahead")
        self.permit.current = True

    @asynccontextmanager
    async def permitted(self, io: StepIO) -> AsyncIterator[None]:
        """Check the go-ahead, and send the chamber to room temperature if the run is stopped.

        A stopped run leaves other chambers as they are, but must not leave a sample heating
        unwatched. This applies only to a step with a `permit`.
        """
        try:
            await self.admit(io)
            yield
        except asyncio.CancelledError:
            if self.permit:
                await io.abandon_temperature()
            raise

    def limits(self, sample: Sample) -> Limits:
        """Allow any voltage: a collapse of the voltage is a test result, not a fault of the bench."""
        own = {"min_voltage_v": -math.inf, "max_voltage_v": math.inf}
        if self.most_c is not None:
            own["max_temperature_c"] = self.most_c
        return sample.product.limits.model_copy(update=own)

    def demand(self, sample: Sample) -> Demand:
        return Demand(features=frozenset(self.fit_for))

    def by_hand(self) -> Demand:
        """Return the demand if the operator does the work: only a position that meets `fit_for`."""
        return Demand(features=frozenset(self.fit_for), operator=True)


@dataclass(frozen=True, kw_only=True)
class Transfer(Exposed, Settle):
    """A `Settle` step with the limits and the go-ahead of an exposure."""

    def demand(self, sample: Sample) -> Demand:
        return Demand(features=frozenset(self.fit_for), ramp_within_s=self.within_s)

    async def perform(self, io: StepIO) -> Values:
        values = await super().perform(io)
        if io.resumed and self.within_s:
            # The air may have left its previous band at any time since the step first began.
            values["granted_s"] = io.start_s
        return values


@dataclass(frozen=True, kw_only=True)
class Soak(Exposed, Rest):
    """A `Rest` step with the limits and the go-ahead of an exposure."""


@dataclass(frozen=True, kw_only=True)
class Observe(Soak):
    """The observation time after an abuse test, in which the sample may still heat up or catch fire."""

    closely: Annotated[bool, stored_as("closely", absent=False)] = False
    """True if the case temperature is judged. The sample's channel, if any, must then keep answering."""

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
        last_reading_s = io.now()
        while True:
            reading = await io.poll()
            _check_seen(io.last_s - last_reading_s)
            last_reading_s = io.last_s if reading else last_reading_s
            if (left_s := io.start_s + self.at_least_s - io.last_s) <= 0:
                return {}
            await io.sleep(min(left_s + 0.001, io.moving_poll_s))


def _check_seen(unread_s: float) -> None:
    if unread_s > SERIOUS_GAP_S:
        raise Invalid(f"the case temperature was not read for {show_duration(unread_s)}")


@dataclass(frozen=True, kw_only=True)
class Handling(Exposed, PromptStep):
    """The operator does something to the sample. With `fit_for`, the sample must be in its position."""

    renews = False
    action: Annotated[str, NOT_STORED] = field(default="", compare=False)
    """Names what `text` asks for, so that the scripted operator can do it."""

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
    """The operator inspects the sample after an exposure.

    The step first waits for the other samples in the chamber, unless `urgent` says that the test
    went wrong.
    """

    urgent: Annotated[bool, NOT_STORED] = field(default=False, compare=False)

    async def perform(self, io: StepIO) -> Values:
        warning = await io.open_up(urgent=self.urgent)
        action = "take out" if self.takes_sample else ""
        try:
            answer = await instruct(io, action, self.text, *self.fields, warning=warning)
        except Withdrawn as trip:
            # The sample's condition is the result of the test, so the operator must still report
            # it.
            warning = f" Take care: {trip}. Leave the sample where it is."
            return (await instruct(io, "", self.text, *self.fields, warning=warning)).as_values()
        if self.takes_sample:
            await io.taken_out()
        return answer.as_values()


async def instruct(
    io: StepIO, action: str, text: str, *fields: Field, kind: str = "", warning: str = ""
) -> Answer:
    """Give the operator the instruction `text`, followed by `warning`, and return the answer.

    `action` names what the text asks for, so that the scripted operator can do it. `kind` is the
    kind of prompt: by default "observe" if there are fields, and otherwise "do".
    """
    kind = kind or ("observe" if fields else "do")
    where = {"action": action, **({"chamber": io.chamber_name} if io.chamber_name else {})}
    return await io.ask(kind, text + warning, fields, where)


async def let_run(io: StepIO, seconds: float) -> None:
    """Take readings for `seconds` while something that the operator has started continues.

    The exposure continues while the run is stopped, so a resumed step counts from the original
    answer.
    """
    begun = (
        (each for each in io.earlier_answers() if not each.body.values) if io.resumed else iter(())
    )
    until_s = next((each.at_s for each in begun), io.now()) + seconds
    while (left_s := until_s - io.now()) > 0:
        await io.sleep(min(left_s + 0.001, io.max_poll_s))
        await io.poll()


def reported(answer: Answer) -> Values:
    """Return the `values` of a step in which the operator took the readings."""
    return {
        **answer.values,
        "by": answer.by,
        "files": [to_stored(each.ref) for each in answer.files],
    }
