"""What the reservations hold. These classes are the stored format: see `ledger.FORMAT`."""

from copy import copy
from dataclasses import dataclass, field
from typing import Literal

from pytest_iecbat.bench.placement.presence import Presence
from pytest_iecbat.units import Band


@dataclass(frozen=True)
class Seat:
    """A position, by the names of a station file and by ids that every PC agrees on."""

    chamber: str
    channel: str | None
    """None is the shelf."""
    chamber_id: str
    channel_id: str | None
    shelf: int
    """How many samples the chamber's shelf takes."""


@dataclass(frozen=True)
class Phase:
    band: Band
    duration_s: float
    slack_s: float | None = None
    """How late the change to the next phase may come. None if the test sets no limit."""


@dataclass(frozen=True)
class Storage:
    """A long stretch in which a sample needs no channel."""

    after_s: float
    duration_s: float
    then_s: float
    """How long the sample stays in the chamber after it."""
    timed: bool
    """Whether the channel is needed the moment that it ends."""


@dataclass(frozen=True)
class Errand:
    """What a sample will do in one chamber."""

    programme: tuple[Phase, ...]
    """The phase that it is in, and those to come."""
    remaining_s: float = 0.0
    """Of the sample's whole chain of tests."""
    purpose: tuple[str, ...] = ()
    """Special work, such as abuse. Only samples with the same share a chamber."""
    alone: bool = False
    """When it will need the chamber to change cannot be foreseen closely enough to share it."""
    storage: Storage | None = None

    @property
    def duration_s(self) -> float:
        return sum(phase.duration_s for phase in self.programme)


@dataclass(eq=False)
class Claim:
    """One sample's position, or its place in the queue. It outlives the process that made it."""

    owner: str
    """The id of the evidence folder."""
    sample: str
    errand: Errand
    fits: str = ""
    """The key, in `Book.options`, of the seats that can serve it."""
    state: Literal["waiting", "reserved", "loading", "loaded", "out", "parked"] = "waiting"
    """Loading: the operator has been asked. Out: the operator has the sample for a while.
    Parked: its tests here are over, and it has not been taken out yet."""
    seat: Seat | None = None
    band: Band | None = None
    """The band that it last held the chamber to. It stops holding it when it has a wish."""
    wish: Band | None = None
    since_s: float = 0.0
    """When it joined the queue, began its phase, or began to wish."""
    move: Literal["shelf", "channel", "aside"] | None = None
    """What the operator is to do with it."""
    stored_until_s: float | None = None
    """Set while its channel could be spared."""
    booked: str | None = None
    """The id of the channel that it lent out, and must have back before its storage ends."""
    borrows: bool = False
    """Its channel is booked by another, so it goes on the shelf for its own storage."""
    wants_channel: bool = False
    sealed: bool = False
    """It is in a step during which the chamber's door stays shut."""
    attended: bool = True
    """False if the owner's latest run does not test this sample."""
    fault: str = ""
    """Why the position is quarantined."""
    closes_chamber: bool = False
    test: str = ""
    waits_for: str = ""
    stuck: bool = False
    """What it waits for cannot come while its run lasts."""

    @property
    def inside(self) -> bool:
        """Whether the sample is in the chamber, or may be put there at any moment."""
        return self.state not in ("waiting", "out")

    @property
    def holds(self) -> Band | None:
        return None if self.wish else self.band

    @property
    def shelved(self) -> bool:
        return self.seat is not None and self.seat.channel is None

    @property
    def ready_s(self) -> float:
        """When its phase is expected to end."""
        return self.since_s + (0.0 if self.wish else self.errand.programme[0].duration_s)

    @property
    def leaves_s(self) -> float:
        return self.ready_s + self.errand.duration_s - self.errand.programme[0].duration_s


@dataclass(frozen=True)
class Release:
    """A person's word that a position is free."""

    at_s: float
    by: str
    reason: str
    campaign: str
    sample: str
    position: str
    fault: str


@dataclass
class Book:
    claims: list[Claim] = field(default_factory=list)
    runs: dict[str, Presence] = field(default_factory=dict)
    """The latest run of each owner."""
    options: dict[str, tuple[Seat, ...]] = field(default_factory=dict)
    """Lists of seats, best first. Many claims share one."""
    releases: list[Release] = field(default_factory=list)

    def copy(self) -> "Book":
        """All that a claim or a run holds is frozen, so this one can be edited freely."""
        runs = {owner: copy(run) for owner, run in self.runs.items()}
        return Book(list(map(copy, self.claims)), runs, dict(self.options), list(self.releases))

    def same_as(self, other: "Book") -> bool:
        one, two = ({**vars(b), "claims": list(map(vars, b.claims))} for b in (self, other))
        return one == two

    def of(self, owner: str) -> dict[str, Claim]:
        return {claim.sample: claim for claim in self.claims if claim.owner == owner}

    def campaign(self, claim: Claim) -> str:
        return self.runs[claim.owner].campaign if claim.owner in self.runs else ""
