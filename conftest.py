"""In this checkout, bare `pytest` runs the example campaign and `pytest tests` the project's tests."""

from pathlib import Path

EXAMPLE = Path(__file__).parent / "pytest_iecbat" / "bundled" / "portable-cell.toml"

collect_ignore = ["benchmarks", "docs", "evidence", "pytest_iecbat", "tests"]


def pytest_configure(config):
    """pytest misses pyproject.toml when an option names a file outside the checkout."""
    option = config.option
    named = option.iecbat_campaign or option.iecbat_station or option.iecbat_evidence
    if named and not config.getini("iecbat_campaign"):
        option.iecbat_campaign = option.iecbat_campaign or (
            None if option.iecbat_replay else str(EXAMPLE)
        )
        option.iecbat_station = option.iecbat_station or "sim"
