"""The campaign file: one product, the standards it is tested to, and its samples."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from pytest_iecbat.config.files import Model, Name, parse_toml, read_text, suggest, validate
from pytest_iecbat.config.logs import RecordedLog
from pytest_iecbat.config.product import Product
from pytest_iecbat.config.reporting import ReportDetails
from pytest_iecbat.config.simulation import Simulation
from pytest_iecbat.errors import ConfigError

OWN_TESTS = "custom"
"""The `standard` of a laboratory's own tests."""
DecisionRule = Literal["simple-acceptance", "guard-band"]


class Heading(Model):
    id: Name
    standards: tuple[Name, ...]
    decision_rule: DecisionRule = "simple-acceptance"
    """With a guard band, a result must clear its limit by its expanded uncertainty."""


class Group(Model):
    """Samples that go through the same clauses."""

    standard: Name
    samples: Annotated[tuple[Name, ...], Field(min_length=1)]
    clauses: Annotated[tuple[Name, ...], Field(min_length=1)]
    state: Name | None = None
    """The state that the standard wants these samples in, where it has several."""


class Campaign(Model):
    campaign: Heading
    product: Product
    groups: tuple[Group, ...] = ()
    logs: tuple[RecordedLog, ...] = ()
    report: ReportDetails = Field(default_factory=ReportDetails)
    simulation: Simulation = Field(default_factory=Simulation)


@dataclass(frozen=True)
class CampaignFile:
    """A campaign, the text it came from, and the tables that belong to its standards."""

    source: str
    text: str
    campaign: Campaign
    sections: dict[str, Any]


def load_campaign(path: Path, standards: Collection[str]) -> CampaignFile:
    return parse_campaign(read_text(path), str(path), standards)


def parse_campaign(text: str, source: str, standards: Collection[str]) -> CampaignFile:
    data = parse_toml(text, source)
    sections = {name: data.pop(name) for name in standards if name in data}
    for key in data:
        if key not in Campaign.model_fields:
            known = [*Campaign.model_fields, *standards]
            raise ConfigError(f"{source}: unknown key '{key}'. {suggest(key, known)}")
    campaign = validate(Campaign, data, source)
    named = campaign.campaign.standards
    for name in named:
        if name not in standards:
            remedy = suggest(name, standards)
            raise ConfigError(f"{source}: campaign.standards: unknown standard '{name}'. {remedy}")
        if named.count(name) > 1:
            raise ConfigError(f"{source}: campaign.standards: '{name}' stands twice. Remove one.")
    for number, group in enumerate(campaign.groups, 1):
        if group.standard not in (*named, OWN_TESTS):
            raise ConfigError(
                f"{source}: groups[{number}].standard: '{group.standard}' is not in "
                f"campaign.standards. {suggest(group.standard, [*named, OWN_TESTS])}"
            )
    return CampaignFile(source, text, campaign, sections)
