"""The rules for sharing a chamber, and for borrowing the channel of a sample in storage."""

import math
from collections.abc import Iterable, Sequence

from pytest_iecbat.procedure.room_temperature import ROOM, mild
from pytest_iecbat.scheduling.reservations import Programme, Reservation, Segment
from pytest_iecbat.units import Band, days, hours

LONG_STORAGE_S = days(7)
"""The shortest storage for which freeing a channel is worth two moves by the operator."""
NOTICE_S = days(3)
"""How early a sample in storage asks for its channel back. This allows for a weekend."""
NEGLIGIBLE = 0.01
"""A delay is ignored up to this fraction of the time that a sample still has ahead of it."""
_WORTH_BATCHING = 0.05
"""The fraction of its programme's duration that a sample may wait for the rest of a batch."""

Interval = tuple[float, float]
"""A start time and an end time, in seconds."""


def patience_s(segments: Sequence[Segment]) -> float:
    """How long a sample may be kept at the end of its first segment, for others to catch up."""
    segment = segments[0]
    if segment.slack_s is not None:
        return segment.slack_s / 2
    if not mild(segment.band):
        return hours(6)
    return max(days(1), _WORTH_BATCHING * sum(each.duration_s for each in segments))


def delay_s(programme: Programme, resident: Reservation, now_s: float) -> float | None:
    """Return the time lost in waiting if a newcomer with `programme` joined the resident's chamber.

    Waiting by either sample counts. Returns None if the two samples may not share the chamber.
    """
    theirs = resident.programme
    if resident.sealed or programme.alone or theirs.alone or programme.purpose != theirs.purpose:
        return None
    shorter, longer = sorted((programme, theirs), key=lambda each: len(each.segments))
    # Coming off the shelf may take a long time, and the other sample would have to wait.
    if shorter.storage and len(shorter.segments) < len(longer.segments):
        return None
    ready_s = resident.ready_s if resident.requested_band else max(now_s, resident.ready_s)
    lost_s = 0.0
    for index in range(min(len(programme.segments), len(theirs.segments))):
        one, other = programme.segments[index:], theirs.segments[index:]
        if not Band.common([one[0].band, other[0].band]):
            return None
        # Loading and unloading depend on the operator, so no deadline may rely on them.
        handled = index == 0 or 1 in (len(one), len(other))
        # Two samples begin a segment together only if neither can get its band while the other is
        # still in the previous segment.
        adrift = index and any(
            Band.common([ahead[0].band, behind.segments[index - 1].band])
            for ahead, behind in ((one, theirs), (other, programme))
        )
        if (handled or adrift) and any(each[0].slack_s is not None for each in (one, other)):
            return None
        behind_s = one[0].duration_s - (other[0].duration_s if index else ready_s - now_s)
        early, late = (other, one) if behind_s > 0 else (one, other)
        if len(early) > 1:
            passing_by = early is other and len(late) == 1
            if abs(behind_s) > (
                NEGLIGIBLE * theirs.duration_s if passing_by else patience_s(early)
            ):
                return None
            lost_s += abs(behind_s)
    return lost_s


def setpoint_c(residents: Iterable[Reservation]) -> float:
    """Return the middle of the band that suits all the samples in a chamber.

    While no sample holds a band, the most recent band of a sample inside is kept. If there is no
    such band, or the held bands do not overlap, the result is room temperature.
    """
    reservations = list(residents)
    bands = {reservation.holds for reservation in reservations if reservation.holds}
    if not bands and (
        leaving := [
            reservation for reservation in reservations if reservation.band and reservation.inside
        ]
    ):
        bands = {max(leaving, key=lambda reservation: reservation.since_s).band or ROOM}
    return ((Band.common(bands, 0.0) if bands else None) or ROOM).centre_c


def at_worst_s(duration_s: float) -> float:
    """Lengthen a duration to allow for repeated attempts and an operator who comes the next day."""
    return 2 * duration_s + days(1)


def loan(reservation: Reservation) -> Interval | None:
    """Return the period in which a sample in storage must have its channel back.

    Returns None if the sample is not in storage, or if the end of its storage is not a deadline.
    """
    storage, until_s = reservation.programme.storage, reservation.stored_until_s
    if not storage or not storage.timed or until_s is None:
        return None
    return until_s - NOTICE_S, until_s + at_worst_s(storage.then_s)


def channel_use(programme: Programme, now_s: float, *, shelved: bool) -> list[Interval]:
    """Return the periods in which a newcomer that starts at `now_s` could be on its channel.

    `shelved` says whether the newcomer would spend its storage on the shelf.
    """
    if not (shelved and (storage := programme.storage)):
        return [(now_s, math.inf if programme.alone else now_s + at_worst_s(programme.duration_s))]
    stored_s = now_s + at_worst_s(storage.after_s)
    back_s = now_s + storage.after_s + storage.duration_s - NOTICE_S
    done_s = stored_s + storage.duration_s + at_worst_s(storage.then_s)
    return [(now_s, stored_s), *([(back_s, done_s)] if storage.timed else [])]


def clash(some: Iterable[Interval], others: Sequence[Interval]) -> bool:
    """Whether any interval in `some` overlaps an interval in `others`."""
    return any(a[0] < b[1] and b[0] < a[1] for a in some for b in others)
