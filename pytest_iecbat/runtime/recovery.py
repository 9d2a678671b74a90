"""Switches off the outputs that a campaign's last run may have left on. A run does this first."""

import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path

from pytest_iecbat.clock import Clock
from pytest_iecbat.config.station import Station, StationFile
from pytest_iecbat.diagnostics import log, logging_to
from pytest_iecbat.drivers.registry import connect, driver_of
from pytest_iecbat.errors import EvidenceError, IecbatError
from pytest_iecbat.evidence import inbox
from pytest_iecbat.evidence.entries import (
    ConfirmedOff,
    OutputId,
    Unconfirmed,
)
from pytest_iecbat.evidence.journal import FILE_NAME, Journal
from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.procedure import campaign_record
from pytest_iecbat.procedure.unconfirmed_outputs import unconfirmed_outputs
from pytest_iecbat.runtime.instrument_pool import InstrumentPool
from pytest_iecbat.runtime.outputs import Outputs
from pytest_iecbat.scheduling.positions import Positions
from pytest_iecbat.scheduling.reservations import StoreContents
from pytest_iecbat.scheduling.store import open_store
from pytest_iecbat.stored import Body


def within_reach(
    left: Sequence[Unconfirmed], then: StationFile | None, now: Station
) -> list[Unconfirmed]:
    """Return those outputs in `left` that can be switched off through the station `now`.

    `then` is the station file under which the outputs were left on. An instrument's name means the
    same instrument only if both stations have the same name, and both are real or both are
    simulated.
    """
    if not then or then.station.station.name != now.station.name:
        return []
    if (then.station.simulation is None) != (now.simulation is None):
        return []
    return [each for each in left if each.instrument in now.instruments]


def switch_off_leftovers(
    folder: Path, present: StationFile | None, source: str | None = None
) -> tuple[list[OutputId], list[Unconfirmed]]:
    """Switch off the outputs that the last run in the evidence `folder` may have left on.

    Returns the outputs that were switched off, and the outputs that are still not confirmed off.
    Does nothing while a run of this campaign is alive.

    Only the journal is needed, so this works even if the campaign file or the station file is
    broken. `present` is today's station file, if it can be read. It is tried too, because an
    address may have been corrected in it. `source` is the station file's path today, if known.
    """
    if not (folder / FILE_NAME).exists() or inbox.is_attended(folder):
        return [], []
    with Journal(folder) as journal, ExitStack() as stack:
        left = unconfirmed_outputs(journal)
        recorded = campaign_record.recorded_station(journal, source) if left else None
        # An in-process simulation exists only during a run, and that run switches off the leftover
        # outputs itself.
        if not recorded or recorded.station.in_process:
            return [], []
        stack.enter_context(logging_to(folder))
        entries: list[Body] = []
        files = [
            recorded,
            *([present] if present and within_reach(left, recorded, present.station) else []),
        ]
        in_use = _used_by_others(files[-1], campaign_record.owner_of(journal) or "", folder)
        if in_use is None:
            return [], []
        if taken := [each.output for each in left if each.output in in_use]:
            log.info("Left alone, because another campaign is running there: %s", taken)
            entries.append(ConfirmedOff(tuple(taken), at_start=True))
        remaining = ours = [each for each in left if each.output not in in_use]
        for file in {file.text: file for file in files}.values():
            usable = [
                e for e in within_reach(remaining, recorded, file.station) if _has_driver(file, e)
            ]
            with closing(InstrumentPool(file, Clock(), partial(connect, file))) as pool:
                outputs = Outputs(pool, entries.append)
                outputs.take_over(usable)
            remaining = [e for e in remaining if e not in usable or e.output in outputs.may_be_on]
        # Write the journal last, so that a full disk cannot keep an output on.
        with suppress(EvidenceError), Writer(folder) as writer:
            for body in entries:
                writer.write(max(writer.last_s, time.time()), body)
    return [each.output for each in ours if each not in remaining], remaining


def _has_driver(file: StationFile, output: Unconfirmed) -> bool:
    try:
        driver_of(file, output.instrument)
    except IecbatError as error:
        log.error("Cannot switch off %s: %s", output.output, error)
        return False
    return True


def _used_by_others(file: StationFile, owner: str, folder: Path) -> set[OutputId] | None:
    """Return the outputs that a person has released, and that another campaign is running on.

    Returns None if this campaign itself is running, from another copy of its folder. If the
    reservations cannot be read, the set is empty and so every leftover output is switched off. That
    may void another campaign's step, but it cannot cause a fire.
    """
    positions = Positions(file.station)

    def look(contents: StoreContents, now_s: float) -> set[OutputId] | None:
        running = {name for name, run in contents.runs.items() if run.state(now_s) == "running"}
        if owner in running and contents.runs[owner].evidence != str(folder.resolve()):
            return None
        others = (
            reservation
            for reservation in contents.reservations
            if reservation.owner in running - {owner}
        )
        held = {
            reservation.position.channel_id
            for reservation in others
            if reservation.position and reservation.state == "loaded"
        }
        return {
            OutputId(port.instrument, port.number)
            for name, channel in positions.channels.items()
            if positions.at(channel.chambers[0], name).channel_id in held
            for port in channel.outputs
        }

    try:
        with closing(open_store(file)) as store:
            return store.update(look)
    except IecbatError as error:
        log.warning("%s", error)
        return set()
