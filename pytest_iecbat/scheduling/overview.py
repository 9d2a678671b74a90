"""Lists the runs and reservations in a reservation store, and lets a person release positions."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from pytest_iecbat.config.files import parse_toml, suggest
from pytest_iecbat.errors import StationError
from pytest_iecbat.evidence.entries import CampaignCopy, StationCopy
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.procedure import campaign_record
from pytest_iecbat.scheduling.presence import Presence
from pytest_iecbat.scheduling.reservations import Release, Reservation, StoreContents
from pytest_iecbat.scheduling.store import MemoryStore, ReservationStore

_ID_LENGTH = 8
_RELEASES_KEPT = 200


@dataclass(frozen=True)
class ReservationRow:
    """One reservation, as it is shown to a person."""

    sample: str
    chamber: str | None
    channel: str | None
    state: str
    test: str
    band: str
    note: str
    """Why the position is quarantined, or what the sample waits for."""
    leaves_s: float | None
    """When the sample is expected to leave. None while it holds no band."""


@dataclass(frozen=True)
class RunOverview:
    """One run with its reservations. `id` is the start of the id of its evidence folder."""

    id: str
    campaign: str
    station: str
    host: str
    pid: int
    evidence: str
    state: str
    seen_s: float
    positions: list[ReservationRow]


@dataclass(frozen=True)
class Overview:
    """All the runs in a reservation store, and the most recent releases."""

    runs: list[RunOverview]
    releases: list[Release]


def overview(store: ReservationStore) -> Overview:
    """Return what the store holds now, without changing any reservation."""

    def look(contents: StoreContents, now_s: float) -> Overview:
        runs = [
            RunOverview(
                owner[:_ID_LENGTH],
                *(run.campaign, run.station, run.host, run.pid, run.evidence),
                run.state(now_s),
                run.seen_s,
                [_row(reservation) for reservation in contents.of(owner).values()],
            )
            for owner, run in contents.runs.items()
        ]
        return Overview(runs, list(contents.releases))

    return store.update(look)


def release_quarantine(
    store: ReservationStore, station: str, names: Collection[str], by: str, reason: str
) -> list[Release]:
    """Free quarantined positions on a station, and return the records of the releases.

    `names` are names of channels or chambers. `by` and `reason` record who releases them, and why.
    No other reservation is changed. Raises `StationError` if a name is not quarantined.
    """

    def free(contents: StoreContents, now_s: float) -> list[Release]:
        here = {owner for owner, run in contents.runs.items() if run.station == station}
        closed = {
            reservation: {reservation.position.chamber, reservation.position.channel or ""} - {""}
            for reservation in contents.reservations
            if reservation.position and reservation.fault and reservation.owner in here
        }
        known = sorted({name for each in closed.values() for name in each})
        for name in set(names) - set(known):
            remedy = suggest(name, known) if known else "No position of it is."
            raise StationError(f"'{name}' is not quarantined on station {station}. {remedy}")
        return _free(
            contents,
            [reservation for reservation in closed if closed[reservation] & set(names)],
            now_s,
            by,
            reason,
        )

    return store.update(free)


def release_campaign(
    store: ReservationStore,
    name: str,
    samples: Collection[str],
    by: str,
    reason: str,
    *,
    force: bool,
) -> list[Release]:
    """Free the positions that a campaign holds, and return the records of the releases.

    `name` is the campaign's id, or a run's id as in `RunOverview.id`. If `samples` is empty, all
    samples are released. `by` and `reason` record who releases them, and why. Quarantined positions
    stay quarantined.

    While the run is alive, only named samples that it does not test can be released. A silent run
    needs `force`. Otherwise `StationError` is raised.
    """

    def free(contents: StoreContents, now_s: float) -> list[Release]:
        owners = [
            owner
            for owner, run in contents.runs.items()
            if name in (run.campaign, owner[:_ID_LENGTH])
        ]
        if not owners:
            known = [run.campaign for run in contents.runs.values()]
            remedy = suggest(name, known) if known else "No campaign does."
            raise StationError(f"campaign '{name}' holds no position. {remedy}")
        if len(owners) > 1:
            runs = ", ".join(
                f"{owner[:_ID_LENGTH]} ({contents.runs[owner].evidence})" for owner in owners
            )
            raise StationError(f"campaign {name} has several runs. Name one: {runs}.")
        run, reservations = contents.runs[owners[0]], contents.of(owners[0])
        for sample in set(samples) - set(reservations):
            raise StationError(
                f"sample '{sample}' holds no position. {suggest(sample, reservations)}"
            )
        chosen = [
            reservation
            for reservation in reservations.values()
            if not reservation.fault and reservation.sample in (samples or reservations)
        ]
        state, where = run.state(now_s), f"process {run.pid} on {run.host}"
        if state == "running" and (
            not samples or any(reservation.attended for reservation in chosen)
        ):
            raise StationError(f"campaign {name} is running, as {where}. Stop it first.")
        if state == "silent" and not force:
            raise StationError(
                f"campaign {name} ({where}) is silent, but may only be cut off from the database. "
                "Make sure that it has stopped and its outputs are off, then add --force."
            )
        return _free(contents, chosen, now_s, by, reason)

    return store.update(free)


@contextmanager
def private_store(evidence: Path) -> Iterator[tuple[ReservationStore, str]]:
    """Yield the reservation store of a simulation that ran in one process, and the station's name.

    The reservations come from the journal in the `evidence` folder. Any releases are written back
    to the journal when the block ends.
    """
    with Journal(evidence) as journal, Writer(evidence) as writer:
        saved, owner = journal.state("claims"), campaign_record.owner_of(journal)
        copies = [campaign_record.copy_of(journal, kind) for kind in (CampaignCopy, StationCopy)]
        if saved is None or not owner:
            raise StationError(f"{evidence}: keeps no positions itself. Use --station instead.")
        campaign, station = (parse_toml(copy[1], copy[0]) for copy in copies if copy)
        name = station["station"]["name"]
        run = Presence.here(campaign["campaign"]["id"], name, "", str(evidence))
        store = MemoryStore(saved)
        store.update(lambda contents, _: contents.runs.update({owner: replace(run, ended=True)}))
        yield store, name
        if releases := overview(store).releases:
            for release in releases:
                writer.write(writer.last_s, release)
            writer.commit({"claims": store.snapshot()})


def _free(
    contents: StoreContents, reservations: list[Reservation], now_s: float, by: str, reason: str
) -> list[Release]:
    freed = [
        Release(
            now_s,
            by,
            reason,
            contents.campaign(reservation),
            reservation.sample,
            str(reservation.position),
            reservation.fault,
        )
        for reservation in reservations
        if reservation.position
    ]
    contents.reservations = [
        reservation for reservation in contents.reservations if reservation not in reservations
    ]
    contents.releases = [*contents.releases, *freed][-_RELEASES_KEPT:]
    contents.runs = {
        owner: run
        for owner, run in contents.runs.items()
        if contents.of(owner) or run.state(now_s) == "running"
    }
    return freed


def _row(reservation: Reservation) -> ReservationRow:
    chamber, channel = (
        (position.chamber, position.channel) if (position := reservation.position) else (None, None)
    )
    return ReservationRow(
        reservation.sample,
        chamber,
        channel,
        "quarantined" if reservation.fault else reservation.state,
        reservation.test,
        str(reservation.holds or ""),
        reservation.fault or reservation.waits_for,
        reservation.leaves_s if reservation.holds else None,
    )
