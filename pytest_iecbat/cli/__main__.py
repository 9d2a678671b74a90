"""Runs `iecbat` as `python -m pytest_iecbat.cli`."""

from pytest_iecbat.cli import main

main()
