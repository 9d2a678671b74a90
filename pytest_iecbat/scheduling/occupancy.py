"""Who is where on the stations, and where there is room for one more."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cache

from pytest_iecbat.procedure.room import ROOM, mild
from pytest_iecbat.scheduling.positions import Position
from pytest_iecbat.scheduling.reservations import Programme, Reservation
from pytest_iecbat.scheduling.sharing import (
    NEGLIGIBLE,
    Interval,
    at_worst_s,
    channel_use,
    clash,
    delay_s,
    loan,
    patience_s,
)
from pytest_iecbat.units import Band


class Occupancy:
    def __init__(
        self,
        reservations: Iterable[Reservation],
        now_s: float,
        moving: Callable[[Reservation], bool],
    ):
        """`moving` tells whether a running process is taking a sample through its tests."""
        self.residents: dict[str, list[Reservation]] = defaultdict(list)
        self.plugged: dict[str, Reservation] = {}
        self._now_s = now_s
        self._moving = moving
        self._shelved = Counter[str]()
        self._loans: dict[str, list[Interval]] = defaultdict(list)
        self._draining: dict[str, float] = {}
        self._unlike: dict[str, dict[object, Reservation]] = defaultdict(dict)
        """One of each batch in a chamber: a newcomer need not be compared with all."""
        self._kept: set[str] = set()
        for reservation in reservations:
            self.add(reservation)

    def add(self, reservation: Reservation) -> None:
        if position := reservation.position:
            self.residents[position.chamber_id].append(reservation)
            likeness = (
                reservation.owner,
                reservation.programme,
                reservation.band,
                reservation.wish,
                reservation.since_s,
            )
            standing = (
                reservation.state,
                reservation.fault,
                reservation.closes_chamber,
                reservation.sealed,
                reservation.attended,
            )
            self._unlike[position.chamber_id][likeness, standing] = reservation
            if position.channel_id:
                self.plugged[position.channel_id] = reservation
            if (
                reservation.shelved
                or reservation.borrows
                or reservation.move in ("shelf", "channel")
            ):
                self._shelved[position.chamber_id] += 1
            if reservation.lent and (when := loan(reservation)):
                self._loans[reservation.lent].append(when)

    def choose(self, reservation: Reservation, positions: Iterable[Position]) -> Position | None:
        """A chamber in use where nobody loses time, else an empty one, else the least delay."""
        programme, cost = (
            reservation.programme,
            cache(lambda chamber_id: self._rank(reservation, chamber_id)),
        )
        free = (s for s in positions if s.channel_id not in self.plugged and cost(s.chamber_id))
        usable = (position for position in free if self._serves(programme, position))
        return min(
            usable,
            key=lambda position: (cost(position.chamber_id), self.is_lent(position)),
            default=None,
        )

    def welcoming(self, reservation: Reservation, positions: Iterable[Position]) -> set[str]:
        return {
            each
            for each in {position.chamber_id for position in positions}
            if self._rank(reservation, each)
        }

    def drain(self, positions: Iterable[Position]) -> None:
        """Let nobody prolong the use of the chamber that will be empty first."""
        chambers = dict.fromkeys(position.chamber_id for position in positions)
        empty_s = {
            chamber_id: max(reservation.leaves_s for reservation in residents)
            for chamber_id in chambers
            if (residents := self.residents[chamber_id]) and all(map(self._moving, residents))
        }
        if empty_s and chambers.keys().isdisjoint(self._draining):
            first = min(empty_s, key=empty_s.__getitem__)
            self._draining[first] = empty_s[first]

    def keep_channel(self, reservation: Reservation, positions: Iterable[Position]) -> None:
        """Save a free channel for a sample whose chamber is about to be empty.

        Otherwise a shorter test takes it, and the sample misses its batch.
        """
        soon_s = patience_s(reservation.programme.segments)
        due = {c for c, empty_s in self._draining.items() if abs(empty_s - self._now_s) <= soon_s}
        wired = [s.channel_id for s in positions if s.chamber_id in due and s.channel_id]
        leaving = {
            c.position.channel_id for each in due for c in self.residents[each] if c.position
        }
        open_ = [
            c for c in wired if c not in self._kept and (c in leaving or c not in self.plugged)
        ]
        if open_:
            self._kept.add(min(open_, key=lambda channel_id: channel_id not in leaving))

    def is_lent(self, position: Position) -> bool:
        return bool(self._loans.get(position.channel_id or ""))

    def must_shelve(self, programme: Programme, position: Position) -> bool:
        """Whether the channel's lender needs it back before this errand could be over."""
        loans = self._loans.get(position.channel_id or "", [])
        return clash(channel_use(programme, self._now_s, shelved=False), loans)

    def shelf_free(self, position: Position) -> bool:
        return self._shelved[position.chamber_id] < position.shelf

    def send_to_shelf(self, reservation: Reservation, position: Position) -> None:
        self._shelved[position.chamber_id] += not reservation.borrows
        reservation.move, reservation.borrows = "shelf", False

    def could_borrow(self, programme: Programme, position: Position, lender: Reservation) -> bool:
        return self._serves(programme, position, [when] if (when := loan(lender)) else [])

    def channel_for(
        self, reservation: Reservation, positions: Iterable[Position]
    ) -> Position | None:
        """For a sample that comes off the shelf. With a deadline, any free channel will do."""
        assert reservation.position
        storage, chamber_id = reservation.programme.storage, reservation.position.chamber_id
        use = [(self._now_s, self._now_s + at_worst_s(storage.then_s if storage else math.inf))]
        ranked = [
            (0 if position.channel_id == reservation.lent else 1 + clash(use, loans), position)
            for position in positions
            if position.chamber_id == chamber_id and position.channel_id
            if position.channel_id not in self.plugged
            for loans in [self._loans.get(position.channel_id, [])]
        ]
        rank, position = min(ranked, key=lambda each: each[0], default=(0, None))
        return position if rank < 2 or loan(reservation) else None

    def _serves(
        self, programme: Programme, position: Position, more: Sequence[Interval] = ()
    ) -> bool:
        if not position.channel_id:
            return self.shelf_free(position)
        if position.channel_id in self._kept:
            return False
        loans = [*self._loans.get(position.channel_id, ()), *more]
        return not loans or any(
            not clash(channel_use(programme, self._now_s, shelved=shelved), loans)
            for shelved in {False, self.shelf_free(position)}
        )

    def _rank(self, reservation: Reservation, chamber_id: str) -> tuple[int, float] | None:
        """Lower is better. None if the chamber cannot take the sample now."""
        programme, residents = reservation.programme, self.residents[chamber_id]
        if self._now_s + programme.duration_s > self._draining.get(chamber_id, math.inf):
            return None
        lost_s, first = 0.0, programme.segments[0].band
        for resident in self._unlike[chamber_id].values():
            if resident.closes_chamber:
                return None
            if resident.fault or resident.state == "parked":
                harmless = all(mild(phase.band) for phase in programme.segments)
                if resident.inside and (programme.alone or programme.purpose or not harmless):
                    return None
                continue
            if programme.purpose and resident.owner != reservation.owner:
                return None
            if len(programme.segments) > 1 and not self._moving(resident):
                return None
            delay = delay_s(programme, resident, self._now_s)
            if delay is None or not Band.common([first, resident.band or ROOM]):
                return None
            lost_s = max(lost_s, delay)
        if not residents:
            return 1, 0.0
        return (0, 0.0) if lost_s <= NEGLIGIBLE * programme.remaining_s else (2, lost_s)
