"""Decides when a chamber changes its band, and who steps aside if its samples cannot agree."""

from collections.abc import Sequence
from dataclasses import replace

from pytest_iecbat.procedure.room import ROOM, mild
from pytest_iecbat.scheduling.reservations import Reservation, Segment
from pytest_iecbat.units import Band


def ask_for(reservation: Reservation, band: Band, now_s: float) -> None:
    """Stop holding the chamber, and wait for a band."""
    if band not in (reservation.holds, reservation.wish):
        reservation.wish, reservation.since_s = band, now_s


def take_turns(residents: Sequence[Reservation], now_s: float) -> None:
    """Grant what can be granted in one chamber.

    No sample meets a temperature that it did not ask for, other than a mild one.
    """
    wishers = sorted(
        (reservation for reservation in residents if reservation.wish and not reservation.move),
        key=lambda reservation: (
            not reservation.inside,
            not mild(reservation.wish or ROOM),
            reservation.since_s,
        ),
    )
    # Those with the same wish stand or fall together.
    for first in {(c.inside, c.wish): c for c in wishers}.values():
        # One that stepped aside comes back only when those that it made way for have their band.
        if first.wish and (first.inside or not any(c.wish and c.inside for c in residents)):
            party = _party(first, wishers, residents)
            if party and not in_the_way(party, residents):
                for reservation in party:
                    _grant(reservation, now_s)
    if first_inside := next(
        (reservation for reservation in wishers if reservation.wish and reservation.inside), None
    ):
        _make_way(first_inside, wishers, residents)


def in_the_way(party: Sequence[Reservation], residents: Sequence[Reservation]) -> list[Reservation]:
    """The residents that keep these wishes from being granted."""
    bands = {reservation.wish for reservation in party if reservation.wish}
    harmless, ours = all(map(mild, bands)), set(party)
    due = any(reservation.programme.segments[0].slack_s is not None for reservation in party)

    def objects(reservation: Reservation) -> bool:
        if reservation.holds:
            return not Band.common([*bands, reservation.holds])
        if reservation.state == "parked" and not reservation.fault and due:
            return False
        if reservation.move and reservation.wish and Band.common([*bands, reservation.wish]):
            return not (due or harmless)
        return reservation.inside and not harmless

    return [
        reservation for reservation in residents if reservation not in ours and objects(reservation)
    ]


def _party(
    first: Reservation, wishers: Sequence[Reservation], residents: Sequence[Reservation]
) -> list[Reservation]:
    """The first, and those whose wishes go with its own and with the bands that are held."""
    bands, party = {reservation.holds for reservation in residents if reservation.holds}, []
    for reservation in [first, *(each for each in wishers if each is not first)]:
        if reservation.wish and Band.common([reservation.wish, *bands]):
            bands.add(reservation.wish)
            party.append(reservation)
        elif reservation is first:
            break
    return party


def _grant(reservation: Reservation, now_s: float) -> None:
    band, segments = reservation.wish, reservation.programme.segments
    assert band
    bands = [phase.band for phase in segments]
    if bands[1:2] == [band]:
        segments = segments[1:]
    elif bands[0] != band:
        segments = (Segment(band, 0.0), *segments)
    reservation.programme = replace(reservation.programme, segments=segments)
    reservation.band, reservation.wish, reservation.since_s = band, None, now_s


def _make_way(
    first: Reservation, wishers: Sequence[Reservation], residents: Sequence[Reservation]
) -> None:
    """Have the operator take out those who are in the way and would never leave by themselves."""
    if any(reservation.move for reservation in residents):
        return
    lingering = [c for c in residents if c.holds and c.shelved and c.wants_channel]
    others = [reservation for reservation in residents if reservation not in lingering]
    party = _party(first, wishers, others)
    blocking = in_the_way(party, residents) if party else []
    if all(
        reservation.fault or reservation.wish or reservation in lingering
        for reservation in blocking
    ):
        for reservation in blocking:
            reservation.move = "aside"
