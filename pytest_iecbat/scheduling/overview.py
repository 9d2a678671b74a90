"""What every station on one database is doing, and the release of positions by a person."""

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
from pytest_iecbat.scheduling.positions import place_of
from pytest_iecbat.scheduling.presence import Presence
from pytest_iecbat.scheduling.reservations import Book, Claim, Release
from pytest_iecbat.scheduling.store import Ledger, MemoryLedger

_ID_LENGTH = 8
_RELEASES_KEPT = 200


@dataclass(frozen=True)
class Position:
    sample: str
    chamber: str | None
    channel: str | None
    state: str
    test: str
    band: str
    note: str
    """Why it is quarantined, or what it waits for."""
    leaves_s: float | None


@dataclass(frozen=True)
class RunOverview:
    id: str
    campaign: str
    station: str
    host: str
    pid: int
    evidence: str
    state: str
    seen_s: float
    positions: list[Position]


@dataclass(frozen=True)
class Overview:
    runs: list[RunOverview]
    releases: list[Release]


def overview(ledger: Ledger) -> Overview:
    def look(book: Book, now_s: float) -> Overview:
        runs = [
            RunOverview(
                owner[:_ID_LENGTH],
                *(run.campaign, run.station, run.host, run.pid, run.evidence),
                run.state(now_s),
                run.seen_s,
                [_position(claim) for claim in book.of(owner).values()],
            )
            for owner, run in book.runs.items()
        ]
        return Overview(runs, list(book.releases))

    return ledger.update(look)


def release_quarantine(
    ledger: Ledger, station: str, names: Collection[str], by: str, reason: str
) -> list[Release]:
    """Free the quarantined positions of these channels or chambers. No other claim is touched."""

    def free(book: Book, now_s: float) -> list[Release]:
        here = {owner for owner, run in book.runs.items() if run.station == station}
        closed = {
            claim: {claim.seat.chamber, claim.seat.channel or ""} - {""}
            for claim in book.claims
            if claim.seat and claim.fault and claim.owner in here
        }
        known = sorted({name for each in closed.values() for name in each})
        for name in set(names) - set(known):
            remedy = suggest(name, known) if known else "No position of it is."
            raise StationError(f"'{name}' is not quarantined on station {station}. {remedy}")
        return _free(book, [c for c in closed if closed[c] & set(names)], now_s, by, reason)

    return ledger.update(free)


def release_campaign(
    ledger: Ledger, name: str, samples: Collection[str], by: str, reason: str, *, force: bool
) -> list[Release]:
    """Free what a campaign holds, by its id or its run's. Quarantined positions stay so."""

    def free(book: Book, now_s: float) -> list[Release]:
        owners = [o for o, run in book.runs.items() if name in (run.campaign, o[:_ID_LENGTH])]
        if not owners:
            known = [run.campaign for run in book.runs.values()]
            remedy = suggest(name, known) if known else "No campaign does."
            raise StationError(f"campaign '{name}' holds no position. {remedy}")
        if len(owners) > 1:
            runs = ", ".join(f"{o[:_ID_LENGTH]} ({book.runs[o].evidence})" for o in owners)
            raise StationError(f"campaign {name} has several runs. Name one: {runs}.")
        run, claims = book.runs[owners[0]], book.of(owners[0])
        for sample in set(samples) - set(claims):
            raise StationError(f"sample '{sample}' holds no position. {suggest(sample, claims)}")
        chosen = [c for c in claims.values() if not c.fault and c.sample in (samples or claims)]
        state, where = run.state(now_s), f"process {run.pid} on {run.host}"
        if state == "running" and (not samples or any(claim.attended for claim in chosen)):
            raise StationError(f"campaign {name} is running, as {where}. Stop it first.")
        if state == "silent" and not force:
            raise StationError(
                f"campaign {name} ({where}) is silent, but may only be cut off from the database. "
                "Make sure that it has stopped and its outputs are off, then add --force."
            )
        return _free(book, chosen, now_s, by, reason)

    return ledger.update(free)


@contextmanager
def private_ledger(evidence: Path) -> Iterator[tuple[Ledger, str]]:
    """The positions of a simulation that ran in one process, and its station's name."""
    with Journal(evidence) as journal, Writer(evidence) as writer:
        saved, owner = journal.state("claims"), campaign_record.owner_of(journal)
        copies = [campaign_record.copy_of(journal, kind) for kind in (CampaignCopy, StationCopy)]
        if saved is None or not owner:
            raise StationError(f"{evidence}: keeps no positions itself. Use --station instead.")
        campaign, station = (parse_toml(copy[1], copy[0]) for copy in copies if copy)
        name = station["station"]["name"]
        run = Presence.here(campaign["campaign"]["id"], name, "", str(evidence))
        ledger = MemoryLedger(saved)
        ledger.update(lambda book, _: book.runs.update({owner: replace(run, ended=True)}))
        yield ledger, name
        if releases := overview(ledger).releases:
            for release in releases:
                writer.write(writer.last_s, release)
            writer.commit({"claims": ledger.snapshot()})


def _free(book: Book, claims: list[Claim], now_s: float, by: str, reason: str) -> list[Release]:
    freed = [
        Release(now_s, by, reason, book.campaign(c), c.sample, str(place_of(c.seat)), c.fault)
        for c in claims
        if c.seat
    ]
    book.claims = [claim for claim in book.claims if claim not in claims]
    book.releases = [*book.releases, *freed][-_RELEASES_KEPT:]
    book.runs = {o: r for o, r in book.runs.items() if book.of(o) or r.state(now_s) == "running"}
    return freed


def _position(claim: Claim) -> Position:
    chamber, channel = place_of(claim.seat) if claim.seat else (None, None)
    return Position(
        claim.sample,
        chamber,
        channel,
        "quarantined" if claim.fault else claim.state,
        claim.test,
        str(claim.holds or ""),
        claim.fault or claim.waits_for,
        claim.leaves_s if claim.holds else None,
    )
