"""Tracks which samples are in which positions, and finds room for another sample."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cache

from pytest_iecbat.procedure.room_temperature import ROOM, mild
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
    """The use of chambers, shelves and channels during one allocation pass.

    `moving` tells whether a running process is taking a reservation's sample through its tests.
    """

    def __init__(
        self,
        reservations: Iterable[Reservation],
        now_s: float,
        moving: Callable[[Reservation], bool],
    ):
        self.residents: dict[str, list[Reservation]] = defaultdict(list)
        """The reservations that have a position in each chamber, by chamber id."""
        self.plugged: dict[str, Reservation] = {}
        """The reservation that has each channel, by channel id."""
        self._now_s = now_s
        self._moving = moving
        self._shelved = Counter[str]()
        self._loans: dict[str, list[Interval]] = defaultdict(list)
        """For each lent channel, the periods in which its lenders need the channel back."""
        self._draining: dict[str, float] = {}
        """For each chamber that is being emptied, the time at which it should be empty."""
        self._representatives: dict[str, dict[object, Reservation]] = defaultdict(dict)
        """One reservation of each batch in a chamber, so a newcomer is not compared with all."""
        self._kept_channels: set[str] = set()
        for reservation in reservations:
            self.add(reservation)

    def add(self, reservation: Reservation) -> None:
        """Count the reservation's position as taken, if it has a position."""
        if position := reservation.position:
            self.residents[position.chamber_id].append(reservation)
            likeness = (
                reservation.owner,
                reservation.programme,
                reservation.band,
                reservation.requested_band,
                reservation.since_s,
            )
            standing = (
                reservation.state,
                reservation.fault,
                reservation.closes_chamber,
                reservation.sealed,
                reservation.attended,
            )
            self._representatives[position.chamber_id][likeness, standing] = reservation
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
        """Return the best of `positions` that the sample can have now, or None.

        The first choice is a chamber in use where the samples lose almost no time by sharing. The
        second is an empty chamber, and the third is the chamber with the least delay. Between equal
        chambers, a channel that is not lent is preferred.
        """
        programme, cost = (
            reservation.programme,
            cache(lambda chamber_id: self._rank(reservation, chamber_id)),
        )
        free = (
            position
            for position in positions
            if position.channel_id not in self.plugged and cost(position.chamber_id)
        )
        usable = (position for position in free if self._serves(programme, position))
        return min(
            usable,
            key=lambda position: (cost(position.chamber_id), self.is_lent(position)),
            default=None,
        )

    def welcoming(self, reservation: Reservation, positions: Iterable[Position]) -> set[str]:
        """Return the ids of the chambers that could take the sample now, if they had room."""
        return {
            each
            for each in {position.chamber_id for position in positions}
            if self._rank(reservation, each)
        }

    def drain(self, positions: Iterable[Position]) -> None:
        """Keep the chamber that will be empty first for a sample that no chamber can take now.

        That chamber then accepts no sample that would leave later than its present samples. Nothing
        changes if a chamber of `positions` is already being emptied.
        """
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
        """Keep a channel for a sample whose chamber is about to be empty.

        Otherwise a shorter test takes the channel, and the sample misses its batch.
        """
        soon_s = patience_s(reservation.programme.segments)
        due = {c for c, empty_s in self._draining.items() if abs(empty_s - self._now_s) <= soon_s}
        wired = [
            position.channel_id
            for position in positions
            if position.chamber_id in due and position.channel_id
        ]
        leaving = {
            c.position.channel_id for each in due for c in self.residents[each] if c.position
        }
        available = [
            c
            for c in wired
            if c not in self._kept_channels and (c in leaving or c not in self.plugged)
        ]
        if available:
            self._kept_channels.add(
                min(available, key=lambda channel_id: channel_id not in leaving)
            )

    def is_lent(self, position: Position) -> bool:
        """Whether a sample in storage has lent the position's channel and will need it back."""
        return bool(self._loans.get(position.channel_id or ""))

    def must_shelve(self, programme: Programme, position: Position) -> bool:
        """Whether the channel's lender may need the channel back before this programme is over."""
        loans = self._loans.get(position.channel_id or "", [])
        return clash(channel_use(programme, self._now_s, shelved=False), loans)

    def shelf_free(self, position: Position) -> bool:
        return self._shelved[position.chamber_id] < position.shelf

    def send_to_shelf(self, reservation: Reservation, position: Position) -> None:
        """Take a shelf space in the position's chamber, and ask for the sample to be moved there."""
        self._shelved[position.chamber_id] += not reservation.borrows
        reservation.move, reservation.borrows = "shelf", False

    def could_borrow(self, programme: Programme, position: Position, lender: Reservation) -> bool:
        """Whether the programme could use the position's channel if `lender` went on the shelf."""
        return self._serves(programme, position, [when] if (when := loan(lender)) else [])

    def channel_for(
        self, reservation: Reservation, positions: Iterable[Position]
    ) -> Position | None:
        """Choose a free channel in the same chamber for a sample that comes off the shelf.

        The channel that the sample lent comes first. A channel that another lender may need back
        too soon is chosen only if this sample has a deadline. Returns None if no channel is
        suitable.
        """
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
        """Whether the shelf has room, or the channel is neither kept nor needed back too soon.

        `more` holds further periods in which a lender would need the channel.
        """
        if not position.channel_id:
            return self.shelf_free(position)
        if position.channel_id in self._kept_channels:
            return False
        loans = [*self._loans.get(position.channel_id, ()), *more]
        return not loans or any(
            not clash(channel_use(programme, self._now_s, shelved=shelved), loans)
            for shelved in {False, self.shelf_free(position)}
        )

    def _rank(self, reservation: Reservation, chamber_id: str) -> tuple[int, float] | None:
        """Rank a chamber for the sample. Lower is better. None if it cannot take the sample now."""
        programme, residents = reservation.programme, self.residents[chamber_id]
        if self._now_s + programme.duration_s > self._draining.get(chamber_id, math.inf):
            return None
        lost_s, first = 0.0, programme.segments[0].band
        for resident in self._representatives[chamber_id].values():
            if resident.closes_chamber:
                return None
            if resident.fault or resident.state == "parked":
                harmless = all(mild(segment.band) for segment in programme.segments)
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
