"""Each standard's test of measurement tolerances, as a pytest item that is reported last."""

from collections.abc import Iterator

import pytest

from pytest_iecbat.evidence.entries import Label
from pytest_iecbat.plugin import own_fixtures

LABEL = pytest.StashKey[Label]()


def tolerance_item(module: pytest.Module, label: Label) -> pytest.Function:
    def test_measurement_tolerances() -> None:
        """Where there is a journal, the runner gives the verdict and this is not called."""
        pytest.skip("pending: Nothing has been measured yet.")

    name = f"test_measurement_tolerances[{label.standard}-{label.clause}-{label.sample}]"
    item = pytest.Function.from_parent(module, name=name, callobj=test_measurement_tolerances)
    item.add_marker("metrology")
    item.stash[LABEL] = label
    own_fixtures.drop(item)
    return item


def tolerance_items(session: pytest.Session) -> Iterator[tuple[pytest.Function, Label]]:
    """Those that are selected."""
    for item in session.items:
        if isinstance(item, pytest.Function) and LABEL in item.stash:
            yield item, item.stash[LABEL]
