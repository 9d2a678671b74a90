"""The temperatures at which a sample needs no special care."""

from pytest_iecbat.units import Band

ROOM = Band(15.0, 25.0)
"""Where a sample is kept when its test names no band."""
MILD = Band(10.0, 35.0)
"""Temperatures at which any sample may be handled, or left to wait."""


def mild(band: Band) -> bool:
    return band.centre_c in MILD
