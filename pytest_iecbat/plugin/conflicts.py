"""Refuses settings of pytest and of other plugins that would break a run, before the run starts."""

import os
from collections.abc import Iterable
from contextlib import suppress

import pytest

XDIST = (
    "pytest-xdist cannot run a campaign: its workers would fight over the instruments and the "
    "journal. The tests already run side by side, so leave out -n, or give -n 0."
)


def refuse_interruptions(config: pytest.Config, items: Iterable[pytest.Function]) -> None:
    """Raise `pytest.UsageError` for --setup-only, or for a timeout that could cut off a test."""
    if config.getoption("setuponly"):
        raise pytest.UsageError("--setup-only cannot be used with a campaign. Try `iecbat plan`.")
    limits: dict[str, object] = {}
    if _ini(config, "faulthandler_exit_on_timeout"):
        limits["faulthandler_timeout"] = _ini(config, "faulthandler_timeout")
    if config.pluginmanager.hasplugin("timeout"):
        for name, fallback in (("timeout", os.getenv("PYTEST_TIMEOUT")), ("session_timeout", None)):
            given = config.getoption(name, None)
            limits[name] = (fallback or _ini(config, name)) if given is None else given
        for item in items:
            if mark := item.get_closest_marker("timeout"):
                seconds = mark.args[0] if mark.args else mark.kwargs.get("timeout")
                limits[f"the timeout marker of {item.name}"] = seconds
    for name, seconds in limits.items():
        if float(str(seconds or 0)) > 0:
            raise pytest.UsageError(
                f"{name} is {seconds} s, which would cut off tests that last for days, perhaps with "
                "their outputs on. Set it to 0: every step has a time limit of its own."
            )


def _ini(config: pytest.Config, name: str) -> object:
    with suppress(ValueError):
        return config.getini(name)
    return None
