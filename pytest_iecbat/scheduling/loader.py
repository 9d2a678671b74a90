"""Takes one sample through a visit: its claim, and the operator's moves that go with it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from pytest_iecbat.clock import Clock
from pytest_iecbat.config.station import ChannelSpec
from pytest_iecbat.errors import Pending
from pytest_iecbat.evidence.journal import Key
from pytest_iecbat.operators.prompt_queue import Desk
from pytest_iecbat.operators.prompts import Prompt
from pytest_iecbat.procedure.room import MILD, mild
from pytest_iecbat.runtime.chamber_watch import ChamberWatch
from pytest_iecbat.scheduling.band_changes import ask_for
from pytest_iecbat.scheduling.bookings import Stay
from pytest_iecbat.scheduling.client import Clerk
from pytest_iecbat.scheduling.positions import Seats, place_of
from pytest_iecbat.scheduling.requirements import Place
from pytest_iecbat.scheduling.reservations import Claim, Errand, Seat
from pytest_iecbat.scheduling.setpoints import Thermostat
from pytest_iecbat.units import Band

KEEP_SHUT = " Keep the door shut for now: another sample in there is still under abuse or vacuum."


@dataclass
class Site:
    """Where a sample is. A move changes it in place, so that a running rest goes on recording."""

    place: Place
    watch: ChamberWatch
    channel: ChannelSpec | None


@dataclass(frozen=True)
class Staff:
    clerk: Clerk
    thermostat: Thermostat
    desk: Desk
    seats: Seats
    clock: Clock


class Escort:
    def __init__(self, sample: str, staff: Staff):
        self.sample = sample
        self.key = Key()
        self.site: Site | None = None
        self.stay: Stay | None = None
        """The one that its claim is for."""
        self.stranded = False
        """It cannot go on in this run, and stays where it is for the next."""
        self.needs_channel = False
        self._staff = staff
        self._clerk = staff.clerk
        self._registered: Callable[[], bool] = lambda: True
        self._heard = self._registered
        self._moving = False
        self._unanswered: Pending | None = None

    @property
    def unheard(self) -> bool:
        """Whether it has said something that has not reached the ledger."""
        return not (self._registered() and self._heard())

    @property
    def claim(self) -> Claim | None:
        return self._clerk.claims.get(self.sample)

    def edit(self, **changes: object) -> Callable[[], bool]:
        return self.change(lambda claim: vars(claim).update(changes))

    def change(self, change: Callable[[Claim], object]) -> Callable[[], bool]:
        self._heard = self._clerk.post(lambda own: self.sample in own and change(own[self.sample]))
        return self._heard

    def register(self, stay: Stay, index: int, fits: str) -> None:
        """Join the queue, or take up the position that an earlier run left."""
        self.stay, self.stranded = stay, False
        seats, now_s = self._clerk.options[fits], self._staff.clock.now()

        def enter(own: dict[str, Claim]) -> None:
            claim = own.get(self.sample)
            if not (claim and claim.seat):
                own[self.sample] = Claim(
                    self._clerk.owner, self.sample, stay.errand(index), fits, since_s=now_s
                )
                return
            claim.attended = True
            if claim.fault or claim.state == "parked" or not _serves(claim, seats):
                _park(claim)
                return
            begun_s = stay.steps[index].begun_s if stay.steps else None
            claim.fits, claim.errand = fits, stay.errand(index, claim.band)
            claim.since_s = claim.since_s if claim.wish else begun_s or now_s

        self._registered = self._clerk.post(enter)

    async def arrive(self, stay: Stay, index: int, fits: str, band: Band = MILD) -> Site:
        """Wait until the sample is where a step of this stay needs it, put in at `band`."""
        await self._clerk.until(self._registered)
        claim = self.claim
        if claim and claim.fault:
            if claim.closes_chamber or self.key.attempt <= 1:
                raise Pending(_quarantined(claim))
            await self._leave_quarantine()
        if stay is not self.stay or (claim and claim.state == "parked"):
            await self.depart()
            self.register(stay, index, fits)
            await self._clerk.until(self._registered)
        await self._settle_in(band)
        assert self.site
        return self.site

    async def hold(self, band: Band, errand: Errand) -> None:
        """Wait until the chamber is the sample's to use at this band, and set it."""
        now_s = self._staff.clock.now()

        def wish(claim: Claim) -> None:
            claim.errand = errand
            ask_for(claim, band, now_s)

        if self._held().holds != band:
            await self._clerk.until(self.change(wish))
            await self._settle_in(MILD, granted=True)
        assert self.site
        await self._staff.thermostat.steer(self.site.place.chamber)

    async def depart(self) -> None:
        """The position is free once the operator has taken the sample out."""
        await self._clerk.until(lambda: self._registered() and not self._moving)
        self.stay = None
        await self._clerk.until(self.change(_park))
        claim = self.claim
        if claim and claim.seat and claim.seat.chamber in self._staff.thermostat.watches:
            await self._staff.thermostat.try_to_steer(claim.seat.chamber)
        if claim and claim.fault:
            return
        if claim and claim.seat and claim.state == "parked":
            self._disconnect()
            await self.await_door()
            await self._ask("unload", f"Take the sample out of {place_of(claim.seat)}.", claim.seat)
        await self._clerk.apply(self._give_back)

    def give_up(self) -> None:
        """The sample stays where it is until the next run."""
        self.stranded = True
        self.edit(attended=False)

    def cannot_move(self, why: str) -> None:
        """Nobody will make the move that is due, so no other sample may wait for it."""
        self._unanswered = Pending(why)
        if self.claim and self.claim.fault:
            self.give_up()
        self._clerk.wake()

    def _give_back(self, own: dict[str, Claim]) -> None:
        """The sample is out. Its position is free, unless it is quarantined."""
        if (claim := own.pop(self.sample, None)) and claim.fault and claim.seat:
            name = f"{self.sample} (taken out of {claim.seat.channel or claim.seat.chamber})"
            own[name] = replace(claim, sample=name, state="out", move=None, attended=False)

    async def _leave_quarantine(self) -> None:
        """A repeat does not go back to a position that has tripped, which stays quarantined."""
        await self._clerk.until(lambda: not self._moving)
        self.stay = None
        if (claim := self.claim) and claim.seat and claim.inside:
            self._disconnect()
            await self.await_door()
            text = (
                f"Take the sample out of {place_of(claim.seat)}, which tripped because {claim.fault}. "
                "Inspect it: its test is to be repeated in another position."
            )
            await self._ask("unload", text, claim.seat)
        await self._clerk.apply(self._give_back)

    async def let_go(self) -> None:
        """Its exposure is over. The chamber goes to room temperature, unless another holds it."""
        done = self.edit(band=None, wish=None)
        await self._clerk.until(lambda: done() or self._clerk.outage)
        if self.site:
            await self._staff.thermostat.try_to_steer(self.site.place.chamber)

    async def await_door(self) -> None:
        """A neighbour that wishes for another band may be waiting for this sample to leave."""
        await self._clerk.until(lambda: not any(c.attended and c.holds for c in self._exposed()))

    def door_warning(self) -> str:
        return KEEP_SHUT if self._exposed() else ""

    def _exposed(self) -> list[Claim]:
        """The neighbours that need the door shut. They are never another campaign's."""
        own = self.claim
        return [
            claim
            for claim in self._clerk.claims.values()
            if own and own.seat and claim.seat and claim.seat.chamber == own.seat.chamber
            if claim is not own and claim.sealed and claim.state == "loaded"
            if claim.band or claim.wish
        ]

    def move_due(self) -> bool:
        """Whether the reservations want a move that is not under way. If so, call `move`."""
        claim = self.claim
        if not (claim and claim.move and claim.attended) or self._moving or self._unanswered:
            return False
        self._moving = not (claim.move == "shelf" and self.needs_channel)
        return self._moving

    async def move(self) -> None:
        claim, seats = self.claim, self._staff.seats
        assert claim and claim.seat
        seat = claim.seat
        self._disconnect()
        try:
            if claim.move == "aside":
                why = f", which tripped because {claim.fault}" if claim.fault else ""
                text = f"Take the sample out of {place_of(seat)}{why}. Keep it at room temperature."
                await self._ask("unload", f"{text} Other tests need the chamber.", seat)
                done = self.edit(move=None, state="out", wish=claim.wish or claim.holds)
            elif claim.move == "shelf":
                shelf = seats[Place(seat.chamber, None)]
                text = f"Take the sample off channel {seat.channel}, and leave it in {place_of(shelf)}."
                await self._ask("load", text, shelf)
                timed = claim.errand.storage and claim.errand.storage.timed
                done = self.edit(move=None, seat=shelf, booked=seat.channel_id if timed else None)
                self._stand(shelf)
            else:
                await self._ask(
                    "load", f"Take the sample off the shelf. Put it in {place_of(seat)}.", seat
                )
                done = self.edit(move=None, wants_channel=False, stored_until_s=None)
                self._stand(seat)
            await self._clerk.until(done)
        except Pending as error:
            self.cannot_move(str(error))
        finally:
            self._moving = False
            self._clerk.wake()

    async def _settle_in(self, band: Band, *, granted: bool = False) -> None:
        def actionable() -> bool:
            claim = self._held()
            if self._moving or claim.move in ("aside", "channel") or claim.state == "waiting":
                return False
            if claim.wish and (granted or claim.state == "out"):
                return False
            return claim.state != "loaded" or not claim.wants_channel or not claim.shelved

        while True:
            await self._clerk.until(actionable)
            claim = self._held()
            assert claim.seat
            if claim.state in ("reserved", "out"):
                await self._clerk.until(self.change(_begin_loading))
            elif claim.state == "loading":
                chamber, text = claim.seat.chamber, f"Put the sample in {place_of(claim.seat)}."
                air = claim.band if claim.band and not mild(claim.band) else band
                await self._staff.thermostat.reach(chamber, air)
                await self._ask("load", text, claim.seat)
                await self._clerk.until(self.edit(state="loaded", since_s=self._staff.clock.now()))
            elif claim.shelved and self.needs_channel:
                await self._clerk.until(self.edit(wants_channel=True))
            else:
                self._stand(claim.seat)
                return

    def _held(self) -> Claim:
        claim = self.claim
        if not claim:
            raise Pending("Not finished: its reservation was released. Run it again.")
        if claim.fault:
            raise Pending(_quarantined(claim))
        if self._unanswered or claim.stuck:
            self.stranded = claim.state != "waiting"
            raise self._unanswered or Pending(claim.waits_for)
        return claim

    def _stand(self, seat: Seat) -> None:
        watch = self._staff.thermostat.watches[seat.chamber]
        site = Site(place_of(seat), watch, self._staff.seats.channels.get(seat.channel or ""))
        if self.site:
            vars(self.site).update(vars(site))
        else:
            self.site = site

    def _disconnect(self) -> None:
        """From the prompt on, an empty holder is no fault."""
        if self.site:
            self.site.channel = None

    async def _ask(self, kind: str, text: str, seat: Seat) -> None:
        # A prompt that belongs to a step is withdrawn when that step ends.
        key, where = self.key._replace(step=0), place_of(seat)._asdict()
        await self._staff.desk.ask(
            Prompt(kind, self.sample, text + self.door_warning(), (), where, key)
        )


def _serves(claim: Claim, seats: tuple[Seat, ...]) -> bool:
    assert claim.seat
    in_reach = any(seat.channel and seat.chamber == claim.seat.chamber for seat in seats)
    return claim.seat in seats or (claim.shelved and in_reach)


def _begin_loading(claim: Claim) -> None:
    if claim.state == "reserved" or (claim.state == "out" and not claim.wish):
        claim.state = "loading"


def _park(claim: Claim) -> None:
    if claim.state in ("loading", "loaded"):
        claim.state = "parked"
    claim.band = claim.wish = claim.booked = claim.stored_until_s = None
    claim.move = claim.move if claim.fault else None
    claim.attended = True
    claim.borrows = claim.wants_channel = claim.sealed = False


def _quarantined(claim: Claim) -> str:
    assert claim.seat
    return (
        f"Not started: {place_of(claim.seat)} is quarantined, because {claim.fault}. "
        "Inspect it, then free it with `iecbat release`."
    )
