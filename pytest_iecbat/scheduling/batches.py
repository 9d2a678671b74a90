"""Keeps a batch of one run's samples together, though they reach a chamber one by one."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from pytest_iecbat.clock import Clock
from pytest_iecbat.procedure.room import mild
from pytest_iecbat.scheduling.bookings import Stay
from pytest_iecbat.scheduling.client import Clerk
from pytest_iecbat.scheduling.itineraries import Visit
from pytest_iecbat.scheduling.loader import Escort
from pytest_iecbat.scheduling.reservations import Claim
from pytest_iecbat.scheduling.sharing import patience_s

_SEALED = frozenset({"vacuum", "abuse"})
"""The features whose steps need the door shut."""


class Company:
    def __init__(self, clerk: Clerk, clock: Clock):
        self._clerk = clerk
        self._clock = clock
        self._coming: dict[str, dict[Stay, str]] = {}
        """Each sample's stays that it has not asked for yet, with the last test of their visit."""

    def sets_out(self, visit: Visit) -> None:
        ahead = [(stay, v.jobs[-1].case.id) for v in (visit, *visit.later) for stay in v.stays]
        self._coming[visit.sample] = dict(ahead[1:])

    def arrives(self, sample: str, stay: Stay) -> None:
        self._coming[sample].pop(stay, None)

    def has_left(self, sample: str, last_test: str) -> None:
        coming = self._coming.get(sample, {})
        self._coming[sample] = {stay: test for stay, test in coming.items() if test != last_test}

    def forget(self, sample: str) -> None:
        self._coming[sample] = {}

    async def gather(self, stay: Stay, index: int) -> None:
        """Before a chamber is closed to newcomers, wait for samples that are due to come along."""
        errand = stay.whole
        under_way = any(not mild(each.band) for each in stay.steps[:index])
        if under_way or errand.alone or errand.programme[0].slack_s is not None:
            return
        limit_s = patience_s(errand.programme)
        due = [
            (sample, other)
            for sample, stays in self._coming.items()
            for other in stays
            if abs(other.start_s - stay.start_s) < limit_s
            if (other.whole.programme, other.whole.purpose) == (errand.programme, errand.purpose)
        ]
        if due:
            await self._at_most(limit_s, lambda: all(o not in self._coming[s] for s, o in due))
            # The last of them has asked, and the ledger has yet to hear it.
            await self._at_most(limit_s, self._clerk.post(len))

    async def mind_the_door(self, escort: Escort, stay: Stay, index: int) -> None:
        """A step that needs the door shut begins when all who are to share it are inside."""
        claim = escort.claim
        shut = bool(stay.steps) and bool(_SEALED & stay.steps[index].demand.features)
        if not (claim and claim.seat) or claim.sealed == shut:
            return
        chamber = claim.seat.chamber

        def beside() -> list[Claim]:
            claims = self._clerk.claims.values()
            return [c for c in claims if c.seat and c.seat.chamber == chamber and c.attended]

        if shut:
            await self.gather(stay, index)
            limit_s = patience_s(claim.errand.programme)
            await self._at_most(limit_s, lambda: all(c.state != "reserved" for c in beside()))
        await self._clerk.until(escort.edit(sealed=shut))
        await self._clerk.until(lambda: not shut or all(c.state != "loading" for c in beside()))

    async def _at_most(self, seconds: float, condition: Callable[[], bool]) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds / self._clock.speed):
                await self._clerk.until(condition)
