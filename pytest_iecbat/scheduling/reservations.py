"""What the reservations hold."""

from copy import copy
from dataclasses import dataclass, field
from typing import Annotated, Literal

from pytest_iecbat.scheduling.positions import Position
from pytest_iecbat.scheduling.presence import Presence
from pytest_iecbat.stored import Body, stored_as
from pytest_iecbat.units import Band


@dataclass(frozen=True)
class Segment:
    band: Annotated[Band, stored_as("band")]
    duration_s: Annotated[float, stored_as("duration_s")]
    slack_s: Annotated[float | None, stored_as("slack_s")] = None
    """How late the change to the next phase may come. None if the test sets no limit."""


@dataclass(frozen=True)
class Storage:
    """A long stretch in which a sample needs no channel."""

    after_s: Annotated[float, stored_as("after_s")]
    duration_s: Annotated[float, stored_as("duration_s")]
    then_s: Annotated[float, stored_as("then_s")]
    """How long the sample stays in the chamber after it."""
    timed: Annotated[bool, stored_as("timed")]
    """Whether the channel is needed the moment that it ends."""


@dataclass(frozen=True)
class Programme:
    """What a sample will do in one chamber."""

    segments: Annotated[tuple[Segment, ...], stored_as("programme")]
    """The phase that it is in, and those to come."""
    remaining_s: Annotated[float, stored_as("remaining_s")] = 0.0
    """Of the sample's whole chain of tests."""
    purpose: Annotated[tuple[str, ...], stored_as("purpose")] = ()
    """Special work, such as abuse. Only samples with the same share a chamber."""
    alone: Annotated[bool, stored_as("alone")] = False
    """When it will need the chamber to change cannot be foreseen closely enough to share it."""
    storage: Annotated[Storage | None, stored_as("storage")] = None

    @property
    def duration_s(self) -> float:
        return sum(phase.duration_s for phase in self.segments)


@dataclass(eq=False)
class Reservation:
    """One sample's position, or its place in the queue. It outlives the process that made it."""

    owner: Annotated[str, stored_as("owner")]
    """The id of the evidence folder."""
    sample: Annotated[str, stored_as("sample")]
    programme: Annotated[Programme, stored_as("errand")]
    fits: Annotated[str, stored_as("fits")] = ""
    """The key, in `StoreContents.options`, of the seats that can serve it."""
    state: Annotated[
        Literal["waiting", "reserved", "loading", "loaded", "out", "parked"], stored_as("state")
    ] = "waiting"
    """Loading: the operator has been asked. Out: the operator has the sample for a while.
    Parked: its tests here are over, and it has not been taken out yet."""
    position: Annotated[Position | None, stored_as("seat")] = None
    band: Annotated[Band | None, stored_as("band")] = None
    """The band that it last held the chamber to. It stops holding it when it has a wish."""
    wish: Annotated[Band | None, stored_as("wish")] = None
    since_s: Annotated[float, stored_as("since_s")] = 0.0
    """When it joined the queue, began its phase, or began to wish."""
    move: Annotated[Literal["shelf", "channel", "aside"] | None, stored_as("move")] = None
    """What the operator is to do with it."""
    stored_until_s: Annotated[float | None, stored_as("stored_until_s")] = None
    """Set while its channel could be spared."""
    lent: Annotated[str | None, stored_as("booked")] = None
    """The id of the channel that it lent out, and must have back before its storage ends."""
    borrows: Annotated[bool, stored_as("borrows")] = False
    """Its channel is booked by another, so it goes on the shelf for its own storage."""
    wants_channel: Annotated[bool, stored_as("wants_channel")] = False
    sealed: Annotated[bool, stored_as("sealed")] = False
    """It is in a step during which the chamber's door stays shut."""
    attended: Annotated[bool, stored_as("attended")] = True
    """False if the owner's latest run does not test this sample."""
    fault: Annotated[str, stored_as("fault")] = ""
    """Why the position is quarantined."""
    closes_chamber: Annotated[bool, stored_as("closes_chamber")] = False
    test: Annotated[str, stored_as("test")] = ""
    waits_for: Annotated[str, stored_as("waits_for")] = ""
    waits_on: Annotated[str, stored_as("waits_on", absent="")] = ""
    """What it waits for, without the reasons, such as "a channel in chamber1"."""
    stuck: Annotated[bool, stored_as("stuck")] = False
    """What it waits for cannot come while its run lasts."""

    def wait_like(self, other: "Reservation") -> None:
        self.waits_for, self.waits_on, self.stuck = other.waits_for, other.waits_on, other.stuck

    @property
    def inside(self) -> bool:
        """Whether the sample is in the chamber, or may be put there at any moment."""
        return self.state not in ("waiting", "out")

    @property
    def holds(self) -> Band | None:
        return None if self.wish else self.band

    @property
    def shelved(self) -> bool:
        return self.position is not None and self.position.channel is None

    @property
    def ready_s(self) -> float:
        """When its phase is expected to end."""
        return self.since_s + (0.0 if self.wish else self.programme.segments[0].duration_s)

    @property
    def leaves_s(self) -> float:
        return self.ready_s + self.programme.duration_s - self.programme.segments[0].duration_s


@dataclass(frozen=True)
class Release(Body):
    """A person's word that a position is free."""

    KIND = "release"
    at_s: Annotated[float, stored_as("at_s")]
    by: Annotated[str, stored_as("by")]
    reason: Annotated[str, stored_as("reason")]
    campaign: Annotated[str, stored_as("campaign")]
    sample: Annotated[str, stored_as("sample")]
    position: Annotated[str, stored_as("position")]
    fault: Annotated[str, stored_as("fault")]


@dataclass
class StoreContents:
    reservations: Annotated[list[Reservation], stored_as("claims")] = field(default_factory=list)
    runs: Annotated[dict[str, Presence], stored_as("runs")] = field(default_factory=dict)
    """The latest run of each owner."""
    options: Annotated[dict[str, tuple[Position, ...]], stored_as("options")] = field(
        default_factory=dict
    )
    """Lists of seats, best first. Many claims share one."""
    releases: Annotated[list[Release], stored_as("releases")] = field(default_factory=list)

    def copy(self) -> "StoreContents":
        """All that a claim or a run holds is frozen, so this one can be edited freely."""
        runs = {owner: copy(run) for owner, run in self.runs.items()}
        return StoreContents(
            list(map(copy, self.reservations)), runs, dict(self.options), list(self.releases)
        )

    def same_as(self, other: "StoreContents") -> bool:
        one, two = (
            {**vars(b), "reservations": list(map(vars, b.reservations))} for b in (self, other)
        )
        return one == two

    def of(self, owner: str) -> dict[str, Reservation]:
        return {
            reservation.sample: reservation
            for reservation in self.reservations
            if reservation.owner == owner
        }

    def campaign(self, reservation: Reservation) -> str:
        return self.runs[reservation.owner].campaign if reservation.owner in self.runs else ""
