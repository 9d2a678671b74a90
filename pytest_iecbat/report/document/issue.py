"""report.json: all that a report depends on besides the journal, so that it can be made again."""

from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Self

from pydantic import ValidationError

from pytest_iecbat.config.files import Model, parse_toml, read_text, validate
from pytest_iecbat.config.reporting import ReportDetails
from pytest_iecbat.errors import ConfigError
from pytest_iecbat.evidence.build import build_id
from pytest_iecbat.evidence.entries import CampaignCopy
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.report.findings import Findings

FILE_NAME = "report.json"


class Issue(Model):
    issued: date
    language: str
    entries: int
    head: str
    """The number and hash of the journal's last entry."""
    software: str
    typst: str
    corrected_rules: list[str] = []
    """The corrections by which it judges tests that began without them."""
    details: ReportDetails | None = None
    """In place of those in the journal's copy of the campaign."""

    @classmethod
    def of(
        cls,
        journal: Journal,
        findings: Findings,
        issued: date,
        language: str | None = None,
        details: ReportDetails | None = None,
    ) -> Self:
        """Details given for an earlier report stand, until a run brings a newer campaign file."""
        earlier, campaign = cls.read(journal.folder), journal.last(CampaignCopy)
        if not details and earlier and campaign and campaign.seq <= earlier.entries:
            details = earlier.details
        languages = [each.language for each in findings.standards.values() if each.language != "en"]
        entries, _, head = journal.head()
        return cls(
            issued=issued,
            language=language or next(iter(languages), "en"),
            entries=entries,
            head=head.hex(),
            software=build_id(),
            typst=version("typst"),
            corrected_rules=findings.corrected_rules,
            details=details,
        )

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """None if there is no such file, or it is damaged."""
        try:
            return cls.model_validate_json((folder / FILE_NAME).read_bytes())
        except (OSError, ValidationError):
            return None


def load_details(path: Path, findings: Findings) -> ReportDetails:
    """The [report] table of a campaign file, or of a file that holds nothing else."""
    data = parse_toml(read_text(path), str(path))
    ours, heading = findings.campaign.campaign.campaign.id, data.get("campaign")
    if isinstance(heading, dict) and heading.get("id") != ours:
        raise ConfigError(f"{path}: is not the campaign {ours}. Name that campaign's file.")
    if "report" not in data:
        raise ConfigError(f"{path}: has no [report] table. Add one.")
    return validate(ReportDetails, data["report"], str(path), "report")
