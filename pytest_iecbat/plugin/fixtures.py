"""The fixtures. They exist only in a run that names a campaign."""

from typing import Any

import pytest

from pytest_iecbat.plugin.conflicts import XDIST
from pytest_iecbat.procedure.case import Sample
from pytest_iecbat.procedure.execution import Run
from pytest_iecbat.procedure.fixtures import FIXTURES, Chamber, Channel, Meters, Operator
from pytest_iecbat.procedure.record import Record

RUN = pytest.StashKey[Run]()
OURS = {"iecbat_run", *FIXTURES}


@pytest.fixture
def iecbat_run(request: pytest.FixtureRequest) -> Run:
    """The pass through the test that the other fixtures act on."""
    if hasattr(request.config, "workerinput"):
        pytest.fail(XDIST, pytrace=False)
    if RUN not in request.node.stash:
        pytest.fail(
            f"{request.node.name} asks for a fixture of the bench. Make it `async def`, and give "
            'it a number and a title with @pytest_iecbat.clause("LAB-1", "Title").',
            pytrace=False,
        )
    run: Run = request.node.stash[RUN]
    return run


@pytest.fixture
def sample(iecbat_run: Run) -> Sample:
    """The cell or battery under test, with what its manufacturer declares."""
    return iecbat_run.case.sample


@pytest.fixture
def declared(iecbat_run: Run) -> Any:
    """The campaign's table for the test's standard."""
    return FIXTURES["declared"](iecbat_run)


@pytest.fixture
def variant(iecbat_run: Run) -> str:
    """Which of the clause's variants this test is."""
    return iecbat_run.case.label.variant


@pytest.fixture
def channel(iecbat_run: Run) -> Channel:
    """A cycler channel that has the range and accuracy for the test."""
    return Channel(iecbat_run)


@pytest.fixture
def chamber(iecbat_run: Run) -> Chamber:
    """The chamber that the sample is in. Tests share one when their bands overlap."""
    return Chamber(iecbat_run)


@pytest.fixture
def meters(iecbat_run: Run) -> Meters:
    """Resistance meter, voltmeter and balance."""
    return Meters(iecbat_run)


@pytest.fixture
def operator(iecbat_run: Run) -> Operator:
    """The person at the bench."""
    return Operator(iecbat_run)


@pytest.fixture
def record(iecbat_run: Run) -> Record:
    """Records measurements with their units and limits."""
    return Record(iecbat_run)
