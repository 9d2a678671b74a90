"""Decides when a chamber changes its band, and which samples must be taken out to allow that."""

from collections.abc import Sequence
from dataclasses import replace

from pytest_iecbat.procedure.room_temperature import ROOM, mild
from pytest_iecbat.scheduling.reservations import Reservation, Segment
from pytest_iecbat.units import Band


def ask_for(reservation: Reservation, band: Band, now_s: float) -> None:
    """Make the sample give up its present band and wait for `band`.

    Nothing changes if the sample already holds `band` or waits for it.
    """
    if band not in (reservation.holds, reservation.requested_band):
        reservation.requested_band, reservation.since_s = band, now_s


def grant_bands(residents: Sequence[Reservation], now_s: float) -> None:
    """Grant the wishes for a band that can be granted among the reservations of one chamber.

    No sample is exposed to a temperature that it did not ask for, except a mild temperature.
    """
    wishers = sorted(
        (
            reservation
            for reservation in residents
            if reservation.requested_band and not reservation.move
        ),
        key=lambda reservation: (
            not reservation.inside,
            not mild(reservation.requested_band or ROOM),
            reservation.since_s,
        ),
    )
    # Samples with the same wish are granted or refused together.
    for first in {(other.inside, other.requested_band): other for other in wishers}.values():
        # A sample that was taken out comes back only when no sample inside still waits for a band.
        if first.requested_band and (
            first.inside or not any(other.requested_band and other.inside for other in residents)
        ):
            party = _compatible_wishers(first, wishers, residents)
            if party and not in_the_way(party, residents):
                for reservation in party:
                    _grant(reservation, now_s)
    if first_inside := next(
        (
            reservation
            for reservation in wishers
            if reservation.requested_band and reservation.inside
        ),
        None,
    ):
        _make_way(first_inside, wishers, residents)


def in_the_way(party: Sequence[Reservation], residents: Sequence[Reservation]) -> list[Reservation]:
    """Return the reservations in the chamber that keep the wishes of `party` from being granted."""
    bands = {reservation.requested_band for reservation in party if reservation.requested_band}
    harmless, ours = all(map(mild, bands)), set(party)
    due = any(reservation.programme.segments[0].slack_s is not None for reservation in party)

    def objects(reservation: Reservation) -> bool:
        if reservation.holds:
            return not Band.common([*bands, reservation.holds])
        if reservation.state == "parked" and not reservation.fault and due:
            return False
        if (
            reservation.move
            and reservation.requested_band
            and Band.common([*bands, reservation.requested_band])
        ):
            return not (due or harmless)
        return reservation.inside and not harmless

    return [
        reservation for reservation in residents if reservation not in ours and objects(reservation)
    ]


def _compatible_wishers(
    first: Reservation, wishers: Sequence[Reservation], residents: Sequence[Reservation]
) -> list[Reservation]:
    """Return `first` and the wishers whose bands overlap with its wish and with the held bands.

    The list is empty if the wish of `first` does not overlap with the held bands.
    """
    bands, party = {reservation.holds for reservation in residents if reservation.holds}, []
    for reservation in [first, *(each for each in wishers if each is not first)]:
        if reservation.requested_band and Band.common([reservation.requested_band, *bands]):
            bands.add(reservation.requested_band)
            party.append(reservation)
        elif reservation is first:
            break
    return party


def _grant(reservation: Reservation, now_s: float) -> None:
    """Give the sample the band that it waits for, and advance its programme."""
    band, segments = reservation.requested_band, reservation.programme.segments
    assert band
    bands = [segment.band for segment in segments]
    if bands[1:2] == [band]:
        segments = segments[1:]
    elif bands[0] != band:
        segments = (Segment(band, 0.0), *segments)
    reservation.programme = replace(reservation.programme, segments=segments)
    reservation.band, reservation.requested_band, reservation.since_s = band, None, now_s


def _make_way(
    first: Reservation, wishers: Sequence[Reservation], residents: Sequence[Reservation]
) -> None:
    """Have the operator take out the samples that block the wish of `first`.

    This happens only if none of the blocking samples would ever leave by itself.
    """
    if any(reservation.move for reservation in residents):
        return
    lingering = [
        resident
        for resident in residents
        if resident.holds and resident.shelved and resident.wants_channel
    ]
    others = [reservation for reservation in residents if reservation not in lingering]
    party = _compatible_wishers(first, wishers, others)
    blocking = in_the_way(party, residents) if party else []
    if all(
        reservation.fault or reservation.requested_band or reservation in lingering
        for reservation in blocking
    ):
        for reservation in blocking:
            reservation.move = "aside"
