"""Defines room temperature, and the temperatures at which a sample needs no special care."""

from pytest_iecbat.units import Band

ROOM = Band(15.0, 25.0)
"""The band in which a sample is kept when its test names no band."""
MILD = Band(10.0, 35.0)
"""Temperatures at which any sample may be handled, or left to wait."""


def mild(band: Band) -> bool:
    """Whether the centre of `band` is within `MILD`."""
    return band.centre_c in MILD
