"""Gets each sample its position and its band, and gives them back."""

import asyncio
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from pytest_iecbat.errors import Invalid, Pending
from pytest_iecbat.evidence.entries import SampleWaits
from pytest_iecbat.evidence.journal import Key
from pytest_iecbat.evidence.recorder import Recorder
from pytest_iecbat.operators.prompt_queue import Desk
from pytest_iecbat.procedure.dry_run import Foreseen
from pytest_iecbat.procedure.room import MILD, ROOM, mild
from pytest_iecbat.procedure.steps.base import Step
from pytest_iecbat.runtime.chamber_watch import ChamberWatch
from pytest_iecbat.runtime.instruments import Rack
from pytest_iecbat.scheduling.batches import Company
from pytest_iecbat.scheduling.bookings import Stay, needs_channel
from pytest_iecbat.scheduling.client import Clerk
from pytest_iecbat.scheduling.itineraries import Visit
from pytest_iecbat.scheduling.loader import Escort, Site, Staff
from pytest_iecbat.scheduling.positions import Seats, place_of
from pytest_iecbat.scheduling.presence import Presence
from pytest_iecbat.scheduling.progress import Route
from pytest_iecbat.scheduling.requirements import Fitter, Needs, Place
from pytest_iecbat.scheduling.reservations import Claim
from pytest_iecbat.scheduling.setpoints import Thermostat
from pytest_iecbat.scheduling.store import Ledger
from pytest_iecbat.tasks import MakeSafe, Service, start_supervised
from pytest_iecbat.units import Band


class Places:
    def __init__(
        self,
        owner: str,
        campaign: str,
        ledger: Ledger,
        rack: Rack,
        desk: Desk,
        recorder: Recorder | None = None,
        *,
        watches: Mapping[str, ChamberWatch] | None = None,
        samples: Iterable[str] = (),
        simulated: bool = False,
    ):
        file, station = rack.file, rack.file.station
        evidence = str(recorder.writer.folder.resolve()) if recorder else ""
        source = str(Path(file.source).resolve())
        presence = Presence.here(campaign, station.station.name, source, evidence)
        presence = replace(presence, samples=tuple(samples), simulated=simulated)
        watches = watches or {
            name: ChamberWatch(spec, rack, partial(self._wanted_c, name))
            for name, spec in station.chambers.items()
        }
        self._clock = rack.clock
        self._recorder = recorder
        self._fitter = Fitter(file)
        self._seats = Seats(station)
        self.clerk = Clerk(owner, presence, ledger, rack.clock, self._seats)
        self._thermostat = Thermostat(watches, self.clerk, rack.clock)
        self._staff = Staff(self.clerk, self._thermostat, desk, self._seats, rack.clock)
        self._escorts: dict[str, Escort] = {}
        self._routes: dict[str, Route] = {}
        self._company = Company(self.clerk, rack.clock)
        self._keys: dict[int, tuple[str, Sequence[Place]]] = {}
        self._told: dict[str, str] = {}
        self._handed: dict[str, Place] = {}

    def request(self, visit: Visit) -> None:
        """Join the queue. Samples with the most still to do are served first."""
        escort, stay = self._escort(visit.sample), visit.stays[0]
        escort.key = Key(stay.parts[0].case.id, stay.parts[0].history.attempt)
        self._routes[visit.sample] = Route(visit)
        self._company.sets_out(visit)
        if not stay.parts[0].in_turn:
            escort.register(stay, 0, self._fits(stay))

    def still_held(self, sample: str) -> bool:
        """Whether the sample's position was its own when the reservations could last be read."""
        claim = self.clerk.claims.get(sample)
        return claim is not None and claim.seat is not None and not claim.fault

    def locate(self, sample: str) -> Site | None:
        """The position that a sample is in, with its channel even while a move is asked for."""
        claim = self.clerk.claims.get(sample)
        if not (claim and claim.seat and claim.state in ("loaded", "parked")):
            return None
        channel = self._seats.channels.get(claim.seat.channel or "")
        return Site(place_of(claim.seat), self._thermostat.watches[claim.seat.chamber], channel)

    def strand(self, sample: str) -> None:
        """The sample cannot go on in this run. It stays where it is, and nobody waits for it."""
        self._routes.pop(sample, None)
        self._company.forget(sample)
        self._escort(sample).give_up()

    async def site(self, sample: str, key: Key, step: Step) -> Site:
        """The position for this step, once the sample has it and the operator has put it there."""
        if not (route := self._routes.get(sample)):
            raise Pending("Not finished: it took a step that its plan did not foresee. Run again.")
        escort, foreseen = self._escorts[sample], route.take(key.test, step)
        escort.key = key
        demand = (
            route.stay.steps[route.index].demand if foreseen else step.demand(route.job.case.sample)
        )
        site = await self._arrive(escort, route, needs_channel(demand), MILD)
        if not foreseen:
            self._check(route, site, step)
        if escort.claim and escort.claim.test != key.test:
            escort.edit(test=key.test)
        # A new object tells the performer that there is a new position to journal.
        if self._handed.setdefault(sample, site.place) != site.place:
            self._handed[sample], escort.site = site.place, (site := replace(site))
        return site

    async def prepare(self, sample: str) -> None:
        """After a change of temperature, get the sample to where its next step needs it."""
        route = self._routes[sample]
        if route.look_ahead():
            step = route.stay.steps[route.index]
            band = step.band if mild(step.band) else MILD
            await self._arrive(self._escorts[sample], route, needs_channel(step.demand), band)

    async def hold(self, sample: str, site: Site, band: Band) -> None:
        """Wait until the chamber is the sample's to use at this band, and set it."""
        escort, route = self._escorts[sample], self._routes[sample]
        claim = escort.claim
        if claim and claim.holds == band:
            return await self._thermostat.steer(site.place.chamber)
        if not mild(band):
            await self._company.gather(route.stay, route.index)
        await escort.hold(band, route.stay.errand(route.index, claim.band if claim else None))
        return self._note_storage(escort, route)

    async def taken_out(self, sample: str) -> None:
        """The operator has the sample. Its position stays reserved."""

        def take(claim: Claim) -> None:
            claim.state = "out" if claim.state == "loaded" else claim.state

        await self.clerk.until(self._escort(sample).change(take))

    async def open_up(self, sample: str, *, urgent: bool) -> str:
        """End its exposure, and wait until the door may be opened. Returns a warning if it may not."""
        escort = self._escort(sample)
        if not (escort.claim and escort.claim.state == "loaded"):
            return ""
        await escort.let_go()
        if not urgent:
            await escort.await_door()
        return escort.door_warning()

    async def quarantine(self, sample: str, why: str, *, closes_chamber: bool) -> None:
        """In an outage it does not wait: until the ledger hears of it, the position stays taken."""
        escort = self._escort(sample)
        done = escort.edit(
            fault=why, closes_chamber=closes_chamber, band=None, wish=None, move=None
        )
        await self.clerk.until(lambda: done() or self.clerk.outage)

    async def leave(self, sample: str, key: Key) -> None:
        """End a visit. The position is free once the operator has taken the sample out."""
        escort = self._escort(sample)
        escort.key = key
        self._routes.pop(sample, None)
        self._company.has_left(sample, key.test)
        try:
            if not escort.stranded:
                await escort.depart()
        except Pending:
            escort.stranded = True
        if escort.stranded:
            await self.clerk.until(escort.edit(attended=False))
        escort.site = None

    async def serve(self) -> None:
        """Keep the reservations up to date, and act on them. It runs until cancelled."""
        tasks: set[asyncio.Task[None]] = set()

        def start(what: str, work: Service, make_safe: MakeSafe) -> None:
            tasks.add(task := start_supervised(what, work, make_safe))
            task.add_done_callback(tasks.discard)

        def act() -> None:
            thermostat = self._thermostat
            for chamber in thermostat.astray():
                steer = partial(thermostat.try_to_steer, chamber)
                start(f"Setting {chamber}", steer, thermostat.watches[chamber].raise_alarm)
            for chamber, why in self.clerk.closed.items():
                thermostat.watches[chamber].raise_alarm(why)
            for escort in self._escorts.values():
                if escort.move_due():
                    start(f"Moving sample {escort.sample}", escort.move, escort.cannot_move)
            self._tell()

        try:
            await self.clerk.serve(act)
        finally:
            for task in tasks:
                task.cancel()

    async def _wanted_c(self, chamber: str) -> float:
        return self.clerk.setpoints_c.get(chamber, ROOM.centre_c)

    def _escort(self, sample: str) -> Escort:
        if sample not in self._escorts:
            self._escorts[sample] = Escort(sample, self._staff)
        return self._escorts[sample]

    async def _arrive(self, escort: Escort, route: Route, wired: bool, band: Band) -> Site:
        stay, sample = route.stay, escort.sample
        escort.needs_channel = wired and stay.wired
        self._company.arrives(sample, stay)
        self._note_storage(escort, route)
        site = await escort.arrive(stay, route.index, self._fits(stay), band)
        self._note_storage(escort, route)
        await self._company.mind_the_door(escort, stay, route.index)
        return site

    def _note_storage(self, escort: Escort, route: Route) -> None:
        """Say for how long the channel can be spared. Nothing waits for the ledger to hear it."""
        stay, index, claim = route.stay, route.index, escort.claim
        if not claim or stay is not escort.stay:
            return
        storage, until_s = stay.storage_from(index), None
        if storage and not storage.after_s and not escort.needs_channel:
            until_s = (stay.steps[index].begun_s or self._clock.now()) + storage.duration_s
        elif claim.shelved or not (claim.stored_until_s or claim.move == "shelf"):
            return

        def note(claim: Claim) -> None:
            claim.stored_until_s, claim.errand = until_s, replace(claim.errand, storage=storage)
            if until_s is None and claim.move == "shelf":
                claim.move = None

        escort.change(note)

    def _check(self, route: Route, site: Site, step: Step) -> None:
        """A step that the plan did not foresee must not run on equipment that is unfit for it."""
        demand = step.demand(route.job.case.sample)
        band = step.new_band or step.band or route.stay.whole.programme[0].band
        ahead = [Foreseen(step, demand.fallback or demand, band, 0.0)]
        needs = Needs.of([replace(route.job, ahead=ahead, in_turn=False)])
        if lack := self._fitter.lacks(site.place, needs):
            raise Invalid(f"'{step.title()}' was refused: {' '.join(lack)}")

    def _fits(self, stay: Stay) -> str:
        """The key of the stay's seats. Samples with the same needs share one list of places."""
        if id(stay.places) not in self._keys:
            seats = tuple(self._seats[place] for place in stay.places)
            key = hashlib.sha256(repr(seats).encode()).hexdigest()[:12]
            self.clerk.options[key], self._keys[id(stay.places)] = seats, (key, stay.places)
        return self._keys[id(stay.places)][0]

    def _tell(self) -> None:
        """Journal what each sample waits for, when that changes."""
        outage = self.clerk.outage and f"Waiting for the database. {self.clerk.outage}"
        for sample, escort in self._escorts.items():
            claim = escort.claim
            why = claim.waits_for if claim and claim.attended else ""
            why = outage if outage and (why or escort.unheard) else why
            if self._recorder and why != self._told.get(sample, ""):
                self._told[sample] = why
                self._recorder.write(SampleWaits(sample, why))
