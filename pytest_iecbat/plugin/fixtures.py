"""Defines the pytest fixtures of the bench. They exist only in a run that names a campaign."""

from typing import Any

import pytest

from pytest_iecbat.plugin.conflicts import XDIST
from pytest_iecbat.procedure.execution import Execution
from pytest_iecbat.procedure.fixtures import FIXTURES, Chamber, Channel, Meters, Operator
from pytest_iecbat.procedure.record import Record
from pytest_iecbat.procedure.sample import Sample

EXECUTION = pytest.StashKey[Execution]()
OURS = {"iecbat_run", *FIXTURES}
"""The names of the bench's fixtures."""


@pytest.fixture
def iecbat_run(request: pytest.FixtureRequest) -> Execution:
    """The current execution (one pass through the test's body), which the other fixtures act on."""
    if hasattr(request.config, "workerinput"):
        pytest.fail(XDIST, pytrace=False)
    if EXECUTION not in request.node.stash:
        pytest.fail(
            f"{request.node.name} asks for a fixture of the bench. Make it `async def`, and give "
            'it a number and a title with @pytest_iecbat.clause("LAB-1", "Title").',
            pytrace=False,
        )
    execution: Execution = request.node.stash[EXECUTION]
    return execution


@pytest.fixture
def sample(iecbat_run: Execution) -> Sample:
    """The cell or battery under test, with what its manufacturer declares."""
    return iecbat_run.case.sample


@pytest.fixture
def declared(iecbat_run: Execution) -> Any:
    """The campaign's table for the test's standard."""
    return FIXTURES["declared"](iecbat_run)


@pytest.fixture
def variant(iecbat_run: Execution) -> str:
    """Which of the clause's variants this test is."""
    return iecbat_run.case.label.variant


@pytest.fixture
def channel(iecbat_run: Execution) -> Channel:
    """A cycler channel that has the range and accuracy for the test."""
    return Channel(iecbat_run)


@pytest.fixture
def chamber(iecbat_run: Execution) -> Chamber:
    """The chamber that the sample is in. Tests share one when their bands overlap."""
    return Chamber(iecbat_run)


@pytest.fixture
def meters(iecbat_run: Execution) -> Meters:
    """Resistance meter, voltmeter and balance."""
    return Meters(iecbat_run)


@pytest.fixture
def operator(iecbat_run: Execution) -> Operator:
    """The person at the bench."""
    return Operator(iecbat_run)


@pytest.fixture
def record(iecbat_run: Execution) -> Record:
    """Records measurements with their units and limits."""
    return Record(iecbat_run)
