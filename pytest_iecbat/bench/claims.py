"""The rules by which samples share channels and chambers. They are pure: a ledger keeps the claims.

A sample claims a channel and a place in a chamber together, so nobody holds one while waiting for
the other. It joins only samples that go through the same temperatures at about the same time. The
chamber changes once all of them have asked, and one that waits holds no band, so none waits for ever.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from pytest_iecbat.config.station import Station
from pytest_iecbat.units import Band, days

_SAFE = Band(10.0, 35.0)
_BATCH_WINDOW_S = days(1)


@dataclass(frozen=True)
class Phase:
    band: Band
    duration_s: float
    alone: bool = False
    """What comes after it is not known, so it shares its chamber with nobody."""


@dataclass
class Claim:
    owner: str
    """The id of the evidence folder. A claim outlives the process that made it."""
    campaign: str
    sample: str
    chamber: str
    channel: str | None
    programme: tuple[Phase, ...] = ()
    """The phase that it is in, and those to come."""
    since_s: float = 0.0
    """When it began that phase, or began to wait for it."""
    band: Band | None = None
    """The band that it holds the chamber to."""
    wish: Band | None = None
    state: Literal["reserved", "loaded", "parked", "quarantined"] = "reserved"
    """Parked: its tests here are over, and it has not been taken out yet."""
    note: str = ""


class Occupancy:
    """A view of the claims, for granting several requests in one pass."""

    def __init__(self, claims: list[Claim], station: Station):
        self._claims = claims
        self._station = station
        self._channels = {claim.channel for claim in claims if claim.channel}
        self._shelved = Counter(claim.chamber for claim in claims if not claim.channel)
        self._residents: dict[str, list[Claim]] = defaultdict(list)
        for claim in claims:
            self._residents[claim.chamber].append(claim)

    def choose(
        self, places: Iterable[tuple[str, str | None]], programme: Sequence[Phase], now_s: float
    ) -> tuple[str, str | None] | None:
        """The first free place in a chamber already in use, or failing that in an empty one."""
        welcome: dict[str, bool] = {}
        in_empty = None
        for chamber, channel in places:
            shelf_full = self._shelved[chamber] >= self._station.chambers[chamber].shelf
            if channel in self._channels if channel else shelf_full:
                continue
            residents = self._residents[chamber]
            if chamber not in welcome:
                welcome[chamber] = may_join(programme, residents, now_s)
            if welcome[chamber] and residents:
                return chamber, channel
            if welcome[chamber] and not in_empty:
                in_empty = chamber, channel
        return in_empty

    def add(self, claim: Claim) -> None:
        self._claims.append(claim)
        self._residents[claim.chamber].append(claim)
        if claim.channel:
            self._channels.add(claim.channel)
        else:
            self._shelved[claim.chamber] += 1


def may_join(programme: Sequence[Phase], residents: Sequence[Claim], now_s: float) -> bool:
    active = [claim for claim in residents if claim.programme]
    if len(active) < len(residents) and any(p.band.centre_c not in _SAFE for p in programme):
        return False
    if not active:
        return True
    if any(c.wish or len(c.programme) != len(programme) for c in active):
        return False
    for index, phase in enumerate(programme):
        theirs = {claim.programme[index] for claim in active}
        if any(p.alone for p in (phase, *theirs)) or not Band.common(
            p.band for p in (phase, *theirs)
        ):
            return False
        timed = 0 < index < len(programme) - 1
        if timed and any(abs(p.duration_s - phase.duration_s) > 600 for p in theirs):
            return False
    ends_s = now_s + programme[0].duration_s
    slack_s = _BATCH_WINDOW_S if programme[0].band.centre_c in _SAFE else 600
    return len(programme) == 1 or all(
        abs(max(now_s, c.since_s + c.programme[0].duration_s) - ends_s) <= slack_s for c in active
    )


def ask_for(claim: Claim, band: Band, now_s: float) -> None:
    if band not in (claim.band, claim.wish):
        claim.band, claim.wish, claim.since_s = None, band, now_s
        bands = [phase.band for phase in claim.programme]
        if band in bands:
            claim.programme = claim.programme[bands.index(band) :]


def grant_wishes(claims: Sequence[Claim], now_s: float) -> None:
    """Give each waiting sample its band if that suits those that hold one, longest wait first."""
    for claim in sorted((c for c in claims if c.wish), key=lambda c: c.since_s):
        held = {c.band for c in claims if c.chamber == claim.chamber and c.band}
        if claim.wish and Band.common([claim.wish, *held]):
            claim.band, claim.wish, claim.since_s = claim.wish, None, now_s


def setpoint_c(claims: Iterable[Claim], chamber: str) -> float:
    """The middle of what all its samples can take, and room temperature if they ask for nothing."""
    held = {claim.band for claim in claims if claim.chamber == chamber and claim.band}
    common = Band.common(held, 0.0) if held else None
    return common.centre_c if common else 20.0
