"""One pass over the reservations, which grants all that can be granted.

It is pure, and any process makes it for everybody, so campaigns are served in one order. A sample
gets its chamber and its channel together, and holds nothing while it queues.
"""

from collections.abc import Collection, Iterable, Sequence

from pytest_iecbat.scheduling.band_changes import in_the_way, take_turns
from pytest_iecbat.scheduling.occupancy import Floor
from pytest_iecbat.scheduling.reservations import Book, Claim, Errand, Seat
from pytest_iecbat.scheduling.sharing import NOTICE_S, booking, patience_s
from pytest_iecbat.units import Band


def arrange(book: Book, now_s: float, running: Collection[str], *, private: bool = False) -> None:
    """`running` holds the owners with a live run. Nobody can release a `private` book's positions."""
    _Pass(book, now_s, running, private).make()


class _Pass:
    def __init__(self, book: Book, now_s: float, running: Collection[str], private: bool):
        self._book = book
        self._now_s = now_s
        self._running = running
        self._private = private
        self._requeue_absentees()
        self._floor = Floor(book.claims, now_s, self._moving)
        self._spare = {
            claim.seat.channel_id: claim
            for claim in book.claims
            if claim.seat and claim.seat.channel_id and self._can_spare(claim)
        }

    def make(self) -> None:
        claims = [claim for claim in self._book.claims if self._moving(claim)]
        for claim in self._book.claims:
            claim.waits_for, claim.waits_on, claim.stuck = "", "", False
        for claim in self._spare.values():
            if claim.borrows and claim.seat:
                self._floor.send_to_shelf(claim, claim.seat)
        for claim in sorted(filter(self._returning, claims), key=lambda each: not each.booked):
            self._plug_in(claim)
        self._admit([claim for claim in claims if claim.state == "waiting"])
        for residents in self._floor.residents.values():
            take_turns(residents, self._now_s)
            self._explain_wishes(residents)

    def _moving(self, claim: Claim) -> bool:
        return claim.owner in self._running and claim.attended and not claim.fault

    def _requeue_absentees(self) -> None:
        """A position that nobody has been asked to fill is not kept at the cost of others."""
        overdue = {
            claim.seat.chamber_id
            for claim in self._book.claims
            if claim.seat and claim.wish
            if self._now_s - claim.since_s > patience_s(claim.errand.programme)
        }
        overdue |= {c.seat.chamber_id for c in self._book.claims if c.seat and c.sealed}
        for claim in self._book.claims:
            unfilled = claim.seat if claim.state == "reserved" else None
            if unfilled and (unfilled.chamber_id in overdue or not self._moving(claim)):
                claim.state, claim.seat, claim.band, claim.borrows = "waiting", None, None, False

    def _can_spare(self, claim: Claim) -> bool:
        left_s = (claim.stored_until_s or self._now_s) - self._now_s
        ready = self._moving(claim) and claim.state == "loaded"
        return ready and left_s > 2 * NOTICE_S and claim.move in (None, "shelf")

    def _returning(self, claim: Claim) -> bool:
        when = booking(claim)
        due = claim.wants_channel or (when is not None and self._now_s >= when[0])
        return due and claim.shelved and claim.state == "loaded" and not claim.move

    def _plug_in(self, claim: Claim) -> None:
        assert claim.seat
        chamber_id = claim.seat.chamber_id
        seats = [seat for seat in self._options(claim) if seat.chamber_id == chamber_id]
        if (seat := self._floor.channel_for(claim, seats)) and seat.channel_id:
            claim.seat, claim.move, claim.booked = seat, "channel", None
            self._floor.plugged[seat.channel_id] = claim
            return
        self._free_a_channel(Errand(claim.errand.programme[-1:]), seats)
        users = self._users(seats)
        self._explain(claim, f"a channel in {claim.seat.chamber}", users)
        claim.stuck = bool(users) and all(self._fixed(each, claim) for each in users)

    def _admit(self, queue: list[Claim]) -> None:
        """Long chains first. Time spent in the queue counts too, so that none waits for ever."""
        floor, refused = self._floor, dict[tuple[str, str, Errand], Claim]()
        for claim in sorted(queue, key=lambda each: each.since_s - each.errand.remaining_s):
            errand, seats = claim.errand, self._options(claim)
            twin = refused.get(kind := (claim.owner, claim.fits, errand))
            if not twin and (seat := floor.choose(claim, seats)):
                claim.borrows = floor.must_shelve(errand, seat)
                claim.state, claim.seat, claim.since_s = "reserved", seat, self._now_s
                claim.band = errand.programme[0].band
                floor.add(claim)
                continue
            welcoming = floor.welcoming(claim, seats)
            near = [seat for seat in seats if seat.chamber_id in welcoming]
            self._free_a_channel(errand, near)
            if not near:
                floor.drain(seats)
                floor.keep_channel(claim, seats)
            if twin:
                claim.wait_like(twin)
            else:
                refused[kind] = claim
                self._explain_queue(claim, seats, near)

    def _free_a_channel(self, errand: Errand, seats: Iterable[Seat]) -> None:
        """Send a stored sample to the shelf, if that makes room and none is on its way there."""
        useful = [
            (lender, lender.seat)
            for seat in seats
            if (lender := self._spare.get(seat.channel_id or "")) and lender.seat
            if lender.move or self._floor.shelf_free(lender.seat)
            if self._floor.could_borrow(errand, seat, lender)
        ]
        if useful:
            lender, seat = min(useful, key=lambda each: not each[0].move)
            del self._spare[seat.channel_id or ""]
            if not lender.move:
                self._floor.send_to_shelf(lender, seat)

    def _options(self, claim: Claim) -> Sequence[Seat]:
        return self._book.options.get(claim.fits, ())

    def _users(self, seats: Iterable[Seat]) -> list[Claim]:
        plugged = self._floor.plugged
        return [plugged[seat.channel_id] for seat in seats if seat.channel_id in plugged]

    def _fixed(self, other: Claim, claim: Claim) -> bool:
        """Whether the other will stay where it is for as long as the claim's run lasts."""
        if other.fault:
            return self._private and not (other.move and other.attended)
        return other.owner == claim.owner and not other.attended

    def _explain_queue(self, claim: Claim, seats: Sequence[Seat], near: Sequence[Seat]) -> None:
        chambers = {seat.chamber_id: seat.chamber for seat in near or seats}
        residents = [each for chamber in chambers for each in self._floor.residents[chamber]]
        names = " or ".join(chambers.values())
        if len(users := self._users(seats)) == len(seats):
            self._explain(claim, f"a channel in {names}", users)
        elif not near:
            self._explain(claim, f"its temperatures in {names}", residents)
        elif any(seat.channel for seat in near):
            self._explain(claim, f"a channel in {names}", self._users(near))
        else:
            self._explain(claim, f"room on the shelf of {names}", residents)
        fixed = [other for other in self._book.claims if self._fixed(other, claim)]
        if fixed and not Floor(fixed, self._now_s, self._moving).choose(claim, seats):
            self._explain(claim, "a position", fixed)
            claim.stuck = True

    def _explain_wishes(self, residents: Sequence[Claim]) -> None:
        firsts: dict[tuple[str, Band], Claim] = {}
        for claim in residents:
            if not (claim.seat and claim.wish) or claim.move:
                continue
            first = firsts.setdefault((claim.owner, claim.wish), claim)
            if first is claim:
                others = [c for c in in_the_way([claim], residents) if c.wish != claim.wish]
                self._explain(claim, f"{claim.seat.chamber} to go to {claim.wish}", others)
                claim.stuck = any(self._fixed(other, claim) for other in others)
            claim.wait_like(first)

    def _explain(self, claim: Claim, what: str, others: Iterable[Claim]) -> None:
        reasons = sorted({self._standing(other, claim) for other in others})
        claim.waits_on = what
        claim.waits_for = f"Waiting for {what}" + (f": {'; '.join(reasons)}." if reasons else ".")

    def _standing(self, other: Claim, claim: Claim) -> str:
        campaign = f"campaign {self._book.campaign(other)}"
        if other.fault and other.seat:
            name = other.seat.chamber if other.closes_chamber else other.seat.channel
            return (
                f"{name or other.seat.chamber} is quarantined, because {other.fault} "
                "(inspect it, then free it with `iecbat release`)"
            )
        if other.owner not in self._running:
            return f"held by {campaign}, whose run has stopped (resume it, or use `iecbat release`)"
        whose = "this campaign" if other.owner == claim.owner else campaign
        if not other.attended:
            return (
                f"held by sample {other.sample} of {whose}, which is not being tested "
                "(select its tests too, or use `iecbat release`)"
            )
        return f"in use by {whose}"
