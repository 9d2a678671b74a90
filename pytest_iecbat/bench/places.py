"""Gets each sample its position and its band, by the rules of `claims`, and gives them back."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

from pytest_iecbat.bench.claims import Claim, Occupancy, ask_for, grant_wishes, setpoint_c
from pytest_iecbat.bench.climate import ChamberWatch
from pytest_iecbat.bench.desk import Desk
from pytest_iecbat.bench.fit import Place
from pytest_iecbat.bench.ledger import Ledger
from pytest_iecbat.bench.prompts import Prompt
from pytest_iecbat.bench.rack import Rack
from pytest_iecbat.bench.visits import Visit
from pytest_iecbat.config.station import ChannelSpec
from pytest_iecbat.errors import InstrumentError, Pending
from pytest_iecbat.evidence.journal import Key
from pytest_iecbat.units import Band

T = TypeVar("T")
_RECHECK_S = 2.0


@dataclass
class Site:
    """Where a sample is."""

    place: Place
    watch: ChamberWatch
    channel: ChannelSpec | None
    loaded: bool = False
    band: Band | None = None


class Places:
    def __init__(
        self,
        owner: str,
        campaign: str,
        ledger: Ledger,
        rack: Rack,
        desk: Desk,
        recorder: object = None,
    ):
        self._owner = owner
        self._campaign = campaign
        self._ledger = ledger
        self._rack = rack
        self._desk = desk
        self._clock = rack.clock
        self._station = rack.file.station
        self._channels = self._station.single_channels()
        self._watches = {n: ChamberWatch(spec, rack) for n, spec in self._station.chambers.items()}
        self._worker = ThreadPoolExecutor(1, "iecbat-ledger")
        self._sites: dict[str, asyncio.Future[Site]] = {}
        self._queue: dict[str, Visit] = {}
        self._wishes: dict[str, asyncio.Future[None]] = {}
        self._changed = asyncio.Event()

    def request(self, visit: Visit) -> None:
        """Join the queue. Samples with the most still to do are served first."""
        self._sites[visit.sample] = asyncio.get_running_loop().create_future()
        self._queue[visit.sample] = visit
        self._changed.set()

    def site_now(self, sample: str) -> Site | None:
        found = self._sites.get(sample)
        return found.result() if found and found.done() and not found.exception() else None

    def still_held(self, sample: str) -> bool:
        """Whether the sample's position was its own when the reservations could last be read."""
        return self.site_now(sample) is not None

    async def prepare(self, sample: str) -> None:
        """After a change of temperature, get the sample to where its next step needs it."""

    async def site(self, sample: str, key: Key, step: object = None) -> Site:
        """The sample's position, once it has one and the operator has put it there."""
        if sample not in self._sites:
            raise Pending("Not finished: it took a step that its plan did not foresee. Run again.")
        site = await asyncio.shield(self._sites[sample])
        if not site.loaded:
            text = f"Put the sample in {site.place}."
            await self._desk.ask(_prompt("load", sample, key, text, site.place), key)
            await self._edit(sample, lambda claim: setattr(claim, "state", "loaded"))
            site.loaded = True
        return site

    async def hold(self, sample: str, site: Site, band: Band) -> None:
        """Wait until the chamber is the sample's to use at this band, and set it."""
        if site.band != band:
            await self._edit(sample, lambda claim: ask_for(claim, band, self._clock.now()))
            granted = self._wishes[sample] = asyncio.get_running_loop().create_future()
            self._changed.set()
            await granted
            await site.watch.set(await self._update(lambda c: setpoint_c(c, site.place.chamber)))
            site.band = band

    async def taken_out(self, sample: str) -> None:
        """The operator has the sample. Its position stays reserved."""
        if site := self.site_now(sample):
            await self._edit(sample, lambda claim: setattr(claim, "state", "reserved"))
            site.loaded = False

    async def quarantine(self, sample: str, why: str) -> None:
        def close(claim: Claim) -> None:
            claim.state, claim.note = "quarantined", why

        await self._edit(sample, close)

    async def leave(self, sample: str, key: Key) -> None:
        """End a visit. The position is free once the operator has taken the sample out."""

        def park(claims: list[Claim]) -> Claim | None:
            if claim := self._own(claims, sample):
                claim.programme, claim.band, claim.wish = (), None, None
                claim.state = "parked" if claim.state == "loaded" else claim.state
            return claim

        self._queue.pop(sample, None)
        self._sites.pop(sample, None)
        claim = await self._update(park)
        self._changed.set()
        if not claim or claim.chamber not in self._watches:
            return
        await self._idle(claim.chamber)
        if claim.state == "parked":
            place = Place(claim.chamber, claim.channel)
            text = f"Take the sample out of {place}."
            await self._desk.ask(_prompt("unload", sample, key, text, place), key)
        if claim.state != "quarantined":
            await self._update(lambda claims: self._remove(claims, sample))
            self._changed.set()

    async def serve(self) -> None:
        """Grant what can be granted, whenever something has changed. It runs until cancelled."""
        while True:
            if self._ledger.shared and (self._queue or self._wishes):
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._changed.wait(), _RECHECK_S)
            else:
                await self._changed.wait()
            self._changed.clear()
            queue = sorted(self._queue.values(), key=lambda visit: -visit.remaining_s)
            await self._grant(queue, list(self._wishes))

    async def _grant(self, queue: list[Visit], wishers: list[str]) -> None:
        def decide(claims: list[Claim]) -> tuple[dict[str, Claim | str], list[str]]:
            grant_wishes(claims, self._clock.now())
            mine = {claim.sample: claim for claim in claims if claim.owner == self._owner}
            return self._admit(claims, mine, queue), [s for s in wishers if not mine[s].wish]

        admitted, granted = await self._update(decide)
        for sample in granted:
            if not (future := self._wishes.pop(sample)).done():
                future.set_result(None)
        for sample, claim in admitted.items():
            if not self._queue.pop(sample, None):
                continue
            if isinstance(claim, str):
                self._sites[sample].set_exception(Pending(claim))
                self._sites[sample].exception()
                continue
            watch, channel = self._watches[claim.chamber], self._channels.get(claim.channel or "")
            site = Site(Place(claim.chamber, claim.channel), watch, channel)
            site.loaded = claim.state == "loaded"
            self._sites[sample].set_result(site)

    def _admit(
        self, claims: list[Claim], mine: dict[str, Claim], queue: list[Visit]
    ) -> dict[str, Claim | str]:
        """The claim of each visit that can begin, or why it never can."""
        now_s, occupancy = self._clock.now(), Occupancy(claims, self._station)
        closed = [claim for claim in claims if claim.state == "quarantined"]
        admitted: dict[str, Claim | str] = {}
        for visit in queue:
            if claim := mine.get(visit.sample):
                admitted[visit.sample] = _take_up(claim, visit)
            elif place := occupancy.choose(visit.places, visit.programme, now_s):
                claim = Claim(self._owner, self._campaign, visit.sample, *place, visit.programme)
                claim.since_s, claim.band = now_s, visit.programme[0].band
                occupancy.add(claim)
                admitted[visit.sample] = claim
            elif closed and not Occupancy(closed, self._station).choose(
                visit.places, visit.programme, now_s
            ):
                admitted[visit.sample] = _quarantined(closed[0])
        return admitted

    async def _idle(self, chamber: str) -> None:
        """Bring a chamber that nobody needs back to room temperature."""

        def look(claims: list[Claim]) -> tuple[bool, bool]:
            active = [claim for claim in claims if claim.chamber == chamber and claim.programme]
            return bool(active), any(claim.owner == self._owner for claim in active)

        used, used_here = await self._update(look)
        watch = self._watches[chamber]
        if not used:
            with suppress(InstrumentError):
                await watch.set(setpoint_c([], chamber))
        if not used_here:
            watch.stop()

    def _own(self, claims: list[Claim], sample: str) -> Claim | None:
        return next((c for c in claims if c.sample == sample and c.owner == self._owner), None)

    def _remove(self, claims: list[Claim], sample: str) -> None:
        if claim := self._own(claims, sample):
            claims.remove(claim)

    async def _edit(self, sample: str, edit: Callable[[Claim], None]) -> None:
        def change(claims: list[Claim]) -> None:
            if not (claim := self._own(claims, sample)):
                raise Pending("Not finished: its reservation was released. Run it again.")
            edit(claim)

        await self._update(change)

    async def _update(self, change: Callable[[list[Claim]], T]) -> T:
        return await self._clock.call(self._worker, self._ledger.update, change)


def _take_up(claim: Claim, visit: Visit) -> Claim | str:
    """Go on with the claim that an earlier run left."""
    if claim.state == "quarantined":
        return _quarantined(claim)
    place = Place(claim.chamber, claim.channel)
    if place not in visit.places:
        return f"Not started: the sample is in {place}, which cannot serve this test. Run it again."
    if not claim.programme:
        claim.wish = visit.programme[0].band
    claim.programme = visit.programme
    claim.state = "loaded" if claim.state == "parked" else claim.state
    return claim


def _quarantined(claim: Claim) -> str:
    return (
        f"Not started: {Place(claim.chamber, claim.channel)} is quarantined, because "
        f"{claim.note}. Inspect it, then free it with `iecbat release`."
    )


def _prompt(kind: str, sample: str, key: Key, text: str, place: Place) -> Prompt:
    return Prompt(Desk.prompt_id(key, kind, text), kind, sample, text, where=place._asdict())
