"""Runs in which the test plays the operator."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager

from emulated import until
from support import ROOT

from pytest_iecbat.errors import EvidenceError
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.operators.status import StatusReader

HEAD = """
import pytest
from pytest_iecbat import Band, Field, clause, hours, minutes
"""
INSPECTION = """
@clause("LAB-1", "Inspection", samples=["U1", "U2"])
async def test_inspection(operator, record):
    seen = await operator.ask(
        "Weigh the sample, and look for <leaks>.",
        Field("mass_g", "Mass", float, "g", 1, 500, about=69.123),
        Field("leaks", "It leaks", about=False),
        Field.instrument(),
    )
    record("mass", seen["mass_g"], "g")
    assert record("leaks", seen["leaks"]).equals(False)
"""
PYTEST = [sys.executable, "-m", "pytest"]
IECBAT = [sys.executable, "-m", "pytest_iecbat.cli"]
BY = "Test engineer"


def own_tests(lab, text, **campaign):
    lab.campaign(campaign={"standards": []}, **campaign)
    lab.write("test_own.py", HEAD + text)


def prompt_queue_only(lab, more=""):
    """A station with no instrument, which runs in real time."""
    lab.write("station.toml", f'[station]\nname = "desk"\n{more}')


def environment():
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("PYTEST_", "CI"))}
    return {**kept, "PYTHONPATH": str(ROOT), "PYTHONUTF8": "1"}


@contextmanager
def started(*command, log):
    """A process, whose output goes to the file `log`."""
    with log.open("wb") as output:
        process = subprocess.Popen(
            command,
            env=environment(),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
        )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def status(lab):
    try:
        with Journal(lab.evidence) as journal:
            return StatusReader(journal).read()
    except EvidenceError:
        return None


def called(lab, kind="observe"):
    """The prompt of this kind, once the operator has been called to it."""

    def find():
        now = status(lab)
        return now and next((c for c in now.prompts if c.kind == kind and not c.gathering), None)

    return until(find)


def entries(lab, kind):
    with Journal(lab.evidence) as journal:
        return list(journal.entries(kind))


def status_json(lab):
    return json.loads(lab.iecbat("status", lab.evidence, "--json").output)
