"""Grants positions, channels and bands to the reservations that wait for them.

A pass does no input or output: it only edits the contents of the reservation store. Any process
makes the pass for all runs, so all campaigns are served in one order. A sample gets its chamber and
its channel together, and holds nothing while it is in the queue.
"""

from collections.abc import Collection, Iterable, Sequence

from pytest_iecbat.scheduling.band_changes import grant_bands, in_the_way
from pytest_iecbat.scheduling.occupancy import Occupancy
from pytest_iecbat.scheduling.positions import Position
from pytest_iecbat.scheduling.reservations import Programme, Reservation, StoreContents
from pytest_iecbat.scheduling.sharing import NOTICE_S, loan, patience_s
from pytest_iecbat.units import Band


def allocate(
    contents: StoreContents, now_s: float, running: Collection[str], *, private: bool = False
) -> None:
    """Edit `contents` to grant all that can be granted, and note why the other samples wait.

    `running` holds the owners whose runs are alive. `private` means that no other process can use
    the store, so nobody can release a quarantined position during the run.
    """
    _AllocationPass(contents, now_s, running, private).make()


class _AllocationPass:
    def __init__(
        self, contents: StoreContents, now_s: float, running: Collection[str], private: bool
    ):
        self._contents = contents
        self._now_s = now_s
        self._running = running
        self._private = private
        self._requeue_unloaded()
        self._occupancy = Occupancy(contents.reservations, now_s, self._is_active)
        self._possible_lenders = {
            reservation.position.channel_id: reservation
            for reservation in contents.reservations
            if reservation.position
            and reservation.position.channel_id
            and self._can_spare(reservation)
        }

    def make(self) -> None:
        reservations = [
            reservation
            for reservation in self._contents.reservations
            if self._is_active(reservation)
        ]
        for reservation in self._contents.reservations:
            reservation.waits_for, reservation.waits_on, reservation.stuck = "", "", False
        for reservation in self._possible_lenders.values():
            if reservation.borrows and reservation.position:
                self._occupancy.send_to_shelf(reservation, reservation.position)
        for reservation in sorted(
            filter(self._returning, reservations), key=lambda each: not each.lent
        ):
            self._plug_in(reservation)
        self._admit([reservation for reservation in reservations if reservation.state == "waiting"])
        for residents in self._occupancy.residents.values():
            grant_bands(residents, self._now_s)
            self._explain_wishes(residents)

    def _is_active(self, reservation: Reservation) -> bool:
        """Whether a running process is taking this sample through its tests."""
        return reservation.owner in self._running and reservation.attended and not reservation.fault

    def _requeue_unloaded(self) -> None:
        """Take back positions that the operator has not been asked to fill, if they delay others.

        Such a sample returns to the queue if it is not active, if its chamber is sealed, or if a
        sample in its chamber has waited too long for a band.
        """
        overdue = {
            reservation.position.chamber_id
            for reservation in self._contents.reservations
            if reservation.position and reservation.requested_band
            if self._now_s - reservation.since_s > patience_s(reservation.programme.segments)
        }
        overdue |= {
            reservation.position.chamber_id
            for reservation in self._contents.reservations
            if reservation.position and reservation.sealed
        }
        for reservation in self._contents.reservations:
            unfilled = reservation.position if reservation.state == "reserved" else None
            if unfilled and (unfilled.chamber_id in overdue or not self._is_active(reservation)):
                reservation.state, reservation.position, reservation.band, reservation.borrows = (
                    "waiting",
                    None,
                    None,
                    False,
                )

    def _can_spare(self, reservation: Reservation) -> bool:
        """Whether the sample has enough storage time left to lend its channel."""
        left_s = (reservation.stored_until_s or self._now_s) - self._now_s
        ready = self._is_active(reservation) and reservation.state == "loaded"
        return ready and left_s > 2 * NOTICE_S and reservation.move in (None, "shelf")

    def _returning(self, reservation: Reservation) -> bool:
        """Whether the sample is on the shelf and is due to go back on a channel."""
        when = loan(reservation)
        due = reservation.wants_channel or (when is not None and self._now_s >= when[0])
        return (
            due and reservation.shelved and reservation.state == "loaded" and not reservation.move
        )

    def _plug_in(self, reservation: Reservation) -> None:
        """Give a channel to a sample on the shelf, or note why the sample must wait."""
        assert reservation.position
        chamber_id = reservation.position.chamber_id
        positions = [
            position for position in self._options(reservation) if position.chamber_id == chamber_id
        ]
        if (
            position := self._occupancy.channel_for(reservation, positions)
        ) and position.channel_id:
            reservation.position, reservation.move, reservation.lent = position, "channel", None
            self._occupancy.plugged[position.channel_id] = reservation
            return
        self._free_a_channel(Programme(reservation.programme.segments[-1:]), positions)
        users = self._users(positions)
        self._explain(reservation, f"a channel in {reservation.position.chamber}", users)
        reservation.stuck = bool(users) and all(
            self._never_leaves(each, reservation) for each in users
        )

    def _admit(self, queue: list[Reservation]) -> None:
        """Give positions to the samples in the queue, longest remaining chain of tests first.

        Time spent in the queue counts too, so that no sample waits for ever.
        """
        occupancy, refused = self._occupancy, dict[tuple[str, str, Programme], Reservation]()
        for reservation in sorted(
            queue, key=lambda each: each.since_s - each.programme.remaining_s
        ):
            programme, positions = reservation.programme, self._options(reservation)
            twin = refused.get(kind := (reservation.owner, reservation.options_key, programme))
            if not twin and (position := occupancy.choose(reservation, positions)):
                reservation.borrows = occupancy.must_shelve(programme, position)
                reservation.state, reservation.position, reservation.since_s = (
                    "reserved",
                    position,
                    self._now_s,
                )
                reservation.band = programme.segments[0].band
                occupancy.add(reservation)
                continue
            welcoming = occupancy.welcoming(reservation, positions)
            near = [position for position in positions if position.chamber_id in welcoming]
            self._free_a_channel(programme, near)
            if not near:
                occupancy.drain(positions)
                occupancy.keep_channel(reservation, positions)
            if twin:
                reservation.wait_like(twin)
            else:
                refused[kind] = reservation
                self._explain_queue(reservation, positions, near)

    def _free_a_channel(self, programme: Programme, positions: Iterable[Position]) -> None:
        """Send a sample in storage to the shelf, if that frees a channel for `programme`.

        If a suitable sample is already on its way to the shelf, no second sample is sent.
        """
        useful = [
            (lender, lender.position)
            for position in positions
            if (lender := self._possible_lenders.get(position.channel_id or "")) and lender.position
            if lender.move or self._occupancy.shelf_free(lender.position)
            if self._occupancy.could_borrow(programme, position, lender)
        ]
        if useful:
            lender, position = min(useful, key=lambda each: not each[0].move)
            del self._possible_lenders[position.channel_id or ""]
            if not lender.move:
                self._occupancy.send_to_shelf(lender, position)

    def _options(self, reservation: Reservation) -> Sequence[Position]:
        return self._contents.options.get(reservation.options_key, ())

    def _users(self, positions: Iterable[Position]) -> list[Reservation]:
        plugged = self._occupancy.plugged
        return [
            plugged[position.channel_id] for position in positions if position.channel_id in plugged
        ]

    def _never_leaves(self, other: Reservation, reservation: Reservation) -> bool:
        """Whether `other` will keep its position for as long as the run of `reservation` lasts."""
        if other.fault:
            return self._private and not (other.move and other.attended)
        return other.owner == reservation.owner and not other.attended

    def _explain_queue(
        self, reservation: Reservation, positions: Sequence[Position], near: Sequence[Position]
    ) -> None:
        """Note why a sample stays in the queue.

        `near` holds those of `positions` whose chambers could take the sample if they had room.
        """
        chambers = {position.chamber_id: position.chamber for position in near or positions}
        residents = [each for chamber in chambers for each in self._occupancy.residents[chamber]]
        names = " or ".join(chambers.values())
        if len(users := self._users(positions)) == len(positions):
            self._explain(reservation, f"a channel in {names}", users)
        elif not near:
            self._explain(reservation, f"its temperatures in {names}", residents)
        elif any(position.channel for position in near):
            self._explain(reservation, f"a channel in {names}", self._users(near))
        else:
            self._explain(reservation, f"room on the shelf of {names}", residents)
        fixed = [
            other for other in self._contents.reservations if self._never_leaves(other, reservation)
        ]
        if fixed and not Occupancy(fixed, self._now_s, self._is_active).choose(
            reservation, positions
        ):
            self._explain(reservation, "a position", fixed)
            reservation.stuck = True

    def _explain_wishes(self, residents: Sequence[Reservation]) -> None:
        firsts: dict[tuple[str, Band], Reservation] = {}
        for reservation in residents:
            if not (reservation.position and reservation.requested_band) or reservation.move:
                continue
            first = firsts.setdefault((reservation.owner, reservation.requested_band), reservation)
            if first is reservation:
                others = [
                    other
                    for other in in_the_way([reservation], residents)
                    if other.requested_band != reservation.requested_band
                ]
                self._explain(
                    reservation,
                    f"{reservation.position.chamber} to go to {reservation.requested_band}",
                    others,
                )
                reservation.stuck = any(self._never_leaves(other, reservation) for other in others)
            reservation.wait_like(first)

    def _explain(self, reservation: Reservation, what: str, others: Iterable[Reservation]) -> None:
        reasons = sorted({self._why_taken(other, reservation) for other in others})
        reservation.waits_on = what
        reservation.waits_for = f"Waiting for {what}" + (
            f": {'; '.join(reasons)}." if reasons else "."
        )

    def _why_taken(self, other: Reservation, reservation: Reservation) -> str:
        """Tell the owner of `reservation` why the position of `other` is not available."""
        campaign = f"campaign {self._contents.campaign(other)}"
        if other.fault and other.position:
            name = other.position.chamber if other.closes_chamber else other.position.channel
            return (
                f"{name or other.position.chamber} is quarantined, because {other.fault} "
                "(inspect it, then free it with `iecbat release`)"
            )
        if other.owner not in self._running:
            return f"held by {campaign}, whose run has stopped (resume it, or use `iecbat release`)"
        whose = "this campaign" if other.owner == reservation.owner else campaign
        if not other.attended:
            return (
                f"held by sample {other.sample} of {whose}, which is not being tested "
                "(select its tests too, or use `iecbat release`)"
            )
        return f"in use by {whose}"
