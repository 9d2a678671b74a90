"""Keeps one run's reservations in step with the store, without blocking the bench's event loop."""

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
from pytest_iecbat.scheduling.allocation import allocate
from pytest_iecbat.scheduling.positions import Position, Positions
from pytest_iecbat.scheduling.presence import HEARTBEAT_S, Presence
from pytest_iecbat.scheduling.reservations import Reservation, StoreContents
from pytest_iecbat.scheduling.sharing import setpoint_c
from pytest_iecbat.scheduling.store import ReservationStore
from pytest_iecbat.units import hours

Edit = Callable[[dict[str, Reservation]], object]
"""A function that changes the run's own reservations, which it gets by sample.

If the database's reply is lost, the same edit may be applied a second time.
"""

_RECHECK_S = 1.0
_IDLE_FACTOR = 10
"""Idle for 10 times the last scheduling pass, up to `_RECHECK_S`, to leave the CPU to polling."""
_PRIVATE_RECHECK_S = hours(12)


class ReservationClient:
    """One run's connection to the reservation store.

    Edits are queued, and `serve` applies them in a worker thread, followed by an allocation pass.
    `owner` is the id of the run's evidence folder, and `presence` describes the run's process.
    """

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
        """The run's own reservations by sample, as last read from the store."""
        self.setpoints_c: dict[str, float] = {}
        """The setpoint of each chamber in which the run has samples, by chamber name."""
        self.closed: dict[str, str] = {}
        """The reason for each of those chambers that any run has quarantined."""
        self.options: dict[str, tuple[Position, ...]] = {}
        """The run's lists of suitable positions, for `StoreContents.options`."""
        self.outage = ""
        """Why the store cannot be used at present. Empty if the last update succeeded."""
        self._presence = presence
        self._store = store
        self._clock = clock
        self._positions = positions
        self._worker = ThreadPoolExecutor(1, "iecbat-ledger")
        self._edits: list[Edit] = []
        self._edits_stored = 0
        self._signed_on = False
        self._edit_posted = asyncio.Event()
        self._updated = asyncio.Event()

    def post(self, edit: Edit) -> Callable[[], bool]:
        """Queue an edit. Return a function that tells whether the store has the edit yet."""
        self._edits.append(edit)
        self._edit_posted.set()
        number = self._edits_stored + len(self._edits)
        return lambda: self._edits_stored >= number

    async def apply(self, edit: Edit) -> None:
        """Queue an edit, and wait until the store has it."""
        await self.until(self.post(edit))

    async def until(self, condition: Callable[[], object]) -> None:
        """Wait until `condition` is true. It is checked after each pass and on each `wake`."""
        while not condition():
            await self._updated.wait()

    def wake(self) -> None:
        """Make every waiting `until` check its condition again."""
        updated, self._updated = self._updated, asyncio.Event()
        updated.set()

    async def serve(self, on_news: Callable[[], None]) -> None:
        """Update the store until cancelled, and call `on_news` after each attempt.

        Raises `StationError` if the first update fails. A later failure only sets `outage`.
        """
        try:
            while True:
                # Let every sample that is about to ask do so, so that they are served by priority.
                await asyncio.sleep(0.001)
                self._edit_posted.clear()
                began = time.monotonic()
                await self._synchronise()
                on_news()
                self.wake()
                if not self._clock.virtual:
                    # With hundreds of reservations, passes without a pause would leave no time to
                    # poll the instruments.
                    await asyncio.sleep(min(_RECHECK_S, _IDLE_FACTOR * (time.monotonic() - began)))
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._recheck_s()):
                        await self._edit_posted.wait()
        finally:
            self._sign_off()

    def _recheck_s(self) -> float | None:
        if self._store.shared:
            return _RECHECK_S
        timed = any(
            reservation.requested_band or reservation.stored_until_s
            for reservation in self.reservations.values()
        )
        return _PRIVATE_RECHECK_S if timed else None

    async def _synchronise(self) -> None:
        """Apply the queued edits and make an allocation pass, in one transaction."""
        edits, options = self._edits[:], dict(self.options)

        def change(
            contents: StoreContents, wall_s: float
        ) -> tuple[dict[str, Reservation], dict[str, list[Reservation]]]:
            self._update_presence(contents, wall_s)
            own = self._edit(contents, edits)
            known = contents.options | options
            contents.options = {
                key: known[key]
                for key in sorted(
                    {reservation.options_key for reservation in contents.reservations} & set(known)
                )
            }
            running = {o for o, run in contents.runs.items() if run.state(wall_s) == "running"}
            allocate(contents, self._clock.now(), running, private=not self._store.shared)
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
            self._edits_stored += len(edits)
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

    def _update_presence(self, contents: StoreContents, wall_s: float) -> None:
        """Sign on or renew the heartbeat, and drop the unfilled reservations of stopped runs."""
        before = contents.runs.get(self.owner)
        if not self._signed_on:
            if before and before.state(wall_s) == "running" and not before.is_this_process():
                raise StationError(
                    f"{before.evidence}: its run is going on, as process {before.pid} on "
                    f"{before.host}. A copy of an evidence folder cannot run beside it."
                )
            self._refuse_same_samples(contents, wall_s)
            self._resume_reservations(contents, wall_s)
        if not (self._signed_on and before and wall_s - before.seen_s < HEARTBEAT_S):
            contents.runs[self.owner] = replace(self._presence, seen_s=wall_s)
        for owner in [
            owner for owner, run in contents.runs.items() if run.state(wall_s) == "stopped"
        ]:
            _drop_unfilled(contents, owner)

    def _refuse_same_samples(self, contents: StoreContents, wall_s: float) -> None:
        """Raise `StationError` if a run from another evidence folder is testing the same samples.

        A sample cannot be in two positions at once.
        """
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

    def _resume_reservations(self, contents: StoreContents, wall_s: float) -> None:
        """Mark what this owner's last run left as unattended, and refresh the ids of positions.

        An instrument's address is part of a position's id, and may have changed since a run
        stopped.
        """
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
            # Not awaited, because outputs are being switched off. Python waits for the worker
            # thread before it exits.
            self._worker.submit(finish)
        self._worker.shutdown(wait=False)


def _drop_unfilled(contents: StoreContents, owner: str) -> None:
    """Drop the owner's waiting and reserved samples, and its run too if it holds nothing else."""
    unfilled = ("waiting", "reserved")
    contents.reservations = [
        reservation
        for reservation in contents.reservations
        if reservation.owner != owner or reservation.state not in unfilled
    ]
    if not contents.of(owner):
        contents.runs.pop(owner, None)


def _residents(
    contents: StoreContents, own: dict[str, Reservation]
) -> dict[str, list[Reservation]]:
    """Return the reservations of all runs in each chamber that this run uses, by chamber name."""
    residents: dict[str, list[Reservation]] = defaultdict(list)
    for reservation in contents.reservations:
        if reservation.position:
            residents[reservation.position.chamber_id].append(reservation)
    used = {
        reservation.position.chamber: reservation.position.chamber_id
        for reservation in own.values()
        if reservation.position and reservation.attended
    }
    return {name: residents[chamber_id] for name, chamber_id in used.items()}
