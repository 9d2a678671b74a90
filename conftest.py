"""In this checkout, bare `pytest` runs the example campaign and `pytest tests` the project's tests."""

collect_ignore = ["benchmarks", "docs", "evidence", "pytest_iecbat", "tests"]
