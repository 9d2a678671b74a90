"""Reads and writes the campaign record: the journal's entries on the files, the plan and the runs."""

import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pytest_iecbat.config.campaign import CampaignFile
from pytest_iecbat.config.files import parse_toml
from pytest_iecbat.config.simulation import Simulation
from pytest_iecbat.config.station import StationFile, parse_station
from pytest_iecbat.errors import MismatchError
from pytest_iecbat.evidence.entries import (
    CampaignCopy,
    EvidenceBegun,
    FileCopy,
    Label,
    RunBegun,
    StationCopy,
    TestsPlanned,
)
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.evidence.outcome import StepResult
from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.version import __version__

_IDENTITY = ("campaign.id", "product.manufacturer", "product.model", "product.kind")
"""The keys of the campaign file that must not change within one evidence folder."""


def owner_of(journal: Journal) -> str | None:
    """Return the id under which this evidence owns reservations. None before the first run."""
    entry = journal.last(EvidenceBegun)
    return entry.body.id if entry else None


def copy_of(journal: Journal, kind: type[FileCopy]) -> tuple[str, str] | None:
    """Return the file name and text of the latest `CampaignCopy` or `StationCopy`, or None."""
    entry = journal.last(kind)
    return (entry.body.name, journal.data(entry).decode()) if entry else None


def recorded_station(journal: Journal, source: str | None = None) -> StationFile | None:
    """Return the station that the last run used. `source` is its file's present path, if known."""
    copy = copy_of(journal, StationCopy)
    return parse_station(copy[1], source or copy[0]) if copy else None


def is_simulated(journal: Journal) -> bool:
    """Whether any run in the journal used a simulated station."""
    return any(entry.body.simulated for entry in journal.read(RunBegun))


def planned_labels(journal: Journal) -> list[Label]:
    """Return the labels of the tests in the latest recorded plan."""
    entry = journal.last(TestsPlanned)
    return list(entry.body.tests) if entry else []


def changes_since(journal: Journal, file: CampaignFile) -> dict[str, str]:
    """Describe each difference between `file` and the journal's copy of it, by its dotted key."""
    copy = copy_of(journal, CampaignCopy)
    if not copy:
        return {}
    then = dict(_flatten(parse_toml(copy[1], copy[0])))
    now = dict(_flatten(parse_toml(file.text, file.source)))
    return {
        key: f"{key} was {then.get(key, 'not given')} and is now {now.get(key, 'not given')}"
        for key in {**then, **now}
        if then.get(key) != now.get(key)
    }


def check_same_campaign(journal: Journal, file: CampaignFile) -> None:
    """Raise `MismatchError` if the journal belongs to another campaign or product than `file`."""
    changes = changes_since(journal, file)
    if other := [changes[key] for key in _IDENTITY if key in changes]:
        raise MismatchError(
            f"{journal.folder}: holds the evidence of another campaign or product: "
            f"{'; '.join(other)}. Name a new folder with --iecbat-evidence."
        )
    _check_same_cells(journal, file, changes)


def _check_same_cells(journal: Journal, file: CampaignFile, changes: dict[str, str]) -> None:
    """Raise `MismatchError` if `file` changes a simulated sample that has already been tested."""
    copy = copy_of(journal, CampaignCopy)
    changed = [text for key, text in changes.items() if key.startswith("simulation.")]
    if not (copy and changed and is_simulated(journal)):
        return
    then = Simulation.model_validate(parse_toml(copy[1], copy[0]).get("simulation", {}))
    for label in planned_labels(journal):
        truths = [each.of(label.sample) for each in (then, file.campaign.simulation)]
        before, after = (each.model_dump(exclude={"samples", "unanswered"}) for each in truths)
        if before != after and journal.last(StepResult, label.id):
            raise MismatchError(
                f"{journal.folder}: simulated sample {label.sample} has been tested, and the campaign "
                f"now changes it: {'; '.join(changed)}. Name a new folder with --iecbat-evidence."
            )


def check_simulated_or_real(journal: Journal, simulated: bool) -> None:
    """Raise `MismatchError` if a run would mix simulated and real evidence in one journal."""
    if journal.last(RunBegun) and is_simulated(journal) != simulated:
        was, now = ("real", "simulated") if simulated else ("simulated", "real")
        raise MismatchError(
            f"{journal.folder}: holds {was} evidence, and this station is {now}. "
            "Name a new folder with --iecbat-evidence."
        )


def begin_run(
    writer: Writer,
    journal: Journal,
    now_s: float,
    files: Mapping[type[FileCopy], tuple[str, str]],
    labels: Iterable[Label],
    run: RunBegun,
) -> str:
    """Write the start of a run to the journal, and return the id of the evidence.

    `files` gives the path and text of each kind of file, and `labels` gives the planned tests. Each
    is written only if it differs from the journal's latest copy.
    """
    owner = owner_of(journal)
    if not owner:
        writer.write(now_s, EvidenceBegun(owner := uuid.uuid4().hex))
    for kind, (source, text) in files.items():
        if (copy_of(journal, kind) or ("", ""))[1] != text:
            writer.write(now_s, kind(Path(source).name), data=text.encode())
    if (tests := list(labels)) != planned_labels(journal):
        writer.write(now_s, TestsPlanned(tuple(tests)))
    writer.write(now_s, replace(run, version=__version__))
    return owner


def _flatten(data: Any, under: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(data, dict):
        for key, value in data.items():
            yield from _flatten(value, f"{under}.{key}" if under else key)
    else:
        yield under, data
