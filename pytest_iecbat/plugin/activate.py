"""Creates the parts of the plugin and registers them with pytest, for a run that names a campaign."""

from collections.abc import Mapping

import pytest

from pytest_iecbat.errors import IecbatError
from pytest_iecbat.plugin import fixtures
from pytest_iecbat.plugin.collection import Collection
from pytest_iecbat.plugin.leftovers import switch_off_first
from pytest_iecbat.plugin.protocol import Protocol
from pytest_iecbat.plugin.runner import Runner
from pytest_iecbat.plugin.settings import Settings
from pytest_iecbat.plugin.terminal import Terminal


def activate(config: pytest.Config, markers: Mapping[str, str]) -> None:
    """Register the plugin's parts. `markers` are the markers that pytest already knows, by name."""
    # The entry point has called this already, but a conftest.py may have changed the options since.
    switch_off_first(config, vars(config.option))
    try:
        settings = Settings.of(config)
        collection = Collection(settings.plan)
        terminal = Terminal(config, settings, collection)
    except IecbatError as error:
        raise pytest.UsageError(str(error)) from None
    for name in settings.plan.standards.keys() - markers.keys():
        config.addinivalue_line(
            "markers", f"{name}: tests of {settings.plan.standards[name].title}"
        )
    protocol = Protocol()
    runner = Runner(settings, collection, protocol, terminal)
    for plugin in (fixtures, collection, protocol, terminal, runner):
        config.pluginmanager.register(plugin)
