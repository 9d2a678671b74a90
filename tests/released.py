"""Campaigns that the first release left half way, with their reservations. Never make them again.

Beside each journal are the verdicts that the release itself reached when it resumed.
"""

import json
import lzma
from pathlib import Path

from pytest_iecbat.evidence.entries import CampaignCopy, StationCopy
from pytest_iecbat.evidence.journal import FILE_NAME, Journal
from pytest_iecbat.procedure.campaign_record import copy_of

FOLDER = Path(__file__).parent / "evidence" / "half-way-1"


def unpack(lab, name):
    """Returns the verdicts that are due."""
    lab.evidence.mkdir()
    journal = lzma.decompress((FOLDER / f"{name}.sqlite.xz").read_bytes())
    (lab.evidence / FILE_NAME).write_bytes(journal)
    with Journal(lab.evidence) as journal:
        for kind in (CampaignCopy, StationCopy):
            lab.write(f"{kind.KIND}.toml", copy_of(journal, kind)[1])
    return json.loads((FOLDER / f"{name}.json").read_text("utf-8"))
