"""Defines the data in the reservation store: reservations, their programmes, and releases."""

from copy import copy
from dataclasses import dataclass, field
from typing import Annotated, Literal

from pytest_iecbat.scheduling.positions import Position
from pytest_iecbat.scheduling.presence import Presence
from pytest_iecbat.stored import Body, stored_as
from pytest_iecbat.units import Band


@dataclass(frozen=True)
class Segment:
    """A period during which a sample stays in one temperature band."""

    band: Annotated[Band, stored_as("band")]
    duration_s: Annotated[float, stored_as("duration_s")]
    slack_s: Annotated[float | None, stored_as("slack_s")] = None
    """How late the change to the next segment may come. None if the test sets no limit."""


@dataclass(frozen=True)
class Storage:
    """A long period during which a sample needs no channel."""

    after_s: Annotated[float, stored_as("after_s")]
    """The time until the storage begins. Zero if it has begun."""
    duration_s: Annotated[float, stored_as("duration_s")]
    then_s: Annotated[float, stored_as("then_s")]
    """How long the sample stays in the chamber after the storage."""
    timed: Annotated[bool, stored_as("timed")]
    """Whether the sample needs its channel as soon as the storage ends."""


@dataclass(frozen=True)
class Programme:
    """What a sample will do in one chamber."""

    segments: Annotated[tuple[Segment, ...], stored_as("programme")]
    """The sample's current segment, followed by the segments still to come."""
    remaining_s: Annotated[float, stored_as("remaining_s")] = 0.0
    """The time that is left of the sample's whole chain of tests."""
    purpose: Annotated[tuple[str, ...], stored_as("purpose")] = ()
    """Special work, such as abuse. Samples share a chamber only if their purposes are equal."""
    alone: Annotated[bool, stored_as("alone")] = False
    """The sample cannot share a chamber, because the times of its band changes are too uncertain."""
    storage: Annotated[Storage | None, stored_as("storage")] = None
    """The sample's current or next storage, if it has any."""

    @property
    def duration_s(self) -> float:
        return sum(segment.duration_s for segment in self.segments)


@dataclass(eq=False)
class Reservation:
    """One sample's right to a position, or its entry in the queue for a position.

    A reservation stays in the store after the process that made it has ended.
    """

    owner: Annotated[str, stored_as("owner")]
    """The id of the evidence folder."""
    sample: Annotated[str, stored_as("sample")]
    programme: Annotated[Programme, stored_as("errand")]
    options_key: Annotated[str, stored_as("fits")] = ""
    """The key, in `StoreContents.options`, of the positions that can serve the sample."""
    state: Annotated[
        Literal["waiting", "reserved", "loading", "loaded", "out", "parked"], stored_as("state")
    ] = "waiting"
    """How far the sample has come.

    - waiting: the sample is in the queue.
    - reserved: the sample has a position, but the operator has not been asked to load it.
    - loading: the operator is being asked to put the sample in.
    - loaded: the sample is in its position.
    - out: the operator has the sample for a while.
    - parked: the sample's tests in this position are over, but it has not been taken out yet.
    """
    position: Annotated[Position | None, stored_as("seat")] = None
    band: Annotated[Band | None, stored_as("band")] = None
    """The band last granted to the sample. While `requested_band` is set, the chamber may leave this band."""
    requested_band: Annotated[Band | None, stored_as("wish")] = None
    """The band that the sample has asked for and has not been granted yet."""
    since_s: Annotated[float, stored_as("since_s")] = 0.0
    """When the sample joined the queue, began its segment, or asked for the band in `requested_band`."""
    move: Annotated[Literal["shelf", "channel", "aside"] | None, stored_as("move")] = None
    """Where the operator must move the sample: to the shelf, to a channel, or out of the chamber."""
    stored_until_s: Annotated[float | None, stored_as("stored_until_s")] = None
    """When the sample's storage ends. Set only while the sample could spare its channel."""
    lent: Annotated[str | None, stored_as("booked")] = None
    """The id of the channel that the sample has lent and must have back before its storage ends."""
    borrows: Annotated[bool, stored_as("borrows")] = False
    """The sample is on a lent channel, so it must go on the shelf for its own storage."""
    wants_channel: Annotated[bool, stored_as("wants_channel")] = False
    """The sample is on the shelf, and its next step is waiting for a channel."""
    sealed: Annotated[bool, stored_as("sealed")] = False
    """The sample is in a step during which the chamber's door must stay shut."""
    attended: Annotated[bool, stored_as("attended")] = True
    """False if the owner's latest run does not test this sample."""
    fault: Annotated[str, stored_as("fault")] = ""
    """Why the position is quarantined. Empty if it is not quarantined."""
    closes_chamber: Annotated[bool, stored_as("closes_chamber")] = False
    """Whether the quarantine covers the whole chamber."""
    test: Annotated[str, stored_as("test")] = ""
    waits_for: Annotated[str, stored_as("waits_for")] = ""
    """A message for the user that says what the sample waits for, and why."""
    waits_on: Annotated[str, stored_as("waits_on", absent="")] = ""
    """What the sample waits for, without the reasons, such as "a channel in chamber1"."""
    stuck: Annotated[bool, stored_as("stuck")] = False
    """What the sample waits for cannot become available before its run ends."""

    def wait_like(self, other: "Reservation") -> None:
        """Copy the explanation from another reservation that waits for the same thing."""
        self.waits_for, self.waits_on, self.stuck = other.waits_for, other.waits_on, other.stuck

    @property
    def inside(self) -> bool:
        """Whether the sample is in the chamber, or may be put there at any moment."""
        return self.state not in ("waiting", "out")

    @property
    def holds(self) -> Band | None:
        """The band in which the chamber must stay for this sample. None while it has a wish."""
        return None if self.requested_band else self.band

    @property
    def shelved(self) -> bool:
        return self.position is not None and self.position.channel is None

    @property
    def ready_s(self) -> float:
        """When the current segment is expected to end, or did end if the sample has a wish."""
        return self.since_s + (
            0.0 if self.requested_band else self.programme.segments[0].duration_s
        )

    @property
    def leaves_s(self) -> float:
        """When the last segment of the programme is expected to end."""
        return self.ready_s + self.programme.duration_s - self.programme.segments[0].duration_s


@dataclass(frozen=True)
class Release(Body):
    """The record that a person has declared a position free."""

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
    """Everything that the reservation store holds, for all the runs that share it."""

    reservations: Annotated[list[Reservation], stored_as("claims")] = field(default_factory=list)
    runs: Annotated[dict[str, Presence], stored_as("runs")] = field(default_factory=dict)
    """The latest run of each owner."""
    options: Annotated[dict[str, tuple[Position, ...]], stored_as("options")] = field(
        default_factory=dict
    )
    """Lists of suitable positions, best first, by `Reservation.options_key`. Reservations share a list."""
    releases: Annotated[list[Release], stored_as("releases")] = field(default_factory=list)

    def copy(self) -> "StoreContents":
        """Return a copy that can be edited without changing the original.

        Shallow copies of the reservations and runs are enough, because their values are immutable.
        """
        runs = {owner: copy(run) for owner, run in self.runs.items()}
        return StoreContents(
            list(map(copy, self.reservations)), runs, dict(self.options), list(self.releases)
        )

    def same_as(self, other: "StoreContents") -> bool:
        """Compare by value. `==` would compare the reservations by identity."""
        one, two = (
            {**vars(contents), "reservations": list(map(vars, contents.reservations))}
            for contents in (self, other)
        )
        return one == two

    def of(self, owner: str) -> dict[str, Reservation]:
        """Return the reservations of one owner, by sample."""
        return {
            reservation.sample: reservation
            for reservation in self.reservations
            if reservation.owner == owner
        }

    def campaign(self, reservation: Reservation) -> str:
        """Return the id of the reservation's campaign, or "" if its run is not known."""
        return self.runs[reservation.owner].campaign if reservation.owner in self.runs else ""
