"""Keeps a batch of one run's samples together, though they reach a chamber one by one."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from pytest_iecbat.clock import Clock
from pytest_iecbat.procedure.room import mild
from pytest_iecbat.scheduling.bookings import Booking
from pytest_iecbat.scheduling.client import ReservationClient
from pytest_iecbat.scheduling.itineraries import Itinerary
from pytest_iecbat.scheduling.loader import SampleLoader
from pytest_iecbat.scheduling.reservations import Reservation
from pytest_iecbat.scheduling.sharing import patience_s

_SEALED = frozenset({"vacuum", "abuse"})
"""The features whose steps need the door shut."""


class Batches:
    def __init__(self, client: ReservationClient, clock: Clock):
        self._client = client
        self._clock = clock
        self._coming: dict[str, dict[Booking, str]] = {}
        """Each sample's stays that it has not asked for yet, with the last test of their visit."""

    def sets_out(self, itinerary: Itinerary) -> None:
        ahead = [
            (booking, v.planned_tests[-1].case.id)
            for v in (itinerary, *itinerary.later)
            for booking in v.bookings
        ]
        self._coming[itinerary.sample] = dict(ahead[1:])

    def arrives(self, sample: str, booking: Booking) -> None:
        self._coming[sample].pop(booking, None)

    def has_left(self, sample: str, last_test: str) -> None:
        coming = self._coming.get(sample, {})
        self._coming[sample] = {
            booking: test for booking, test in coming.items() if test != last_test
        }

    def forget(self, sample: str) -> None:
        self._coming[sample] = {}

    async def gather(self, booking: Booking, index: int) -> None:
        """Before a chamber is closed to newcomers, wait for samples that are due to come along."""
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
            await self._at_most(limit_s, lambda: all(o not in self._coming[s] for s, o in due))
            # The last of them has asked, and the ledger has yet to hear it.
            await self._at_most(limit_s, self._client.post(len))

    async def mind_the_door(self, loader: SampleLoader, booking: Booking, index: int) -> None:
        """A step that needs the door shut begins when all who are to share it are inside."""
        reservation = loader.reservation
        shut = bool(booking.steps) and bool(_SEALED & booking.steps[index].demand.features)
        if not (reservation and reservation.position) or reservation.sealed == shut:
            return
        chamber = reservation.position.chamber

        def beside() -> list[Reservation]:
            reservations = self._client.reservations.values()
            return [
                c
                for c in reservations
                if c.position and c.position.chamber == chamber and c.attended
            ]

        if shut:
            await self.gather(booking, index)
            limit_s = patience_s(reservation.programme.segments)
            await self._at_most(limit_s, lambda: all(c.state != "reserved" for c in beside()))
        await self._client.until(loader.edit(sealed=shut))
        await self._client.until(lambda: not shut or all(c.state != "loading" for c in beside()))

    async def _at_most(self, seconds: float, condition: Callable[[], bool]) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds / self._clock.speed):
                await self._client.until(condition)
