"""Makes the pytest item for each standard's test of measurement tolerances, which is reported last."""

from collections.abc import Iterator

import pytest

from pytest_iecbat.evidence.entries import Label
from pytest_iecbat.plugin import user_fixtures

LABEL = pytest.StashKey[Label]()


def tolerance_item(module: pytest.Module, label: Label) -> pytest.Function:
    """Create the item under `module`. It is skipped as pending unless the runner gives a verdict."""

    def test_measurement_tolerances() -> None:
        """If there is a journal, the runner gives the verdict and this function is not called."""
        pytest.skip("pending: Nothing has been measured yet.")

    name = f"test_measurement_tolerances[{label.standard}-{label.clause}-{label.sample}]"
    item = pytest.Function.from_parent(module, name=name, callobj=test_measurement_tolerances)
    item.add_marker("metrology")
    item.stash[LABEL] = label
    user_fixtures.drop(item)
    return item


def tolerance_items(session: pytest.Session) -> Iterator[tuple[pytest.Function, Label]]:
    """Yield each selected test of measurement tolerances, with its label."""
    for item in session.items:
        if isinstance(item, pytest.Function) and LABEL in item.stash:
            yield item, item.stash[LABEL]
