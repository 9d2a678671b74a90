"""Keeps a batch of one run's samples together, although they reach a chamber one by one."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from pytest_iecbat.clock import Clock
from pytest_iecbat.procedure.room_temperature import mild
from pytest_iecbat.scheduling.bookings import Booking
from pytest_iecbat.scheduling.client import ReservationClient
from pytest_iecbat.scheduling.itineraries import Itinerary
from pytest_iecbat.scheduling.loader import SampleLoader
from pytest_iecbat.scheduling.reservations import Reservation
from pytest_iecbat.scheduling.sharing import patience_s

_SEALED_FEATURES = frozenset({"vacuum", "abuse"})
"""The features whose steps need the door shut."""


class Batches:
    """Tracks the bookings that each sample has still to ask for, so its batch can wait for it."""

    def __init__(self, client: ReservationClient, clock: Clock):
        self._client = client
        self._clock = clock
        self._coming: dict[str, dict[Booking, str]] = {}
        """For each sample, the bookings not yet asked for, with the id of their itinerary's last test."""

    def note_start(self, itinerary: Itinerary) -> None:
        """Record that a sample begins this itinerary. Expect it for all bookings after the first."""
        ahead = [
            (booking, each.planned_tests[-1].case.id)
            for each in (itinerary, *itinerary.later)
            for booking in each.bookings
        ]
        self._coming[itinerary.sample] = dict(ahead[1:])

    def arrives(self, sample: str, booking: Booking) -> None:
        """Stop expecting the sample for this booking, because the sample is asking for it."""
        self._coming[sample].pop(booking, None)

    def has_left(self, sample: str, last_test: str) -> None:
        """Stop expecting the sample for the itinerary that ends with the test id `last_test`."""
        coming = self._coming.get(sample, {})
        self._coming[sample] = {
            booking: test for booking, test in coming.items() if test != last_test
        }

    def forget(self, sample: str) -> None:
        """Stop expecting the sample for any booking."""
        self._coming[sample] = {}

    async def gather(self, booking: Booking, index: int) -> None:
        """Before a chamber is closed to newcomers, wait for samples with the same programme.

        `index` is the booking's current step. The wait has a time limit. There is no wait if the
        sample has already left the mild temperatures, cannot share a chamber, or has a deadline at
        the end of its first segment.
        """
        programme = booking.whole
        under_way = any(not mild(each.band) for each in booking.steps[:index])
        if under_way or programme.alone or programme.segments[0].slack_s is not None:
            return
        limit_s = patience_s(programme.segments)
        due = [
            (sample, other)
            for sample, bookings in self._coming.items()
            for other in bookings
            if abs(other.start_s - booking.start_s) < limit_s
            if (other.whole.segments, other.whole.purpose)
            == (programme.segments, programme.purpose)
        ]
        if due:
            await self._wait_at_most(
                limit_s, lambda: all(other not in self._coming[sample] for sample, other in due)
            )
            # The other samples' requests may not have reached the reservation store yet. `len` is
            # an edit that changes nothing, so this waits for the edits that were posted before it.
            await self._wait_at_most(limit_s, self._client.post(len))

    async def keep_door_shut(self, loader: SampleLoader, booking: Booking, index: int) -> None:
        """Mark the sample as sealed if the booking's step `index` needs the door shut, or unmark it.

        Before such a step, wait until the samples that will share the chamber are inside.
        """
        reservation = loader.reservation
        shut = bool(booking.steps) and bool(_SEALED_FEATURES & booking.steps[index].demand.features)
        if not (reservation and reservation.position) or reservation.sealed == shut:
            return
        chamber = reservation.position.chamber

        def in_chamber() -> list[Reservation]:
            reservations = self._client.reservations.values()
            return [
                other
                for other in reservations
                if other.position and other.position.chamber == chamber and other.attended
            ]

        if shut:
            await self.gather(booking, index)
            limit_s = patience_s(reservation.programme.segments)
            await self._wait_at_most(
                limit_s, lambda: all(other.state != "reserved" for other in in_chamber())
            )
        await self._client.until(loader.edit(sealed=shut))
        await self._client.until(
            lambda: not shut or all(other.state != "loading" for other in in_chamber())
        )

    async def _wait_at_most(self, seconds: float, condition: Callable[[], bool]) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds / self._clock.speed):
                await self._client.until(condition)
