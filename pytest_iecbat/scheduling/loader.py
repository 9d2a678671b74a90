"""Keeps one sample's reservation, and prompts the operator to load, move and unload the sample."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace

from pytest_iecbat.clock import Clock
from pytest_iecbat.config.station import ChannelSpec
from pytest_iecbat.errors import Pending
from pytest_iecbat.evidence.journal import Key
from pytest_iecbat.operators.prompts import Prompt
from pytest_iecbat.procedure.room_temperature import MILD, mild
from pytest_iecbat.scheduling.band_changes import ask_for
from pytest_iecbat.scheduling.bookings import Booking
from pytest_iecbat.scheduling.client import ReservationClient
from pytest_iecbat.scheduling.positions import Position, Positions
from pytest_iecbat.scheduling.reservations import Programme, Reservation
from pytest_iecbat.scheduling.setpoints import ChamberControl, Setpoints
from pytest_iecbat.units import Band

KEEP_SHUT = " Keep the door shut for now: another sample in there is still under abuse or vacuum."


@dataclass
class Placement:
    """Where a sample is, with the control of its chamber and the description of its channel.

    A move changes this object in place, so that a rest in progress goes on recording.
    """

    position: Position
    watch: ChamberControl
    channel: ChannelSpec | None
    """None on the shelf, and from the moment that the operator is asked to move the sample."""


@dataclass(frozen=True)
class LoaderServices:
    """What all the sample loaders of one run share. `ask` prompts the operator and waits."""

    client: ReservationClient
    setpoints: Setpoints
    ask: Callable[[Prompt], Awaitable[object]]
    positions: Positions
    clock: Clock


class SampleLoader:
    """Takes one sample into and out of the positions of its itineraries."""

    def __init__(self, sample: str, services: LoaderServices):
        self.sample = sample
        self.key = Key()
        self.placement: Placement | None = None
        self.booking: Booking | None = None
        """The booking that the sample's reservation is for."""
        self.stranded = False
        """The sample cannot go on in this run, and stays where it is for the next run."""
        self.needs_channel = False
        self._services = services
        self._client = services.client
        self._registered: Callable[[], bool] = lambda: True
        self._last_edit_stored = self._registered
        self._moving = False
        self._unanswered: Pending | None = None

    @property
    def has_unstored_changes(self) -> bool:
        """Whether an edit by this loader has not reached the reservation store yet."""
        return not (self._registered() and self._last_edit_stored())

    @property
    def reservation(self) -> Reservation | None:
        return self._client.reservations.get(self.sample)

    def edit(self, **changes: object) -> Callable[[], bool]:
        """Set fields of the sample's reservation. Returns the same as `change`."""
        return self.change(lambda reservation: vars(reservation).update(changes))

    def change(self, change: Callable[[Reservation], object]) -> Callable[[], bool]:
        """Queue a call of `change` on the sample's reservation, if the sample has a reservation.

        Returns a function that tells whether the store has the change yet.
        """
        self._last_edit_stored = self._client.post(
            lambda own: self.sample in own and change(own[self.sample])
        )
        return self._last_edit_stored

    def register(self, booking: Booking, index: int, options_key: str) -> None:
        """Join the queue, or take over the position in which an earlier run left the sample.

        `index` is the booking's first step still to do. `options_key` is the key of the booking's
        positions in `ReservationClient.options`.
        """
        self.booking, self.stranded = booking, False
        positions, now_s = self._client.options[options_key], self._services.clock.now()

        def enter(own: dict[str, Reservation]) -> None:
            reservation = own.get(self.sample)
            if not (reservation and reservation.position):
                own[self.sample] = Reservation(
                    self._client.owner,
                    self.sample,
                    booking.programme(index),
                    options_key,
                    since_s=now_s,
                )
                return
            reservation.attended = True
            if (
                reservation.fault
                or reservation.state == "parked"
                or not _serves(reservation, positions)
            ):
                _park(reservation)
                return
            begun_s = booking.steps[index].begun_s if booking.steps else None
            reservation.options_key, reservation.programme = (
                options_key,
                booking.programme(index, reservation.band),
            )
            reservation.since_s = (
                reservation.since_s if reservation.requested_band else begun_s or now_s
            )

        self._registered = self._client.post(enter)

    async def arrive(
        self, booking: Booking, index: int, options_key: str, band: Band = MILD
    ) -> Placement:
        """Wait until the sample is in a position that serves step `index` of the booking.

        `options_key` is as for `register`. If the sample must be loaded, the chamber should first
        reach `band`, or the reservation's own band if that is not mild. Raises `Pending` if the
        sample cannot get a position in this run.
        """
        await self._client.until(self._registered)
        reservation = self.reservation
        if reservation and reservation.fault:
            if reservation.closes_chamber or self.key.attempt <= 1:
                raise Pending(_quarantine_message(reservation))
            await self._leave_quarantine()
        if booking is not self.booking or (reservation and reservation.state == "parked"):
            await self.depart()
            self.register(booking, index, options_key)
            await self._client.until(self._registered)
        await self._settle_in(band)
        assert self.placement
        return self.placement

    async def hold(self, band: Band, programme: Programme) -> None:
        """Wait until the sample is granted `band` in its chamber, then write the setpoint.

        If the sample has to ask for the band, `programme` replaces the reservation's programme.
        """
        now_s = self._services.clock.now()

        def wish(reservation: Reservation) -> None:
            reservation.programme = programme
            ask_for(reservation, band, now_s)

        if self._usable_reservation().holds != band:
            await self._client.until(self.change(wish))
            await self._settle_in(MILD, granted=True)
        assert self.placement
        await self._services.setpoints.steer(self.placement.position.chamber)

    async def depart(self) -> None:
        """Have the operator take the sample out, then free the position.

        A sample in a quarantined position stays there, and keeps its reservation.
        """
        await self._client.until(lambda: self._registered() and not self._moving)
        self.booking = None
        await self._client.until(self.change(_park))
        reservation = self.reservation
        if (
            reservation
            and reservation.position
            and reservation.position.chamber in self._services.setpoints.watches
        ):
            await self._services.setpoints.try_to_steer(reservation.position.chamber)
        if reservation and reservation.fault:
            return
        if reservation and reservation.position and reservation.state == "parked":
            self._disconnect()
            await self.await_door()
            await self._ask(
                "unload",
                f"Take the sample out of {reservation.position}.",
                reservation.position,
            )
        await self._client.apply(self._give_back)

    def give_up(self) -> None:
        """Mark the sample as stranded. It stays where it is until the next run."""
        self.stranded = True
        self.edit(attended=False)

    def cannot_move(self, why: str) -> None:
        """Record why nobody will make the move that is due, so that no other sample waits for it."""
        self._unanswered = Pending(why)
        if self.reservation and self.reservation.fault:
            self.give_up()
        self._client.wake()

    def _give_back(self, own: dict[str, Reservation]) -> None:
        """Free the position of a sample that has been taken out, unless it is quarantined."""
        if (
            (reservation := own.pop(self.sample, None))
            and reservation.fault
            and reservation.position
        ):
            where = reservation.position.channel or reservation.position.chamber
            name = f"{self.sample} (taken out of {where})"
            own[name] = replace(reservation, sample=name, state="out", move=None, attended=False)

    async def _leave_quarantine(self) -> None:
        """Unload the sample to repeat its test elsewhere. The tripped position stays quarantined."""
        await self._client.until(lambda: not self._moving)
        self.booking = None
        if (reservation := self.reservation) and reservation.position and reservation.inside:
            self._disconnect()
            await self.await_door()
            text = (
                f"Take the sample out of {reservation.position}, which tripped because "
                f"{reservation.fault}. "
                "Inspect it: its test is to be repeated in another position."
            )
            await self._ask("unload", text, reservation.position)
        await self._client.apply(self._give_back)

    async def release_band(self) -> None:
        """Give up the sample's band, because its exposure is over.

        The chamber goes to room temperature, unless another sample still needs a band.
        """
        done = self.edit(band=None, requested_band=None)
        await self._client.until(lambda: done() or self._client.outage)
        if self.placement:
            await self._services.setpoints.try_to_steer(self.placement.position.chamber)

    async def await_door(self) -> None:
        """Wait until no sealed sample in the same chamber holds a band.

        A sealed sample that waits for another band is ignored, because it may be waiting for this
        sample to leave. An unattended sample is ignored too.
        """
        await self._client.until(
            lambda: not any(other.attended and other.holds for other in self._sealed_neighbours())
        )

    def door_warning(self) -> str:
        """Return the text to add to a prompt if the door must stay shut, or an empty string."""
        return KEEP_SHUT if self._sealed_neighbours() else ""

    def _sealed_neighbours(self) -> list[Reservation]:
        """Return the other samples in the chamber that need the door shut.

        Only this run's reservations are searched: such samples never belong to another campaign.
        """
        own = self.reservation
        return [
            reservation
            for reservation in self._client.reservations.values()
            if own
            and own.position
            and reservation.position
            and reservation.position.chamber == own.position.chamber
            if reservation is not own and reservation.sealed and reservation.state == "loaded"
            if reservation.band or reservation.requested_band
        ]

    def begin_move_if_due(self) -> bool:
        """Whether the reservation asks for a move that has not been started.

        If the result is True, the move counts as started, and the caller must call `move`.
        """
        reservation = self.reservation
        if (
            not (reservation and reservation.move and reservation.attended)
            or self._moving
            or self._unanswered
        ):
            return False
        self._moving = not (reservation.move == "shelf" and self.needs_channel)
        return self._moving

    async def move(self) -> None:
        """Prompt the operator to make the move in `Reservation.move`, and record the result."""
        reservation, positions = self.reservation, self._services.positions
        assert reservation and reservation.position
        position = reservation.position
        self._disconnect()
        try:
            if reservation.move == "aside":
                why = f", which tripped because {reservation.fault}" if reservation.fault else ""
                text = f"Take the sample out of {position}{why}. Keep it at room temperature."
                await self._ask("unload", f"{text} Other tests need the chamber.", position)
                done = self.edit(
                    move=None,
                    state="out",
                    requested_band=reservation.requested_band or reservation.holds,
                )
            elif reservation.move == "shelf":
                shelf = positions.at(position.chamber, None)
                text = f"Take the sample off channel {position.channel}, and leave it in {shelf}."
                await self._ask("load", text, shelf)
                timed = reservation.programme.storage and reservation.programme.storage.timed
                done = self.edit(
                    move=None, position=shelf, lent=position.channel_id if timed else None
                )
                self._set_placement(shelf)
            else:
                await self._ask(
                    "load",
                    f"Take the sample off the shelf. Put it in {position}.",
                    position,
                )
                done = self.edit(move=None, wants_channel=False, stored_until_s=None)
                self._set_placement(position)
            await self._client.until(done)
        except Pending as error:
            self.cannot_move(str(error))
        finally:
            self._moving = False
            self._client.wake()

    async def _settle_in(self, band: Band, *, granted: bool = False) -> None:
        """Wait for a position, and have the operator load the sample if it is not loaded.

        `band` is as for `arrive`. If `granted`, also wait until the sample's wish has been granted.
        """

        def actionable() -> bool:
            reservation = self._usable_reservation()
            if (
                self._moving
                or reservation.move in ("aside", "channel")
                or reservation.state == "waiting"
            ):
                return False
            if reservation.requested_band and (granted or reservation.state == "out"):
                return False
            return (
                reservation.state != "loaded"
                or not reservation.wants_channel
                or not reservation.shelved
            )

        while True:
            await self._client.until(actionable)
            reservation = self._usable_reservation()
            assert reservation.position
            if reservation.state in ("reserved", "out"):
                await self._client.until(self.change(_begin_loading))
            elif reservation.state == "loading":
                chamber, text = (
                    reservation.position.chamber,
                    f"Put the sample in {reservation.position}.",
                )
                air = reservation.band if reservation.band and not mild(reservation.band) else band
                await self._services.setpoints.reach(chamber, air)
                await self._ask("load", text, reservation.position)
                await self._client.until(
                    self.edit(state="loaded", since_s=self._services.clock.now())
                )
            elif reservation.shelved and self.needs_channel:
                await self._client.until(self.edit(wants_channel=True))
            else:
                self._set_placement(reservation.position)
                return

    def _usable_reservation(self) -> Reservation:
        """Return the reservation, or raise `Pending` if the sample cannot go on with it."""
        reservation = self.reservation
        if not reservation:
            raise Pending("Not finished: its reservation was released. Run it again.")
        if reservation.fault:
            raise Pending(_quarantine_message(reservation))
        if self._unanswered or reservation.stuck:
            self.stranded = reservation.state != "waiting"
            raise self._unanswered or Pending(reservation.waits_for)
        return reservation

    def _set_placement(self, position: Position) -> None:
        watch = self._services.setpoints.watches[position.chamber]
        placement = Placement(
            position, watch, self._services.positions.channels.get(position.channel or "")
        )
        if self.placement:
            vars(self.placement).update(vars(placement))
        else:
            self.placement = placement

    def _disconnect(self) -> None:
        """Forget the channel before a prompt to move, so that an empty holder is not a fault."""
        if self.placement:
            self.placement.channel = None

    async def _ask(self, kind: str, text: str, position: Position) -> None:
        # A prompt that belongs to a step is withdrawn when that step ends.
        key, where = (
            self.key._replace(step=0),
            {"chamber": position.chamber, "channel": position.channel},
        )
        await self._services.ask(
            Prompt(kind, self.sample, text + self.door_warning(), (), where, key)
        )


def _serves(reservation: Reservation, positions: tuple[Position, ...]) -> bool:
    """Whether the sample is in one of `positions`, or on the shelf of a chamber that has one."""
    assert reservation.position
    in_reach = any(
        position.channel and position.chamber == reservation.position.chamber
        for position in positions
    )
    return reservation.position in positions or (reservation.shelved and in_reach)


def _begin_loading(reservation: Reservation) -> None:
    if reservation.state == "reserved" or (
        reservation.state == "out" and not reservation.requested_band
    ):
        reservation.state = "loading"


def _park(reservation: Reservation) -> None:
    """Mark a loaded sample as ready to be taken out, and give up its band and any lent channel."""
    if reservation.state in ("loading", "loaded"):
        reservation.state = "parked"
    reservation.band = reservation.requested_band = reservation.lent = (
        reservation.stored_until_s
    ) = None
    reservation.move = reservation.move if reservation.fault else None
    reservation.attended = True
    reservation.borrows = reservation.wants_channel = reservation.sealed = False


def _quarantine_message(reservation: Reservation) -> str:
    assert reservation.position
    return (
        f"Not started: {reservation.position} is quarantined, because {reservation.fault}. "
        "Inspect it, then free it with `iecbat release`."
    )
