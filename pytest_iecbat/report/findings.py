"""Everything that a report says, as plain data."""

from dataclasses import dataclass, field
from typing import Any, Literal

from pytest_iecbat.config.campaign import CampaignFile
from pytest_iecbat.config.station import InstrumentSpec
from pytest_iecbat.drivers.base import Identity
from pytest_iecbat.evidence.entries import Label
from pytest_iecbat.evidence.outcome import Outcome
from pytest_iecbat.procedure.clause import Correction
from pytest_iecbat.procedure.history import History
from pytest_iecbat.procedure.revisions import Superseded

SIMULATED = "SIMULATED: no real sample was tested, and this is no evidence of conformity."
STATION = "station"
"""The `sample` of a test of the bench itself."""


@dataclass(frozen=True)
class Finding:
    """One planned test."""

    label: Label
    outcome: Outcome
    history: History
    superseded: Superseded | None = None

    @property
    def notice(self) -> str:
        """What a reader of `outcome` must know about changes to the test since it was recorded."""
        if self.outcome.mismatch and self.outcome.verdict != "pending":
            return (
                f"The journal's verdict stands, but the test has changed: {self.outcome.mismatch}."
            )
        if self.superseded and self.outcome == self.superseded.recorded:
            return self.superseded.notice
        return ""


@dataclass(frozen=True)
class Conclusion:
    verdict: Literal["pass", "conditional", "fail", "incomplete"]
    statement: str
    outstanding: tuple[str, ...] = ()
    figures: dict[str, Any] = field(default_factory=dict)
    """Further keys for results.json, such as a grade."""


@dataclass(frozen=True)
class StandardFindings:
    title: str
    conclusion: Conclusion
    notes: tuple[str, ...] = ()
    language: str = "en"


@dataclass(frozen=True)
class Instrument:
    name: str
    identity: Identity
    spec: InstrumentSpec

    @property
    def serial_number(self) -> str:
        return self.identity.serial_number or self.spec.serial_number or ""

    def __str__(self) -> str:
        due = self.spec.calibration_due
        return (
            f"{self.identity.model}, serial number {self.serial_number or 'not given'}, "
            f"calibration {f'due {due}' if due else 'not given'}"
        )


@dataclass(frozen=True)
class Findings:
    campaign: CampaignFile
    station: str
    simulated: bool
    start_s: float
    end_s: float
    instruments: dict[str, Instrument]
    standards: dict[str, StandardFindings]
    tests: list[Finding]

    @property
    def notices(self) -> list[str]:
        return [f"{each.label.id}: {each.notice}" for each in self.tests if each.notice]

    @property
    def corrected_rules(self) -> list[str]:
        """The corrections by which a report judges tests that began without them."""
        found = {
            rule_id(each.label, rule)
            for each in self.tests
            for rule in (each.superseded.rules if each.superseded else ())
        }
        return sorted(found)

    def title_of(self, standard: str) -> str:
        known = self.standards.get(standard)
        return known.title if known else "The laboratory's own tests"


def rule_id(label: Label, correction: Correction) -> str:
    """How report.json names a correction."""
    return f"{label.standard}/{label.clause}/{correction.name}"
