"""Who is where on the stations, and where there is room for one more."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cache

from pytest_iecbat.procedure.room import ROOM, mild
from pytest_iecbat.scheduling.reservations import Claim, Errand, Seat
from pytest_iecbat.scheduling.sharing import (
    NEGLIGIBLE,
    Interval,
    at_worst_s,
    booking,
    channel_use,
    clash,
    delay_s,
    patience_s,
)
from pytest_iecbat.units import Band


class Floor:
    def __init__(self, claims: Iterable[Claim], now_s: float, moving: Callable[[Claim], bool]):
        """`moving` tells whether a running process is taking a sample through its tests."""
        self.residents: dict[str, list[Claim]] = defaultdict(list)
        self.plugged: dict[str, Claim] = {}
        self._now_s = now_s
        self._moving = moving
        self._shelved = Counter[str]()
        self._bookings: dict[str, list[Interval]] = defaultdict(list)
        self._draining: dict[str, float] = {}
        self._unlike: dict[str, dict[object, Claim]] = defaultdict(dict)
        """One of each batch in a chamber: a newcomer need not be compared with all."""
        self._kept: set[str] = set()
        for claim in claims:
            self.add(claim)

    def add(self, claim: Claim) -> None:
        if seat := claim.seat:
            self.residents[seat.chamber_id].append(claim)
            likeness = (claim.owner, claim.errand, claim.band, claim.wish, claim.since_s)
            standing = (
                claim.state,
                claim.fault,
                claim.closes_chamber,
                claim.sealed,
                claim.attended,
            )
            self._unlike[seat.chamber_id][likeness, standing] = claim
            if seat.channel_id:
                self.plugged[seat.channel_id] = claim
            if claim.shelved or claim.borrows or claim.move in ("shelf", "channel"):
                self._shelved[seat.chamber_id] += 1
            if claim.booked and (when := booking(claim)):
                self._bookings[claim.booked].append(when)

    def choose(self, claim: Claim, seats: Iterable[Seat]) -> Seat | None:
        """A chamber in use where nobody loses time, else an empty one, else the least delay."""
        errand, cost = claim.errand, cache(lambda chamber_id: self._rank(claim, chamber_id))
        free = (s for s in seats if s.channel_id not in self.plugged and cost(s.chamber_id))
        usable = (seat for seat in free if self._serves(errand, seat))
        return min(usable, key=lambda seat: (cost(seat.chamber_id), self.lent(seat)), default=None)

    def welcoming(self, claim: Claim, seats: Iterable[Seat]) -> set[str]:
        return {each for each in {seat.chamber_id for seat in seats} if self._rank(claim, each)}

    def drain(self, seats: Iterable[Seat]) -> None:
        """Let nobody prolong the use of the chamber that will be empty first."""
        chambers = dict.fromkeys(seat.chamber_id for seat in seats)
        empty_s = {
            chamber_id: max(claim.leaves_s for claim in residents)
            for chamber_id in chambers
            if (residents := self.residents[chamber_id]) and all(map(self._moving, residents))
        }
        if empty_s and chambers.keys().isdisjoint(self._draining):
            first = min(empty_s, key=empty_s.__getitem__)
            self._draining[first] = empty_s[first]

    def keep_channel(self, claim: Claim, seats: Iterable[Seat]) -> None:
        """Save a free channel for a sample whose chamber is about to be empty.

        Otherwise a shorter test takes it, and the sample misses its batch.
        """
        soon_s = patience_s(claim.errand.programme)
        due = {c for c, empty_s in self._draining.items() if abs(empty_s - self._now_s) <= soon_s}
        wired = [s.channel_id for s in seats if s.chamber_id in due and s.channel_id]
        leaving = {c.seat.channel_id for each in due for c in self.residents[each] if c.seat}
        open_ = [
            c for c in wired if c not in self._kept and (c in leaving or c not in self.plugged)
        ]
        if open_:
            self._kept.add(min(open_, key=lambda channel_id: channel_id not in leaving))

    def lent(self, seat: Seat) -> bool:
        return bool(self._bookings.get(seat.channel_id or ""))

    def must_shelve(self, errand: Errand, seat: Seat) -> bool:
        """Whether the channel's lender needs it back before this errand could be over."""
        bookings = self._bookings.get(seat.channel_id or "", [])
        return clash(channel_use(errand, self._now_s, shelved=False), bookings)

    def shelf_free(self, seat: Seat) -> bool:
        return self._shelved[seat.chamber_id] < seat.shelf

    def send_to_shelf(self, claim: Claim, seat: Seat) -> None:
        self._shelved[seat.chamber_id] += not claim.borrows
        claim.move, claim.borrows = "shelf", False

    def could_borrow(self, errand: Errand, seat: Seat, lender: Claim) -> bool:
        return self._serves(errand, seat, [when] if (when := booking(lender)) else [])

    def channel_for(self, claim: Claim, seats: Iterable[Seat]) -> Seat | None:
        """For a sample that comes off the shelf. With a deadline, any free channel will do."""
        assert claim.seat
        storage, chamber_id = claim.errand.storage, claim.seat.chamber_id
        use = [(self._now_s, self._now_s + at_worst_s(storage.then_s if storage else math.inf))]
        ranked = [
            (0 if seat.channel_id == claim.booked else 1 + clash(use, bookings), seat)
            for seat in seats
            if seat.chamber_id == chamber_id and seat.channel_id
            if seat.channel_id not in self.plugged
            for bookings in [self._bookings.get(seat.channel_id, [])]
        ]
        rank, seat = min(ranked, key=lambda each: each[0], default=(0, None))
        return seat if rank < 2 or booking(claim) else None

    def _serves(self, errand: Errand, seat: Seat, more: Sequence[Interval] = ()) -> bool:
        if not seat.channel_id:
            return self.shelf_free(seat)
        if seat.channel_id in self._kept:
            return False
        bookings = [*self._bookings.get(seat.channel_id, ()), *more]
        return not bookings or any(
            not clash(channel_use(errand, self._now_s, shelved=shelved), bookings)
            for shelved in {False, self.shelf_free(seat)}
        )

    def _rank(self, claim: Claim, chamber_id: str) -> tuple[int, float] | None:
        """Lower is better. None if the chamber cannot take the sample now."""
        errand, residents = claim.errand, self.residents[chamber_id]
        if self._now_s + errand.duration_s > self._draining.get(chamber_id, math.inf):
            return None
        lost_s, first = 0.0, errand.programme[0].band
        for resident in self._unlike[chamber_id].values():
            if resident.closes_chamber:
                return None
            if resident.fault or resident.state == "parked":
                harmless = all(mild(phase.band) for phase in errand.programme)
                if resident.inside and (errand.alone or errand.purpose or not harmless):
                    return None
                continue
            if errand.purpose and resident.owner != claim.owner:
                return None
            if len(errand.programme) > 1 and not self._moving(resident):
                return None
            delay = delay_s(errand, resident, self._now_s)
            if delay is None or not Band.common([first, resident.band or ROOM]):
                return None
            lost_s = max(lost_s, delay)
        if not residents:
            return 1, 0.0
        return (0, 0.0) if lost_s <= NEGLIGIBLE * errand.remaining_s else (2, lost_s)
