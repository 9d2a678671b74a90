"""Watches the temperature of each sample that is in a position while no step is reading it.

A sample can go into thermal runaway with no current: while it waits for a chamber or a prompt,
after its tests, or after it has tripped on its voltage.
"""

import asyncio
import math
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial

from pytest_iecbat.config.station import ChannelSpec
from pytest_iecbat.drivers.base import Reading
from pytest_iecbat.errors import InstrumentError
from pytest_iecbat.evidence.journal import Key
from pytest_iecbat.procedure.dry_run import PlannedTest
from pytest_iecbat.procedure.limits import PLAUSIBLE_C, Trip, check_air, check_surface
from pytest_iecbat.runtime.instrument_pool import InstrumentPool
from pytest_iecbat.scheduling.loader import Placement
from pytest_iecbat.tasks import start_supervised

_LATE_FACTOR = 1.1
"""A sample that no step has read for this many times `max_poll_s` is read by the watch."""


@dataclass
class Watched:
    """What the `SampleWatch` knows about one sample."""

    key: Key
    """The key of the sample's latest step in its position."""
    limit_c: float
    """That step's temperature limit. An abuse step has a higher limit than the product."""
    read_s: float = -math.inf
    """When the step that is running last read the sample's temperature."""


async def read_channel(
    pool: InstrumentPool, channel: ChannelSpec
) -> tuple[Reading | InstrumentError, float]:
    """Return a channel's reading or its error, and the highest temperature that any sensor gave.

    The temperature is returned separately, so that it is checked whatever else is wrong with the
    reading. Implausibly high values are left out. If no value remains, the temperature is -inf.
    """
    found: Reading | InstrumentError
    try:
        found = reading = await pool.call(channel, "read")
        temperatures_c = [reading.surface_c]
    except InstrumentError as error:
        found, temperatures_c = error, []
    if probe := channel.attached.get("thermometer"):
        try:
            temperatures_c.append(await pool.call(probe, "measure", "temperature_c"))
            if not isinstance(found, InstrumentError):
                found = found._replace(surface_c=temperatures_c[-1])
        except InstrumentError as error:
            found = found if isinstance(found, InstrumentError) else error
    plausible_c = [each for each in temperatures_c if each is not None and each < PLAUSIBLE_C[1]]
    return found, max(plausible_c, default=-math.inf)


def check_chamber(placement: Placement, air_c: float, limit_c: float) -> None:
    """Raise a `Trip` if the chamber has an alarm, or if its air is too hot for the sample's
    `limit_c`.
    """
    if placement.watch.alarm:
        raise Trip(f"{placement.position.chamber} was stopped: {placement.watch.alarm}")
    check_air(air_c, limit_c)


class SampleWatch:
    """Checks the temperatures of the samples that no step is reading.

    `locate` returns a sample's placement, or None if the sample is in no position. `trip` is called
    for a sample that is too hot, or whose chamber is too hot or has an alarm.
    """

    def __init__(
        self,
        pool: InstrumentPool,
        locate: Callable[[str], Placement | None],
        trip: Callable[[str, Placement, Key, Trip], Awaitable[None]],
    ):
        self._pool = pool
        self._locate = locate
        self._trip = trip
        self._watched: dict[str, Watched] = {}
        self._reading: dict[str, asyncio.Task[None]] = {}

    def follow(self, sample: str, key: Key, limit_c: float) -> Watched:
        """Note that the step `key` begins in the sample's position, with the limit `limit_c`.

        The step must set `read_s` of the returned object each time that it polls.
        """
        self._watched[sample] = watched = Watched(key, limit_c, self._pool.clock.now())
        return watched

    def follow_from_the_start(self, planned_tests: Sequence[PlannedTest]) -> None:
        """Watch a sample before its first step in this run. `planned_tests` are that sample's tests.

        An earlier run may have left the sample in its position, still hot from an abuse test. The
        limit is therefore the highest of the product's limit and the limits of the latest test that
        has steps.
        """
        case = next(
            (planned_test for planned_test in planned_tests if not planned_test.outcome),
            planned_tests[-1],
        ).case
        limit_c = case.sample.product.limits.max_temperature_c
        steps = next(
            (
                planned_test.history.steps
                for planned_test in reversed(planned_tests)
                if planned_test.history.steps
            ),
            [],
        )
        step_limits_c = (step.asked.most_c or limit_c for step in steps)
        self._watched[case.sample.id] = Watched(Key(case.id), max([limit_c, *step_limits_c]))

    def forget(self, sample: str) -> None:
        """Stop watching a sample whose chamber has been stopped, because nothing is left to stop."""
        self._watched.pop(sample, None)

    async def serve(self) -> None:
        """Read and check each sample that no step has read recently, until cancelled."""
        clock, poll_s = self._pool.clock, self._pool.file.station.max_poll_s
        try:
            while True:
                await clock.sleep(poll_s)
                late_s = clock.now() - _LATE_FACTOR * poll_s
                for sample, watched in self._watched.items():
                    if watched.read_s < late_s and (placement := self._locate(sample)):
                        self._start_reading(sample, placement)
        finally:
            for task in self._reading.values():
                task.cancel()

    def _start_reading(self, sample: str, placement: Placement) -> None:
        """Read the sample in its own task, so that an instrument which hangs delays no other sample."""
        if sample not in self._reading or self._reading[sample].done():
            what, read = f"Watching sample {sample}", partial(self._read, sample, placement)
            self._reading[sample] = start_supervised(what, read, placement.watch.raise_alarm)

    async def _read(self, sample: str, placement: Placement) -> None:
        surface_c = (
            (await read_channel(self._pool, placement.channel))[1] if placement.channel else None
        )
        if not (watched := self._watched.get(sample)):
            return
        try:
            check_surface(surface_c, watched.limit_c)
            check_chamber(
                placement, placement.watch.temperature_c(self._pool.clock.now()), watched.limit_c
            )
        except Trip as error:
            await self._trip(sample, placement, watched.key, error)
