"""Works out a run's campaign, station and folders from pytest's options and ini keys."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pytest

from pytest_iecbat.config.station import StationFile, load_station
from pytest_iecbat.errors import ConfigError
from pytest_iecbat.evidence.entries import CampaignCopy
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.procedure.campaign_record import copy_of
from pytest_iecbat.report.allure import FOLDER_NAME
from pytest_iecbat.standards.plan import Plan
from pytest_iecbat.standards.recorded_plan import recorded_plan


@dataclass(frozen=True)
class Settings:
    """What a run works with: the campaign's plan, the station, and the folders for its results."""

    plan: Plan
    station: StationFile | None
    """None in a replay, and in a run that only judges the campaign's logs."""
    evidence: Path
    allure: Path
    replay: bool = False

    @classmethod
    def of(cls, config: pytest.Config) -> Self:
        """Load the files that pytest's configuration names. Raises `ConfigError` if any is not named."""
        replay = config.getoption("iecbat_replay")
        campaign, station, evidence = (
            given(config, vars(config.option), n) for n in ("campaign", "station", "evidence")
        )
        folder = evidence[1] / evidence[0] if evidence else None
        if replay and folder and not config.getoption("iecbat_campaign") and _has_campaign(folder):
            with Journal(folder) as journal:
                plan = recorded_plan(journal)
        elif campaign:
            plan = Plan.load(campaign[1] / campaign[0])
        else:
            raise ConfigError(
                "no campaign is named. Give --iecbat-campaign FILE, or run `iecbat init`."
            )
        file = None
        if not (replay and folder):
            if not (station or plan.campaign.logs):
                raise ConfigError("no station is named. Give --iecbat-station FILE, or 'sim'.")
            file = load_station(*station) if station else None
            name = file.station.station.name if file else "logs"
            folder = folder or default_evidence(config, plan.campaign.campaign.id, name)
        assert folder
        allure = config.getoption("allure_report_dir", None)
        allure_path = config.invocation_params.dir / allure if allure else folder / FOLDER_NAME
        return cls(plan, None if replay else file, folder, allure_path, replay)


def evidence_root(config: pytest.Config) -> Path:
    """Return the parent folder of the default evidence folders."""
    # In `--option PATH`, pytest mistakes PATH for a test path and looks there for its root folder.
    # So the root is used only if it has an ini file and contains the current folder.
    here = config.invocation_params.dir
    at_root = config.inipath and here.is_relative_to(config.rootpath)
    return (config.rootpath if at_root else here) / "evidence"


def default_evidence(config: pytest.Config, campaign: str, station: str) -> Path:
    """Return the evidence folder to use if the user names none, from the campaign and station names."""
    return evidence_root(config) / re.sub(r"[^\w-]+", "_", f"{campaign}-{station}")


def given(config: pytest.Config, options: Mapping[str, Any], name: str) -> tuple[str, Path] | None:
    """Return the setting `iecbat_<name>` and the folder that its path is relative to, or None.

    A value in `options`, which come from the command line, overrides the ini file.
    """
    if value := options.get(f"iecbat_{name}"):
        return value, config.invocation_params.dir
    if value := config.getini(f"iecbat_{name}"):
        return value, config.inipath.parent if config.inipath else config.invocation_params.dir
    return None


def _has_campaign(folder: Path) -> bool:
    with Journal(folder) as journal:
        return copy_of(journal, CampaignCopy) is not None
