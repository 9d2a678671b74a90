"""Gives a run's samples their positions and temperature bands, and frees the positions afterwards."""

import asyncio
import hashlib
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from pytest_iecbat.clock import Clock
from pytest_iecbat.config.station import StationFile
from pytest_iecbat.errors import Invalid, Pending
from pytest_iecbat.evidence.entries import SampleWaits
from pytest_iecbat.evidence.journal import Key
from pytest_iecbat.operators.prompts import Prompt
from pytest_iecbat.procedure.dry_run import PlannedStep
from pytest_iecbat.procedure.room_temperature import MILD, ROOM, mild
from pytest_iecbat.procedure.steps.base import Step
from pytest_iecbat.scheduling.batches import Batches
from pytest_iecbat.scheduling.bookings import Booking, needs_channel
from pytest_iecbat.scheduling.client import ReservationClient
from pytest_iecbat.scheduling.itineraries import Itinerary
from pytest_iecbat.scheduling.loader import LoaderServices, Placement, SampleLoader
from pytest_iecbat.scheduling.positions import Position, Positions
from pytest_iecbat.scheduling.presence import Presence
from pytest_iecbat.scheduling.progress import ItineraryProgress
from pytest_iecbat.scheduling.requirements import PositionFinder, Requirements
from pytest_iecbat.scheduling.reservations import Reservation
from pytest_iecbat.scheduling.setpoints import ChamberControl, Setpoints
from pytest_iecbat.scheduling.store import ReservationStore
from pytest_iecbat.tasks import MakeSafe, Service, start_supervised
from pytest_iecbat.units import Band


class Scheduler:
    """One run's use of the station's positions. `serve` must be running while the run uses it.

    `owner` is the id of the run's evidence folder, and `presence` describes the run's process.
    `controls` holds each chamber's control by the chamber's name. `ask` shows a prompt to the
    operator and waits for the answer. `tell` is called whenever the reason for a sample's wait
    changes.
    """

    def __init__(
        self,
        owner: str,
        presence: Presence,
        file: StationFile,
        clock: Clock,
        store: ReservationStore,
        controls: Mapping[str, ChamberControl],
        ask: Callable[[Prompt], Awaitable[object]],
        tell: Callable[[SampleWaits], None],
    ):
        self._clock = clock
        self._on_wait = tell
        self._finder = PositionFinder(file)
        self._positions = Positions(file.station)
        self.client = ReservationClient(owner, presence, store, clock, self._positions)
        self._setpoints = Setpoints(controls, self.client, clock)
        self._services = LoaderServices(self.client, self._setpoints, ask, self._positions, clock)
        self._loaders: dict[str, SampleLoader] = {}
        self._progress: dict[str, ItineraryProgress] = {}
        self._batches = Batches(self.client, clock)
        self._keys: dict[int, tuple[str, Sequence[Position]]] = {}
        self._reported_waits: dict[str, str] = {}
        self._last_positions: dict[str, Position] = {}

    def request(self, itinerary: Itinerary) -> None:
        """Put the sample in the queue for the first booking of its itinerary.

        Samples with the most testing still to do are served first. An `in_turn` test joins the
        queue later, when it first needs a position.
        """
        loader, booking = self._loader(itinerary.sample), itinerary.bookings[0]
        loader.key = Key(booking.parts[0].case.id, booking.parts[0].history.attempt)
        self._progress[itinerary.sample] = ItineraryProgress(itinerary)
        self._batches.note_start(itinerary)
        if not booking.parts[0].in_turn:
            loader.register(booking, 0, self._options_key(booking))

    def still_held(self, sample: str) -> bool:
        """Whether the sample had a position, not quarantined, when the store was last read."""
        reservation = self.client.reservations.get(sample)
        return (
            reservation is not None and reservation.position is not None and not reservation.fault
        )

    def locate(self, sample: str) -> Placement | None:
        """Return where the sample is, or None if it is not in a position.

        The result includes the channel even while the operator is being asked to move the sample.
        """
        reservation = self.client.reservations.get(sample)
        if not (reservation and reservation.position and reservation.state in ("loaded", "parked")):
            return None
        channel = self._positions.channels.get(reservation.position.channel or "")
        return Placement(
            reservation.position,
            self._setpoints.watches[reservation.position.chamber],
            channel,
        )

    def strand(self, sample: str) -> None:
        """Give up on the sample for this run. It stays where it is, and no batch waits for it."""
        self._progress.pop(sample, None)
        self._batches.forget(sample)
        self._loader(sample).give_up()

    async def placement(self, sample: str, key: Key, step: Step) -> Placement:
        """Wait until the sample has a position for `step` and the operator has put it there.

        `key` identifies the step in the journal. Raises `Pending` if the sample cannot get a
        position in this run, and `Invalid` if the step was not planned and the position cannot
        serve it.
        """
        if not (progress := self._progress.get(sample)):
            raise Pending("Not finished: it took a step that its plan did not foresee. Run again.")
        loader, planned = self._loaders[sample], progress.take(key.test, step)
        loader.key = key
        demand = (
            progress.booking.steps[progress.index].demand
            if planned
            else step.demand(progress.planned_test.case.sample)
        )
        placement = await self._arrive(loader, progress, needs_channel(demand), MILD)
        if not planned:
            self._check_unplanned(progress, placement, step)
        if loader.reservation and loader.reservation.test != key.test:
            loader.edit(test=key.test)
        # A new Placement object tells the caller that there is a new position to journal.
        if self._last_positions.setdefault(sample, placement.position) != placement.position:
            self._last_positions[sample], loader.placement = (
                placement.position,
                (placement := replace(placement)),
            )
        return placement

    async def prepare(self, sample: str) -> None:
        """After a change of temperature, get the sample to where its next step needs it."""
        progress = self._progress[sample]
        if progress.look_ahead():
            step = progress.booking.steps[progress.index]
            band = step.band if mild(step.band) else MILD
            await self._arrive(self._loaders[sample], progress, needs_channel(step.demand), band)

    async def hold(self, sample: str, placement: Placement, band: Band) -> None:
        """Wait until the sample is granted `band` in its chamber, then write the setpoint."""
        loader, progress = self._loaders[sample], self._progress[sample]
        reservation = loader.reservation
        if reservation and reservation.holds == band:
            return await self._setpoints.steer(placement.position.chamber)
        if not mild(band):
            await self._batches.gather(progress.booking, progress.index)
        await loader.hold(
            band,
            progress.booking.programme(progress.index, reservation.band if reservation else None),
        )
        return self._note_storage(loader, progress)

    async def taken_out(self, sample: str) -> None:
        """Record that the operator has taken the sample out. Its position stays reserved."""

        def take(reservation: Reservation) -> None:
            reservation.state = "out" if reservation.state == "loaded" else reservation.state

        await self.client.until(self._loader(sample).change(take))

    async def open_up(self, sample: str, *, urgent: bool) -> str:
        """End the sample's exposure, and wait until the chamber's door may be opened.

        If `urgent`, do not wait for the door. Returns a warning for the operator if the door must
        still stay shut, and otherwise an empty string.
        """
        loader = self._loader(sample)
        if not (loader.reservation and loader.reservation.state == "loaded"):
            return ""
        await loader.release_band()
        if not urgent:
            await loader.await_door()
        return loader.door_warning()

    async def quarantine(self, sample: str, why: str, *, closes_chamber: bool) -> None:
        """Quarantine the sample's position, or the whole chamber if `closes_chamber`.

        If the reservation store cannot be reached, this returns without waiting. That is safe,
        because the position stays taken until the store has the change.
        """
        loader = self._loader(sample)
        done = loader.edit(
            fault=why, closes_chamber=closes_chamber, band=None, requested_band=None, move=None
        )
        await self.client.until(lambda: done() or self.client.outage)

    async def leave(self, sample: str, key: Key) -> None:
        """End the sample's itinerary. The position is free once the operator has unloaded it.

        `key` identifies the itinerary's last test. A stranded sample keeps its position.
        """
        loader = self._loader(sample)
        loader.key = key
        self._progress.pop(sample, None)
        self._batches.has_left(sample, key.test)
        try:
            if not loader.stranded:
                await loader.depart()
        except Pending:
            loader.stranded = True
        if loader.stranded:
            await self.client.until(loader.edit(attended=False))
        loader.placement = None

    async def serve(self) -> None:
        """Keep the reservations up to date and act on their changes, until cancelled."""
        tasks: set[asyncio.Task[None]] = set()

        def start(what: str, work: Service, make_safe: MakeSafe) -> None:
            tasks.add(task := start_supervised(what, work, make_safe))
            task.add_done_callback(tasks.discard)

        def act() -> None:
            setpoints = self._setpoints
            for chamber in setpoints.out_of_date():
                steer = partial(setpoints.try_to_steer, chamber)
                start(f"Setting {chamber}", steer, setpoints.watches[chamber].raise_alarm)
            for chamber, why in self.client.closed.items():
                setpoints.watches[chamber].raise_alarm(why)
            for loader in self._loaders.values():
                if loader.begin_move_if_due():
                    start(f"Moving sample {loader.sample}", loader.move, loader.cannot_move)
            self._report_waits()

        try:
            await self.client.serve(act)
        finally:
            for task in tasks:
                task.cancel()

    def wanted_c(self, chamber: str) -> float:
        """Return the setpoint that suits every run which has a sample in the chamber."""
        return self.client.setpoints_c.get(chamber, ROOM.centre_c)

    def _loader(self, sample: str) -> SampleLoader:
        if sample not in self._loaders:
            self._loaders[sample] = SampleLoader(sample, self._services)
        return self._loaders[sample]

    async def _arrive(
        self, loader: SampleLoader, progress: ItineraryProgress, wired: bool, band: Band
    ) -> Placement:
        """Get the sample into position for its current step. `wired`: the step needs a channel."""
        booking, sample = progress.booking, loader.sample
        loader.needs_channel = wired and booking.wired
        self._batches.arrives(sample, booking)
        self._note_storage(loader, progress)
        placement = await loader.arrive(booking, progress.index, self._options_key(booking), band)
        self._note_storage(loader, progress)
        await self._batches.keep_door_shut(loader, booking, progress.index)
        return placement

    def _note_storage(self, loader: SampleLoader, progress: ItineraryProgress) -> None:
        """Record until when the sample can spare its channel, without waiting for the store."""
        booking, index, reservation = progress.booking, progress.index, loader.reservation
        if not reservation or booking is not loader.booking:
            return
        storage, until_s = booking.storage_from(index), None
        if storage and not storage.after_s and not loader.needs_channel:
            until_s = (booking.steps[index].begun_s or self._clock.now()) + storage.duration_s
        elif reservation.shelved or not (reservation.stored_until_s or reservation.move == "shelf"):
            return

        def note(reservation: Reservation) -> None:
            reservation.stored_until_s, reservation.programme = (
                until_s,
                replace(reservation.programme, storage=storage),
            )
            if until_s is None and reservation.move == "shelf":
                reservation.move = None

        loader.change(note)

    def _check_unplanned(
        self, progress: ItineraryProgress, placement: Placement, step: Step
    ) -> None:
        """Raise `Invalid` if the sample's position cannot serve a step that was not planned."""
        demand = step.demand(progress.planned_test.case.sample)
        band = step.new_band or step.band or progress.booking.whole.segments[0].band
        ahead = [PlannedStep(step, demand.fallback or demand, band, 0.0)]
        requirements = Requirements.of([replace(progress.planned_test, ahead=ahead, in_turn=False)])
        if lack := self._finder.lacks(placement.position, requirements):
            raise Invalid(f"'{step.title()}' was refused: {' '.join(lack)}")

    def _options_key(self, booking: Booking) -> str:
        """Register the booking's positions with the client, and return their key.

        Samples with the same requirements share one list of positions.
        """
        if id(booking.positions) not in self._keys:
            positions = tuple(booking.positions)
            key = hashlib.sha256(repr(positions).encode()).hexdigest()[:12]
            self.client.options[key], self._keys[id(booking.positions)] = (
                positions,
                (key, booking.positions),
            )
        return self._keys[id(booking.positions)][0]

    def _report_waits(self) -> None:
        """Report what each sample waits for, if that has changed since the last report."""
        outage = self.client.outage and f"Waiting for the database. {self.client.outage}"
        for sample, loader in self._loaders.items():
            reservation = loader.reservation
            why = reservation.waits_for if reservation and reservation.attended else ""
            why = outage if outage and (why or loader.has_unstored_changes) else why
            if why != self._reported_waits.get(sample, ""):
                self._reported_waits[sample] = why
                self._on_wait(SampleWaits(sample, why))
