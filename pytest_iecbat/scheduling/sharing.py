"""When samples can share a chamber, and when one can borrow the channel of another in storage."""

import math
from collections.abc import Iterable, Sequence

from pytest_iecbat.procedure.room import ROOM, mild
from pytest_iecbat.scheduling.reservations import Claim, Errand, Phase
from pytest_iecbat.units import Band, days, hours

LONG_STORAGE_S = days(7)
"""A channel is not worth two moves for less."""
NOTICE_S = days(3)
"""The operator has a weekend to put a stored sample back on its channel."""
NEGLIGIBLE = 0.01
"""Of the time that a sample has still to spend in the chamber."""
_WORTH_BATCHING = 0.05

Interval = tuple[float, float]


def patience_s(programme: Sequence[Phase]) -> float:
    """How long a sample may be kept at the end of its first phase, for others to catch up."""
    phase = programme[0]
    if phase.slack_s is not None:
        return phase.slack_s / 2
    if not mild(phase.band):
        return hours(6)
    return max(days(1), _WORTH_BATCHING * sum(each.duration_s for each in programme))


def delay_s(errand: Errand, resident: Claim, now_s: float) -> float | None:
    """The time that either would lose if a newcomer joined the resident. None if it may not."""
    theirs = resident.errand
    if resident.sealed or errand.alone or theirs.alone or errand.purpose != theirs.purpose:
        return None
    shorter, longer = sorted((errand, theirs), key=lambda each: len(each.programme))
    # Coming off the shelf may take long, and the other would have to wait for it.
    if shorter.storage and len(shorter.programme) < len(longer.programme):
        return None
    ready_s = resident.ready_s if resident.wish else max(now_s, resident.ready_s)
    lost_s = 0.0
    for index in range(min(len(errand.programme), len(theirs.programme))):
        one, other = errand.programme[index:], theirs.programme[index:]
        if not Band.common([one[0].band, other[0].band]):
            return None
        # Loading and unloading take as long as the operator takes, which no deadline can rest on.
        handled = index == 0 or 1 in (len(one), len(other))
        # Two begin a phase together only if neither can have its band while the other lags.
        adrift = index and any(
            Band.common([ahead[0].band, behind.programme[index - 1].band])
            for ahead, behind in ((one, theirs), (other, errand))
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


def setpoint_c(residents: Iterable[Claim]) -> float:
    """The middle of what all its samples can take, and room temperature if they ask for nothing."""
    claims = list(residents)
    bands = {claim.holds for claim in claims if claim.holds}
    if not bands and (leaving := [c for c in claims if c.band and c.inside]):
        bands = {max(leaving, key=lambda claim: claim.since_s).band or ROOM}
    return ((Band.common(bands, 0.0) if bands else None) or ROOM).centre_c


def at_worst_s(duration_s: float) -> float:
    """With room for repeated attempts, and for an operator who comes the next day."""
    return 2 * duration_s + days(1)


def booking(claim: Claim) -> Interval | None:
    """When a sample in storage must have its channel."""
    storage, until_s = claim.errand.storage, claim.stored_until_s
    if not storage or not storage.timed or until_s is None:
        return None
    return until_s - NOTICE_S, until_s + at_worst_s(storage.then_s)


def channel_use(errand: Errand, now_s: float, *, shelved: bool) -> list[Interval]:
    """When a newcomer would be on its channel, if it spent its storage on the shelf or not."""
    if not (shelved and (storage := errand.storage)):
        return [(now_s, math.inf if errand.alone else now_s + at_worst_s(errand.duration_s))]
    stored_s = now_s + at_worst_s(storage.after_s)
    back_s = now_s + storage.after_s + storage.duration_s - NOTICE_S
    done_s = stored_s + storage.duration_s + at_worst_s(storage.then_s)
    return [(now_s, stored_s), *([(back_s, done_s)] if storage.timed else [])]


def clash(some: Iterable[Interval], others: Sequence[Interval]) -> bool:
    return any(a[0] < b[1] and b[0] < a[1] for a in some for b in others)
