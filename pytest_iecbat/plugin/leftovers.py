"""Switches off outputs that the last run may have left on, even if the new run cannot start."""

import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pytest

from pytest_iecbat.config.files import parse_toml, read_text
from pytest_iecbat.config.station import StationFile, load_station
from pytest_iecbat.diagnostics import describe
from pytest_iecbat.errors import IecbatError
from pytest_iecbat.evidence.entries import CampaignCopy, Unconfirmed
from pytest_iecbat.evidence.journal import FILE_NAME, Journal
from pytest_iecbat.plugin.settings import default_evidence, evidence_root, given
from pytest_iecbat.plugin.webhook import Webhook, webhook_url
from pytest_iecbat.procedure import campaign_record
from pytest_iecbat.procedure.campaign_record import recorded_station
from pytest_iecbat.procedure.unconfirmed_outputs import DISCONNECTED_HINT, danger_text
from pytest_iecbat.runtime.recovery import switch_off_leftovers

UNCONFIRMED = pytest.StashKey[dict[Path, list[Unconfirmed]]]()
"""The outputs that could not be switched off at the start of the run, by evidence folder."""
_READ_ONLY_OPTIONS = (
    "iecbat_replay",
    "collectonly",
    "setupplan",
    "help",
    "version",
    "markers",
    "showfixtures",
)
"""With any of these options, pytest must not touch an instrument."""


def switch_off_first(config: pytest.Config, options: Mapping[str, Any]) -> None:
    """Switch off what the last run may have left on. `options` are the command-line options by name.

    This function raises nothing, so that it cannot hide another error. A second call skips the
    evidence folders that have been handled already.
    """
    if any(options.get(name) for name in _READ_ONLY_OPTIONS):
        return
    done, present = config.stash.setdefault(UNCONFIRMED, {}), None
    named = given(config, options, "station")
    with suppress(IecbatError):
        present = load_station(*named) if named else None
    for folder in _folders(config, options, present):
        if folder in done:
            continue
        try:
            off, done[folder] = switch_off_leftovers(
                folder, present, named and str(named[1] / named[0])
            )
            if off:
                _say(
                    f"Switched off what the last run may have left on: {', '.join(map(str, off))}."
                )
            if done[folder]:
                _say(f"{danger_text(done[folder])} {DISCONNECTED_HINT}")
                config.add_cleanup(lambda folder=folder: _notify_webhook(config, folder))  # type: ignore[misc]
        except Exception as error:
            done[folder] = []
            _say(
                f"{folder}: cannot tell what the last run left on: {describe(error)}. Check by hand."
            )


def _folders(
    config: pytest.Config, options: Mapping[str, Any], station: StationFile | None
) -> list[Path]:
    """Return the run's evidence folder, or every possible folder if a broken file hides the name."""
    if evidence := given(config, options, "evidence"):
        return [evidence[1] / evidence[0]]
    if station and (campaign := given(config, options, "campaign")):
        with suppress(IecbatError, LookupError, TypeError):
            name = parse_toml(read_text(campaign[1] / campaign[0]), "")["campaign"]["id"]
            return [default_evidence(config, str(name).strip(), station.station.station.name)]
    return [path.parent for path in evidence_root(config).glob(f"*/{FILE_NAME}")]


def _notify_webhook(config: pytest.Config, folder: Path) -> None:
    """Report unconfirmed outputs to the webhook, if the run ended before it started its `Webhook`."""
    if not config.stash[UNCONFIRMED][folder]:
        return
    with suppress(IecbatError, LookupError), Journal(folder) as journal:
        station, copy = recorded_station(journal), campaign_record.copy_of(journal, CampaignCopy)
        if station and copy and (url := webhook_url(station)):
            campaign = parse_toml(copy[1], copy[0])["campaign"]["id"]
            simulated = campaign_record.is_simulated(journal)
            Webhook(url, folder, campaign, station.station.station.name, simulated).close(None)


def _say(text: str) -> None:
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)
