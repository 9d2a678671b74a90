"""When samples can share a chamber, and when one can borrow the channel of another in storage."""

import math
from collections.abc import Iterable, Sequence

from pytest_iecbat.procedure.room import ROOM, mild
from pytest_iecbat.scheduling.reservations import Programme, Reservation, Segment
from pytest_iecbat.units import Band, days, hours

LONG_STORAGE_S = days(7)
"""A channel is not worth two moves for less."""
NOTICE_S = days(3)
"""The operator has a weekend to put a stored sample back on its channel."""
NEGLIGIBLE = 0.01
"""Of the time that a sample has still to spend in the chamber."""
_WORTH_BATCHING = 0.05

Interval = tuple[float, float]


def patience_s(segments: Sequence[Segment]) -> float:
    """How long a sample may be kept at the end of its first phase, for others to catch up."""
    phase = segments[0]
    if phase.slack_s is not None:
        return phase.slack_s / 2
    if not mild(phase.band):
        return hours(6)
    return max(days(1), _WORTH_BATCHING * sum(each.duration_s for each in segments))


def delay_s(programme: Programme, resident: Reservation, now_s: float) -> float | None:
    """The time that either would lose if a newcomer joined the resident. None if it may not."""
    theirs = resident.programme
    if resident.sealed or programme.alone or theirs.alone or programme.purpose != theirs.purpose:
        return None
    shorter, longer = sorted((programme, theirs), key=lambda each: len(each.segments))
    # Coming off the shelf may take long, and the other would have to wait for it.
    if shorter.storage and len(shorter.segments) < len(longer.segments):
        return None
    ready_s = resident.ready_s if resident.wish else max(now_s, resident.ready_s)
    lost_s = 0.0
    for index in range(min(len(programme.segments), len(theirs.segments))):
        one, other = programme.segments[index:], theirs.segments[index:]
        if not Band.common([one[0].band, other[0].band]):
            return None
        # Loading and unloading take as long as the operator takes, which no deadline can rest on.
        handled = index == 0 or 1 in (len(one), len(other))
        # Two begin a phase together only if neither can have its band while the other lags.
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
    """The middle of what all its samples can take, and room temperature if they ask for nothing."""
    reservations = list(residents)
    bands = {reservation.holds for reservation in reservations if reservation.holds}
    if not bands and (leaving := [c for c in reservations if c.band and c.inside]):
        bands = {max(leaving, key=lambda reservation: reservation.since_s).band or ROOM}
    return ((Band.common(bands, 0.0) if bands else None) or ROOM).centre_c


def at_worst_s(duration_s: float) -> float:
    """With room for repeated attempts, and for an operator who comes the next day."""
    return 2 * duration_s + days(1)


def loan(reservation: Reservation) -> Interval | None:
    """When a sample in storage must have its channel."""
    storage, until_s = reservation.programme.storage, reservation.stored_until_s
    if not storage or not storage.timed or until_s is None:
        return None
    return until_s - NOTICE_S, until_s + at_worst_s(storage.then_s)


def channel_use(programme: Programme, now_s: float, *, shelved: bool) -> list[Interval]:
    """When a newcomer would be on its channel, if it spent its storage on the shelf or not."""
    if not (shelved and (storage := programme.storage)):
        return [(now_s, math.inf if programme.alone else now_s + at_worst_s(programme.duration_s))]
    stored_s = now_s + at_worst_s(storage.after_s)
    back_s = now_s + storage.after_s + storage.duration_s - NOTICE_S
    done_s = stored_s + storage.duration_s + at_worst_s(storage.then_s)
    return [(now_s, stored_s), *([(back_s, done_s)] if storage.timed else [])]


def clash(some: Iterable[Interval], others: Sequence[Interval]) -> bool:
    return any(a[0] < b[1] and b[0] < a[1] for a in some for b in others)
