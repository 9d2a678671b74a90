"""The objects that a test receives as the fixtures `channel`, `chamber`, `meters` and `operator`."""

import functools
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import replace
from typing import Any, Concatenate, ParamSpec, TypeVar

from pytest_iecbat.errors import Invalid
from pytest_iecbat.evidence.outcome import StepResult
from pytest_iecbat.procedure.answers import Answer, Field
from pytest_iecbat.procedure.execution import Execution
from pytest_iecbat.procedure.record import Record
from pytest_iecbat.procedure.steps.base import Step
from pytest_iecbat.procedure.steps.charge import Charge
from pytest_iecbat.procedure.steps.discharge import Discharge
from pytest_iecbat.procedure.steps.measure import Measure
from pytest_iecbat.procedure.steps.prompt import PromptStep
from pytest_iecbat.procedure.steps.pulses import Pulse, Pulses, pulses_in
from pytest_iecbat.procedure.steps.rest import Rest
from pytest_iecbat.procedure.steps.settle import Settle
from pytest_iecbat.units import Band

H = TypeVar("H", bound="Handle")
P = ParamSpec("P")
T = TypeVar("T")


def _must_be_awaited(
    method: Callable[Concatenate[H, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate[H, P], Coroutine[Any, Any, T]]:
    """Decorate a method so that the test is invalid if it calls the method without `await`."""

    @functools.wraps(method)
    def called(handle: H, /, *args: P.args, **kwargs: P.kwargs) -> Coroutine[Any, Any, T]:
        async def step() -> T:
            handle._execution.awaited()
            return await method(handle, *args, **kwargs)

        handle._execution.called(method.__name__)
        return step()

    return called


class Handle:
    """The base class of the fixtures through which a test takes steps."""

    def __init__(self, execution: Execution):
        self._execution = execution

    @_must_be_awaited
    async def do(self, step: Step) -> StepResult:
        """Take a step of any kind. Inside a `holding` block, the step must keep the block's band."""
        execution = self._execution
        if execution.band:
            await self._settle(Settle(target=execution.band))
            step = replace(step, band=execution.band)
        return await execution.step(step)

    async def _settle(self, step: Settle) -> None:
        if self._execution.settled != step.target:
            await self._execution.step(step)
            self._execution.settled = step.target


class RestingHandle(Handle):
    """The methods for resting and waiting that `Channel` and `Chamber` share."""

    @_must_be_awaited
    async def rest(
        self,
        duration_s: float | None = None,
        *,
        at_least: float | None = None,
        at_most: float | None = None,
    ) -> StepResult:
        """Leave the sample at open circuit. Give either `duration_s` or `at_least`.

        The rest lasts for the shortest time allowed. The upper limit is checked when the next step
        begins, and a longer wait is a deviation.

        Args:
            duration_s: A fixed duration in seconds. The standard's time tolerance applies to it.
            at_least: The shortest allowed rest, in seconds.
            at_most: The longest allowed rest, in seconds, with `at_least`. None sets no upper
                limit.
        """
        if duration_s is not None and at_least is None and at_most is None:
            at_least, at_most = duration_s, duration_s * (1 + self._execution.case.tolerances.time)
        elif duration_s is not None or at_least is None or at_least > (at_most or at_least):
            raise ValueError("give rest() a duration, or at_least with an at_most no shorter")
        return await self.do(Rest(at_least_s=at_least, at_most_s=at_most))

    def next_step_within(self, seconds: float) -> None:
        """Require the next step to begin within `seconds` of the end of the last step.

        A longer wait is a deviation. Do not await this method.
        """
        self._execution.timeline.expect_next_within(seconds)


class Channel(RestingHandle):
    """The `channel` fixture: the cycler channel that charges and discharges the sample.

    Give every current in amperes as a positive number, also for a discharge.
    """

    @_must_be_awaited
    async def charge(
        self,
        current_a: float | None = None,
        *,
        voltage_v: float | None = None,
        cutoff_current_a: float | None = None,
        for_s: float | None = None,
    ) -> StepResult:
        """Charge at constant current and then at constant voltage, and return the step's result.

        A figure that is left out comes from the manufacturer's method in `[product.charge]`.
        Charging a primary product is refused, and makes the test invalid.

        Args:
            current_a: The constant current, in amperes.
            voltage_v: The constant voltage, in volts.
            cutoff_current_a: The charge ends when the current has fallen to this value, in amperes.
            for_s: The charge ends after this time, in seconds. The manufacturer's cut-off current
                then does not apply. If `cutoff_current_a` is also given, the first to be reached
                ends the charge.
        """
        method = self._execution.case.sample.product.charge
        if method is None:
            raise self._execution.stop(Invalid("Refused: a primary product is never charged."))
        if cutoff_current_a is None and for_s is None:
            cutoff_current_a = method.cutoff_current_a
        return await self.do(
            Charge(
                current_a=method.current_a if current_a is None else current_a,
                voltage_v=method.voltage_v if voltage_v is None else voltage_v,
                cutoff_current_a=cutoff_current_a,
                for_s=for_s,
            )
        )

    @_must_be_awaited
    async def discharge(
        self,
        current_a: float,
        *,
        until_v: float | None = None,
        for_s: float | None = None,
        measured: bool = True,
    ) -> StepResult:
        """Discharge at constant current, and return the step's result with its `capacity_ah`.

        Args:
            current_a: The current, in amperes.
            until_v: The discharge ends at this voltage, in volts. The default is the product's end
                voltage.
            for_s: The discharge ends after this time, in seconds, unless it reaches `until_v`
                first.
            measured: True if the capacity is a result of the test. An interruption then makes the
                step void. Give False for a preparatory discharge, which continues after an
                interruption unless `for_s` is given.
        """
        until_v = self._execution.case.sample.end_voltage_v if until_v is None else until_v
        return await self.do(
            Discharge(current_a=current_a, until_v=until_v, for_s=for_s, measured=measured)
        )

    @_must_be_awaited
    async def pulses(self, *levels: tuple[float, float]) -> list[Pulse]:
        """Discharge in pulses with no pause between them, and return a measured `Pulse` for each.

        Args:
            levels: One pair `(amperes, seconds)` for each pulse, in order.
        """
        result = await self.do(Pulses(levels=levels))
        return pulses_in(result)


class Chamber(RestingHandle):
    """The `chamber` fixture: the climatic chamber or monitored room that the sample is in."""

    def holding(
        self, band: Band, *, within_s: float | None = None
    ) -> AbstractAsyncContextManager[None]:
        """Wait until the air is in `band`, and require it to stay there for every step in the block.

        Use it as `async with chamber.holding(band):`. An ambient temperature outside the band
        during a step makes the test invalid.

        Args:
            band: The allowed range of the ambient temperature, in °C.
            within_s: The longest time that the change of temperature may take, in seconds. A slower
                change makes the test invalid. None sets no such limit.
        """
        self._execution.called("holding")
        return self._holding(band, within_s)

    @asynccontextmanager
    async def _holding(self, band: Band, within_s: float | None) -> AsyncIterator[None]:
        execution, outer = self._execution, self._execution.band
        execution.awaited()
        await self._settle(Settle(target=band, within_s=within_s))
        execution.band = band
        try:
            yield
        finally:
            execution.band = outer


class Meters(Handle):
    """The `meters` fixture: single readings of the sample, each with its uncertainty if declared.

    If the station has no suitable meter for a quantity, the operator reads a hand instrument.
    """

    @_must_be_awaited
    async def ac_resistance_ohm(self) -> float:
        """Measure the sample's a.c. resistance at 1 kHz, in ohms."""
        product = self._execution.case.sample.product
        return await self._measure("ac_resistance_ohm", 0.8 * (product.ac_resistance_ohm or 0.02))

    @_must_be_awaited
    async def voltage_v(self) -> float:
        """Measure the sample's open-circuit voltage, in volts."""
        return await self._measure(
            "voltage_v", self._execution.case.sample.product.nominal_voltage_v
        )

    @_must_be_awaited
    async def mass_g(self) -> float:
        """Weigh the sample, and return its mass in grams."""
        return await self._measure("mass_g", self._execution.case.sample.product.mass_g)

    async def _measure(self, quantity: str, about: float) -> float:
        # Do not convert with float(), which would remove the reading's uncertainty.
        value: float = (await self.do(Measure(quantity=quantity, about=about))).values["value"]
        return value


class Operator(Handle):
    """The `operator` fixture: prompts for the person at the bench.

    Until the operator answers, this test is pending and the tests of other samples continue.
    """

    @_must_be_awaited
    async def ask(self, text: str, *fields: Field, takes_sample: bool = False) -> Answer:
        """Ask the operator to do or observe something, and return the `Answer`.

        Args:
            text: The instruction or question that the operator sees.
            fields: The values that the operator must report. With no fields, the operator only
                confirms.
            takes_sample: True if the operator takes the sample out of its position for this prompt.
        """
        result = await self.do(PromptStep(text=text, fields=fields, takes_sample=takes_sample))
        if takes_sample:
            self._execution.settled = None
        return Answer.in_result(result, self._execution.history.folder)

    @_must_be_awaited
    async def go_ahead(self, text: str, *fields: Field) -> Answer:
        """Wait until a named person confirms that a hazardous action may begin.

        The values in the returned `Answer` are not checked: the test must act on a "no" itself.

        Args:
            text: What is about to happen, and what the operator must check first.
            fields: Values that the operator must report with the go-ahead.
        """
        result = await self.do(PromptStep(text=text, fields=fields, go_ahead=True))
        return Answer.in_result(result, self._execution.history.folder)


FIXTURES: dict[str, Callable[[Execution], Any]] = {
    "sample": lambda execution: execution.case.sample,
    "declared": lambda execution: execution.case.sample.declared,
    "variant": lambda execution: execution.case.label.variant,
    "channel": Channel,
    "chamber": Chamber,
    "meters": Meters,
    "operator": Operator,
    "record": Record,
}
"""For each fixture name, the function that makes the fixture's value for an execution."""
