import pytest
from support import bundled

from pytest_iecbat.simulation.world import World

HEAD = "from pytest_iecbat import *\n"


@pytest.fixture
def worlds(monkeypatch):
    """The simulated world of each run so far, to look at the cells themselves."""
    made, original = [], World.__init__

    def note(world, *arguments):
        made.append(world)
        original(world, *arguments)

    monkeypatch.setattr(World, "__init__", note)
    return made


@pytest.fixture
def station(lab):
    """Writes `sim` with faults, and with no watchdog unless asked, so that the bench must act."""

    def write(*faults, watchdog=False, max_poll_s=120, **simulation):
        registers = {} if watchdog else {"watchdog_s": None, "max_temperature_c": None}
        row = bundled("sim")["channels"]["ch"]
        lab.station(
            station={"max_poll_s": max_poll_s},
            simulation={"faults": list(faults), **simulation},
            instruments={
                "cycler": {"timeout_s": 0.2, "settings": {"registers": registers}},
                "f4t-1": {"timeout_s": 0.2},
            },
            channels={"ch": {**row, "count": 8}},
        )

    return write


@pytest.fixture
def own(lab):
    """Writes a campaign of nothing but these tests."""

    def write(text):
        lab.campaign(campaign={"standards": []})
        lab.write("test_own.py", HEAD + text)

    return write
