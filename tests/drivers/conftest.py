import pytest

from pytest_iecbat.simulation.stand import Stand


@pytest.fixture
def stand():
    """Makes stands, and closes them."""
    made = []

    def make(*arguments, **keywords):
        made.append(Stand(*arguments, **keywords))
        return made[-1]

    yield make
    for each in made:
        each.close()
