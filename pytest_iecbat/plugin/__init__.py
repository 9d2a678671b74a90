"""The pytest entry point: declares options and markers, and activates the plugin for a campaign."""

from collections.abc import Generator

import pytest

_OPTIONS = {
    "campaign": ("FILE", "the campaign file; without one the plugin does nothing"),
    "station": ("FILE-or-NAME", "the station file, or the simulated station 'sim' or 'sim-wire'"),
    "evidence": ("DIR", "the evidence folder (default: evidence/CAMPAIGN-STATION)"),
}
MARKERS = {
    "iec61960": "tests of IEC 61960",
    "iec62620": "tests of IEC 62620",
    "iec62281": "tests of IEC 62281",
    "un38_3": "tests of UN 38.3",
    "discharge": "capacity at various rates and temperatures",
    "storage": "retention and recovery of charge",
    "endurance": "cycle life and stand-by life",
    "resistance": "internal resistance",
    "transport": "the conditions of transport",
    "abuse": "misuse, on purpose",
    "inspection": "designation, marking and dimensions",
    "metrology": "the accuracy of the bench itself",
}


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("iecbat", "type tests of lithium cells and batteries")
    for name, (metavar, text) in _OPTIONS.items():
        group.addoption(f"--iecbat-{name}", metavar=metavar, help=text)
        parser.addini(f"iecbat_{name}", text)
    group.addoption(
        "--iecbat-replay",
        action="store_true",
        help="rebuild every result from the journal, and touch no instrument",
    )
    group.addoption(
        "--iecbat-log-traffic",
        action="store_true",
        help="log each request to an instrument and its reply, in the evidence folder's diagnostics",
    )


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_load_initial_conftests(early_config: pytest.Config) -> Generator[None, None, None]:
    """Switch off what the last run left on, before importing the user's code, which can fail."""
    options = vars(early_config.known_args_namespace)
    if any(options.get(f"iecbat_{name}") for name in _OPTIONS) or early_config.getini(
        "iecbat_campaign"
    ):
        from pytest_iecbat.plugin.leftovers import switch_off_first

        switch_off_first(early_config, options)
    return (yield)


def pytest_configure(config: pytest.Config) -> None:
    for name, text in MARKERS.items():
        config.addinivalue_line("markers", f"{name}: {text}")
    named = any(config.getoption(f"iecbat_{name}") for name in (*_OPTIONS, "replay"))
    if (named or config.getini("iecbat_campaign")) and not config.getoption("help"):
        from pytest_iecbat.plugin.activate import activate

        activate(config, MARKERS)
