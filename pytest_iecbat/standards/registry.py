"""Finds the standards that a campaign can name: built in, or installed through an entry point."""

from functools import cache
from importlib.metadata import entry_points
from pkgutil import resolve_name

from pytest_iecbat.standards.base import Standard

ENTRY_POINTS = "pytest_iecbat.standards"
_BUILT_IN = {
    "iec61960": "pytest_iecbat.standards.iec61960.standard:IEC61960",
    "iec62620": "pytest_iecbat.standards.iec62620.standard:IEC62620",
    "iec62281": "pytest_iecbat.standards.iec62281.standard:IEC62281",
    "un38_3": "pytest_iecbat.standards.un38_3.standard:UN38_3",
}


@cache
def standard_names() -> dict[str, str]:
    """Return the location ("module:Class") of each standard, by the standard's name."""
    return {**{each.name: each.value for each in entry_points(group=ENTRY_POINTS)}, **_BUILT_IN}


def standard_class(name: str) -> type[Standard]:
    found: type[Standard] = resolve_name(standard_names()[name])
    return found
