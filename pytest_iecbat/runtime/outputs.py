"""Switches outputs on and off. No other module of the package does so.

An output can be on only inside an `Outputs.switched_on` block. From the moment that the block is
left, the output is switched off again and again until "off" reads back. Until then, nobody is asked
to touch its sample.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Iterable
from concurrent import futures
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import cast

from pytest_iecbat.diagnostics import log
from pytest_iecbat.drivers.base import Driver, Reading, Setpoint, Source
from pytest_iecbat.errors import InstrumentError, LinkError, Pending
from pytest_iecbat.evidence.entries import ConfirmedOff, NotConfirmedOff, OutputId, Unconfirmed
from pytest_iecbat.procedure.limits import STRAY_S, Trip, Unreadable
from pytest_iecbat.procedure.unconfirmed_outputs import danger_text
from pytest_iecbat.runtime.instrument_pool import AnyPort, InstrumentPool
from pytest_iecbat.runtime.worker import URGENT
from pytest_iecbat.stored import Body
from pytest_iecbat.units import days, minutes

RECONNECT_S = minutes(15)
"""How long a step waits for an instrument that has stopped answering."""
_OFF_TRIES = 3
_START_TRIES = 3
_START_YIELDS_S = 1.0
"""Switching on takes many requests, and must not delay the readings of outputs that are on."""
_STEP_RETRY_S = 1.0
_BACKGROUND_RETRY_S = 5.0
_VIRTUAL_PATIENCE_S = days(1)
"""The longest wait for "off" on a virtual clock, where no person can come and repair the fault."""


def stop_output(driver: Driver, number: int) -> None:
    """Switch off output `number`, and raise unless the driver confirms that the output is off.

    A failed attempt is repeated. Switching off is the only write that is safe to repeat.
    """
    for _ in range(_OFF_TRIES - 1):
        with suppress(Exception):
            return cast(Source, driver).stop(number)
    return cast(Source, driver).stop(number)


@dataclass
class SwitchedOn:
    """What `Outputs.switched_on` yields. Read it after the block has ended."""

    late_s: float = 0.0
    """For how long "off" could not be confirmed after the block."""


class Outputs:
    """Switches outputs, and keeps track of every output that may be on.

    `journal` is called with an entry when an output's state comes into doubt, and when that doubt
    ends. A step waits up to `reconnect_s` for "off" to be confirmed, and then trips.
    """

    def __init__(
        self,
        pool: InstrumentPool,
        journal: Callable[[Body], None] = lambda *_: None,
        reconnect_s: float = RECONNECT_S,
    ):
        self.may_be_on: dict[OutputId, Unconfirmed] = {}
        """An output is listed here from before the command to start until "off" reads back."""
        self.before_start: Callable[[], None] | None = None
        """Called outside the event loop before each start, when the output is already in
        `may_be_on`.
        """
        self.halted = False
        """Once this is true, no output can be switched on."""
        self._pool = pool
        self._clock = pool.clock
        self._journal = journal
        self._reconnect_s = reconnect_s
        self._wanted_on: set[OutputId] = set()
        self._alarmed: set[OutputId] = set()
        """The outputs that the journal names as not confirmed off."""
        self._stray_checks_due: dict[str, tuple[OutputId, float]] = {}
        """By sample: the source that last drove the sample, and the current that counts as stray."""
        self._retry = asyncio.Event()

    @asynccontextmanager
    async def switched_on(
        self,
        port: AnyPort,
        setpoint: Setpoint,
        sample: str,
        stray_a: float | None = None,
        may_retry: Callable[[], Awaitable[bool]] | None = None,
    ) -> AsyncIterator[SwitchedOn]:
        """Keep `port` on at `setpoint` for the block. However the block ends, switch that port off.

        `sample` is the id of the sample on the port. If `stray_a` is given, the source must read
        less than this current before a person next touches the sample. After a failed start,
        `may_retry` says whether it is safe to start again.
        """
        output, switched = OutputId(port.instrument, port.number), SwitchedOn()
        if self._has_stray_current(output):
            raise Trip(f"{self._pool.name_of(output)} gave a current while it was off")
        if stray_a is not None:
            self._stray_checks_due[sample] = output, stray_a
        try:
            await self._start(Unconfirmed(*output, sample), setpoint, may_retry)
            yield switched
        except BaseException as error:
            if isinstance(error, Exception) and not isinstance(error, Trip):
                await self.switch_off(output, sample)
            else:
                # Try only once: a trip must be reported at once, and a run that is stopping must
                # not wait. If this attempt fails, `serve` goes on trying.
                await self.try_off(output, sample)
            raise
        switched.late_s = await self.switch_off(output, sample)

    async def switch_off(self, port: AnyPort, sample: str) -> float:
        """Try until "off" is confirmed, and return for how long "off" could not be confirmed.

        Raises `Unreadable`, which is a trip, once that time exceeds `reconnect_s`.
        """
        since_s, late_s = self._clock.now(), 0.0
        while error := await self.try_off(port, sample):
            if late_s > self._reconnect_s:
                raise Unreadable(f"the output could not be confirmed off: {error}")
            await self._clock.sleep(_STEP_RETRY_S)
            late_s = self._clock.now() - since_s
        return late_s

    async def try_off(self, port: AnyPort, sample: str) -> InstrumentError | None:
        """Make one attempt to switch off. If it fails, return the error; `serve` goes on trying."""
        output = OutputId(port.instrument, port.number)
        self._wanted_on.discard(output)
        self.may_be_on.setdefault(output, Unconfirmed(*output, sample))
        try:
            await self._pool.run(output, self._stopper(output), URGENT)
        except InstrumentError as error:
            self._raise_alarm(output, str(error))
            return error
        except asyncio.CancelledError:
            self._retry.set()
            raise
        if output not in self._wanted_on:
            self._confirm([output])
        return None

    async def check_no_current(self, port: AnyPort, sample: str, stray_a: float) -> None:
        """Raise the alarm if `stray_a` or more flows although the output says that it is off.

        The current must show in two readings, `STRAY_S` apart. A failed reading raises no alarm.
        """
        output = OutputId(port.instrument, port.number)
        with suppress(InstrumentError):
            if await self._current_a(output) >= stray_a:
                await self._clock.sleep(STRAY_S)
                if (
                    amps := await self._current_a(output)
                ) >= stray_a and output not in self._wanted_on:
                    self.may_be_on[output] = Unconfirmed(*output, sample, stray_current=True)
                    self._alarmed.discard(output)
                    why = (
                        f"{self._pool.name_of(output)} says that it is off, and reads {amps:.4g} A"
                    )
                    self._raise_alarm(output, why)

    async def wait_until_off(self, sample: str, ports: Collection[AnyPort] = ()) -> None:
        """Wait until nothing drives the sample or any of `ports`, so that a person may touch them.

        On a virtual clock, this method raises `Pending` after `_VIRTUAL_PATIENCE_S`.
        """
        outputs, since_s = {OutputId(p.instrument, p.number) for p in ports}, self._clock.now()
        while True:
            unsafe = [
                e for e in self.may_be_on.values() if e.sample == sample or e.output in outputs
            ]
            if not unsafe and sample not in self._stray_checks_due:
                return
            if not unsafe:
                output, stray_a = self._stray_checks_due.pop(sample)
                await self.check_no_current(output, sample, stray_a)
            elif self._clock.virtual and self._clock.now() - since_s > _VIRTUAL_PATIENCE_S:
                raise Pending(f"Nobody is asked to touch the sample. {danger_text(unsafe)}")
            else:
                await self._clock.sleep(_BACKGROUND_RETRY_S)

    async def serve(self) -> None:
        """Go on trying to switch off every output that should be off, until cancelled."""
        while True:
            for output in self._to_retry():
                if output in self._to_retry():
                    await self.try_off(output, self.may_be_on[output].sample)
            self._retry.clear()
            if not self._to_retry():
                await self._retry.wait()
            await self._clock.sleep(_BACKGROUND_RETRY_S)

    def take_over(self, left: Iterable[Unconfirmed]) -> None:
        """Switch off `left`, the outputs that an earlier run may have left on, and journal the result.

        Outputs that are already in `may_be_on` are tried again too. This method blocks.
        """
        self.may_be_on |= {each.output: each for each in left}
        off, failed = self._wait_for_stops(self._submit_stops())
        for output in off:
            log.info("Switched off %s, which the last run may have left on.", output)
            del self.may_be_on[output]
        if off:
            self._journal(ConfirmedOff(tuple(off), at_start=True))
        if new := [each for output, each in self.may_be_on.items() if output not in self._alarmed]:
            why = "; ".join(dict.fromkeys(failed)) or "a current flowed while it was off"
            self._journal(NotConfirmedOff(tuple(new), why, at_start=True))
        self._alarmed = set(self.may_be_on)

    def mark_disconnected(self, outputs: Iterable[OutputId]) -> None:
        """Stop tracking outputs that a person has disconnected by hand.

        The caller journals that person's statement. An output that a step is using stays tracked.
        """
        for output in set(outputs) - self._wanted_on:
            self.may_be_on.pop(output, None)
            self._alarmed.discard(output)

    def halt(self) -> dict[OutputId, futures.Future[None]]:
        """Begin to switch every output off, and refuse all later starts.

        Returns a future for each stop. Any thread may call this method, and no event loop is
        needed.
        """
        self.halted = True
        return self._submit_stops()

    def close(self) -> list[Unconfirmed]:
        """Switch off whatever may still be on, and return what could not be confirmed off."""
        self._confirm(self._wait_for_stops(self.halt())[0])
        for output in self.may_be_on:
            self._raise_alarm(output, "it could not be switched off as the run ended")
        return [self.may_be_on[output] for output in sorted(self.may_be_on)]

    async def _start(
        self,
        wanted: Unconfirmed,
        setpoint: Setpoint,
        may_retry: Callable[[], Awaitable[bool]] | None,
    ) -> None:
        output, source = wanted.output, cast(Source, self._pool.driver(wanted.instrument))

        def start() -> None:
            # A stop goes to the front of the worker's queue, so it may have passed this start.
            if self.halted or output not in self._wanted_on:
                raise InstrumentError("the output was called off")
            source.start(output.number, setpoint)

        self._wanted_on.add(output)
        self.may_be_on[output] = wanted
        if self.before_start:
            await asyncio.to_thread(self.before_start)
        for _ in range(_START_TRIES - 1):
            try:
                return await self._pool.run(output, start, _START_YIELDS_S)
            except InstrumentError:
                if not (may_retry and await may_retry()):
                    raise
        return await self._pool.run(output, start, _START_YIELDS_S)

    async def _current_a(self, output: OutputId) -> float:
        reading: Reading = await self._pool.call(output, "read")
        return abs(reading.current_a)

    def _stopper(self, output: OutputId) -> Callable[[], None]:
        return partial(stop_output, self._pool.driver(output.instrument), output.number)

    def _has_stray_current(self, output: OutputId) -> bool:
        return output in self.may_be_on and self.may_be_on[output].stray_current

    def _to_retry(self) -> list[OutputId]:
        return [
            o for o in self.may_be_on if o not in self._wanted_on and not self._has_stray_current(o)
        ]

    def _submit_stops(self) -> dict[OutputId, futures.Future[None]]:
        return {o: self._pool.submit(o, self._stopper(o), URGENT) for o in self.may_be_on.copy()}

    def _wait_for_stops(
        self, stops: dict[OutputId, futures.Future[None]]
    ) -> tuple[list[OutputId], list[str]]:
        """Wait for the stops. Return the outputs that are off, and why the other stops failed."""
        off, failed = [], []
        for output, stop in stops.items():
            hung = output.instrument in self._pool.hung()
            futures.wait([stop], 0 if hung else self._pool.patience_s(output.instrument))
            error = stop.exception() if stop.done() else LinkError("its driver has hung")
            if isinstance(error, Exception):
                failed.append(str(self._pool.failed(output, error)))
            elif not self._has_stray_current(output):
                off.append(output)
        return off, failed

    def _confirm(self, outputs: Iterable[OutputId]) -> None:
        for output in outputs:
            if not self._has_stray_current(output):
                self.may_be_on.pop(output, None)
                if output in self._alarmed:
                    self._alarmed.remove(output)
                    log.info("%s is now confirmed off.", output)
                    self._journal(ConfirmedOff((output,)))

    def _raise_alarm(self, output: OutputId, why: str) -> None:
        self._retry.set()
        if output in self.may_be_on and output not in self._alarmed:
            self._alarmed.add(output)
            log.error("%s is not confirmed off: %s", output, why)
            self._journal(NotConfirmedOff((self.may_be_on[output],), why))
