"""What the fixtures `channel`, `chamber`, `meters` and `operator` hand to a test."""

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
    @functools.wraps(method)
    def called(handle: H, /, *args: P.args, **kwargs: P.kwargs) -> Coroutine[Any, Any, T]:
        async def step() -> T:
            handle._execution.awaited()
            return await method(handle, *args, **kwargs)

        handle._execution.called(method.__name__)
        return step()

    return called


class Handle:
    def __init__(self, execution: Execution):
        self._execution = execution

    @_must_be_awaited
    async def do(self, step: Step) -> StepResult:
        """Take any step, inside the band that the test is holding."""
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
    @_must_be_awaited
    async def rest(
        self,
        duration_s: float | None = None,
        *,
        at_least: float | None = None,
        at_most: float | None = None,
    ) -> StepResult:
        """Leave the sample at open circuit, for a plain duration or for a window, in seconds.

        It rests for the least time. The upper limit is checked when the next step begins.
        """
        if duration_s is not None and at_least is None and at_most is None:
            at_least, at_most = duration_s, duration_s * (1 + self._execution.case.tolerances.time)
        elif duration_s is not None or at_least is None or at_least > (at_most or at_least):
            raise ValueError("give rest() a duration, or at_least with an at_most no shorter")
        return await self.do(Rest(at_least_s=at_least, at_most_s=at_most))

    def next_step_within(self, seconds: float) -> None:
        """The next step must begin this soon after the last one ended."""
        self._execution.timeline.expect_next_within(seconds)


class Channel(RestingHandle):
    """A cycler channel. Currents are given as positive amperes."""

    @_must_be_awaited
    async def charge(
        self,
        current_a: float | None = None,
        *,
        voltage_v: float | None = None,
        cutoff_current_a: float | None = None,
        for_s: float | None = None,
    ) -> StepResult:
        """Charge by the manufacturer's method, with whatever is given here in place of its figures."""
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
        """Discharge to `until_v` (the product's end voltage), or for `for_s` if that is sooner."""
        until_v = self._execution.case.sample.end_voltage_v if until_v is None else until_v
        return await self.do(
            Discharge(current_a=current_a, until_v=until_v, for_s=for_s, measured=measured)
        )

    @_must_be_awaited
    async def pulses(self, *levels: tuple[float, float]) -> list[Pulse]:
        """Discharge at each (amperes, seconds) in turn, with no break between them."""
        result = await self.do(Pulses(levels=levels))
        return pulses_in(result)


class Chamber(RestingHandle):
    """The chamber or monitored room that the sample is in."""

    def holding(
        self, band: Band, *, within_s: float | None = None
    ) -> AbstractAsyncContextManager[None]:
        """Wait until the air is in the band, and require it there for every step in the block."""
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
    """The station's meters. Where it has none for a quantity, the operator reads one."""

    @_must_be_awaited
    async def ac_resistance_ohm(self) -> float:
        product = self._execution.case.sample.product
        return await self._measure("ac_resistance_ohm", 0.8 * (product.ac_resistance_ohm or 0.02))

    @_must_be_awaited
    async def voltage_v(self) -> float:
        return await self._measure(
            "voltage_v", self._execution.case.sample.product.nominal_voltage_v
        )

    @_must_be_awaited
    async def mass_g(self) -> float:
        return await self._measure("mass_g", self._execution.case.sample.product.mass_g)

    async def _measure(self, quantity: str, about: float) -> float:
        # Not float(…), which would strip the reading of its uncertainty.
        value: float = (await self.do(Measure(quantity=quantity, about=about))).values["value"]
        return value


class Operator(Handle):
    """The person at the bench. Until they answer, the test is pending and the others go on."""

    @_must_be_awaited
    async def ask(self, text: str, *fields: Field, takes_sample: bool = False) -> Answer:
        result = await self.do(PromptStep(text=text, fields=fields, takes_sample=takes_sample))
        if takes_sample:
            self._execution.settled = None
        return Answer.in_result(result, self._execution.history.folder)

    @_must_be_awaited
    async def go_ahead(self, text: str, *fields: Field) -> Answer:
        """Wait until a named person says that what follows, which is hazardous, may begin."""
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
