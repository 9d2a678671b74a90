"""Keeps one run's claims in step with the ledger, without ever holding up the bench's loop."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

from pytest_iecbat.clock import Clock
from pytest_iecbat.diagnostics import log
from pytest_iecbat.errors import StationError
from pytest_iecbat.scheduling.allocation import arrange
from pytest_iecbat.scheduling.positions import Position, Positions
from pytest_iecbat.scheduling.presence import HEARTBEAT_S, Presence
from pytest_iecbat.scheduling.reservations import Reservation, StoreContents
from pytest_iecbat.scheduling.sharing import setpoint_c
from pytest_iecbat.scheduling.store import ReservationStore
from pytest_iecbat.units import hours

Edit = Callable[[dict[str, Reservation]], object]
"""Changes the run's own claims, by sample. After a lost reply it may be made a second time."""

_RECHECK_S = 1.0
_IDLE_FACTOR = 10
"""After a pass, times as long as it took."""
_PRIVATE_RECHECK_S = hours(12)


class ReservationClient:
    def __init__(
        self,
        owner: str,
        presence: Presence,
        store: ReservationStore,
        clock: Clock,
        positions: Positions,
    ):
        self.owner = owner
        self.reservations: dict[str, Reservation] = {}
        """The run's own, as the ledger last had them."""
        self.setpoints_c: dict[str, float] = {}
        """Of the chambers that the run has samples in."""
        self.closed: dict[str, str] = {}
        """Those of them that any run has quarantined, and why."""
        self.options: dict[str, tuple[Position, ...]] = {}
        self.outage = ""
        self._presence = presence
        self._store = store
        self._clock = clock
        self._positions = positions
        self._worker = ThreadPoolExecutor(1, "iecbat-ledger")
        self._edits: list[Edit] = []
        self._made = 0
        self._signed_on = False
        self._wanted = asyncio.Event()
        self._heard = asyncio.Event()

    def post(self, edit: Edit) -> Callable[[], bool]:
        """Make an edit as soon as the ledger allows. Returns a test of whether it has been made."""
        self._edits.append(edit)
        self._wanted.set()
        number = self._made + len(self._edits)
        return lambda: self._made >= number

    async def apply(self, edit: Edit) -> None:
        await self.until(self.post(edit))

    async def until(self, condition: Callable[[], object]) -> None:
        while not condition():
            await self._heard.wait()

    def wake(self) -> None:
        """Have every `until` look again."""
        heard, self._heard = self._heard, asyncio.Event()
        heard.set()

    async def serve(self, on_news: Callable[[], None]) -> None:
        """Until cancelled. Raises `StationError` if the ledger is out of reach from the start."""
        try:
            while True:
                # All who are about to ask get to, so that the order is that of their priority.
                await asyncio.sleep(0.001)
                self._wanted.clear()
                began = time.monotonic()
                await self._visit()
                on_news()
                self.wake()
                if not self._clock.virtual:
                    # With hundreds of claims, passes back to back would take the time of the polls.
                    await asyncio.sleep(min(_RECHECK_S, _IDLE_FACTOR * (time.monotonic() - began)))
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._recheck_s()):
                        await self._wanted.wait()
        finally:
            self._sign_off()

    def _recheck_s(self) -> float | None:
        if self._store.shared:
            return _RECHECK_S
        timed = any(c.wish or c.stored_until_s for c in self.reservations.values())
        return _PRIVATE_RECHECK_S if timed else None

    async def _visit(self) -> None:
        edits, options = self._edits[:], dict(self.options)

        def change(
            contents: StoreContents, wall_s: float
        ) -> tuple[dict[str, Reservation], dict[str, list[Reservation]]]:
            self._attend(contents, wall_s)
            own = self._edit(contents, edits)
            known = contents.options | options
            contents.options = {
                key: known[key]
                for key in sorted({c.fits for c in contents.reservations} & set(known))
            }
            running = {o for o, run in contents.runs.items() if run.state(wall_s) == "running"}
            arrange(contents, self._clock.now(), running, private=not self._store.shared)
            return own, _residents(contents, own)

        try:
            found = await self._clock.call(self._worker, self._store.update, change)
        except StationError as error:
            if not self._signed_on:
                raise
            if not self.outage:
                log.warning("%s", error)
            self.outage = str(error)
        else:
            self.reservations, chambers = found
            self.setpoints_c = {name: setpoint_c(inside) for name, inside in chambers.items()}
            self.closed = {
                name: reservation.fault
                for name, inside in chambers.items()
                for reservation in inside
                if reservation.closes_chamber
            }
            self.outage, self._signed_on = "", True
            self._made += len(edits)
            del self._edits[: len(edits)]

    def _edit(self, contents: StoreContents, edits: list[Edit]) -> dict[str, Reservation]:
        own = contents.of(self.owner)
        for edit in edits:
            edit(own)
        others = [
            reservation for reservation in contents.reservations if reservation.owner != self.owner
        ]
        contents.reservations = sorted(
            [*others, *own.values()], key=lambda reservation: reservation.owner
        )
        return own

    def _attend(self, contents: StoreContents, wall_s: float) -> None:
        before = contents.runs.get(self.owner)
        if not self._signed_on:
            if before and before.state(wall_s) == "running" and not before.is_this_process():
                raise StationError(
                    f"{before.evidence}: its run is going on, as process {before.pid} on "
                    f"{before.host}. A copy of an evidence folder cannot run beside it."
                )
            self._refuse_same_samples(contents, wall_s)
            self._take_up(contents, wall_s)
        if not (self._signed_on and before and wall_s - before.seen_s < HEARTBEAT_S):
            contents.runs[self.owner] = replace(self._presence, seen_s=wall_s)
        for owner in [
            owner for owner, run in contents.runs.items() if run.state(wall_s) == "stopped"
        ]:
            _drop_unfilled(contents, owner)

    def _refuse_same_samples(self, contents: StoreContents, wall_s: float) -> None:
        """A sample cannot be in two positions, so two folders cannot test it at once."""
        ours = self._presence
        for owner, run in contents.runs.items():
            same_bench = run.station == ours.station or not (run.simulated or ours.simulated)
            if owner == self.owner or run.campaign != ours.campaign or not same_bench:
                continue
            theirs = {*run.samples, *contents.of(owner)}
            if run.state(wall_s) == "running" and (both := sorted(theirs & set(ours.samples))):
                raise StationError(
                    f"campaign {run.campaign} is already testing {', '.join(both)} from the evidence "
                    f"folder {run.evidence}, as process {run.pid} on {run.host}. A sample is tested "
                    "from one folder. Use that folder, or give other samples other names."
                )

    def _take_up(self, contents: StoreContents, wall_s: float) -> None:
        """An instrument's address may have changed since a run stopped, and with it a seat's id."""
        _drop_unfilled(contents, self.owner)
        ours = {self.owner} | {
            owner
            for owner, run in contents.runs.items()
            if (run.host, run.station_file) == (self._presence.host, self._presence.station_file)
            if run.state(wall_s) == "stopped"
        }
        for reservation in contents.reservations:
            reservation.attended = reservation.attended and reservation.owner != self.owner
            if (
                reservation.owner in ours
                and reservation.position
                and reservation.position in self._positions
            ):
                reservation.position = self._positions.at(
                    reservation.position.chamber, reservation.position.channel
                )

    def _sign_off(self) -> None:
        def change(contents: StoreContents, wall_s: float) -> None:
            self._edit(contents, self._edits)
            contents.runs[self.owner] = replace(self._presence, seen_s=wall_s, ended=True)
            _drop_unfilled(contents, self.owner)

        def finish() -> None:
            with suppress(StationError):
                if self._signed_on:
                    self._store.update(change)
            self._store.close()

        if self._clock.virtual:
            finish()
        else:
            # Not awaited, as outputs are being switched off. Python waits for it before it exits.
            self._worker.submit(finish)
        self._worker.shutdown(wait=False)


def _drop_unfilled(contents: StoreContents, owner: str) -> None:
    """Forget a stopped run's position in the queue, and the run itself once it holds nothing."""
    unfilled = ("waiting", "reserved")
    contents.reservations = [
        c for c in contents.reservations if c.owner != owner or c.state not in unfilled
    ]
    if not contents.of(owner):
        contents.runs.pop(owner, None)


def _residents(
    contents: StoreContents, own: dict[str, Reservation]
) -> dict[str, list[Reservation]]:
    """Everybody's claims on each chamber that the run uses."""
    residents: dict[str, list[Reservation]] = defaultdict(list)
    for reservation in contents.reservations:
        if reservation.position:
            residents[reservation.position.chamber_id].append(reservation)
    used = {
        c.position.chamber: c.position.chamber_id for c in own.values() if c.position and c.attended
    }
    return {name: residents[chamber_id] for name, chamber_id in used.items()}
