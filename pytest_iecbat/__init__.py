"""Type tests of lithium cells and batteries, as pytest tests.

The names below load on first use: pytest imports this package in every run, used or not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pytest_iecbat.procedure.answers import Field
    from pytest_iecbat.procedure.clause import Correction, clause
    from pytest_iecbat.procedure.execution import redone_if_broken
    from pytest_iecbat.procedure.fixtures import Chamber, Channel, Meters, Operator
    from pytest_iecbat.procedure.record import Record
    from pytest_iecbat.procedure.sample import Sample
    from pytest_iecbat.units import Band, days, hours, minutes
    from pytest_iecbat.version import __version__ as __version__

__all__ = [
    "Band",
    "Chamber",
    "Channel",
    "Correction",
    "Field",
    "Meters",
    "Operator",
    "Record",
    "Sample",
    "clause",
    "days",
    "hours",
    "minutes",
    "redone_if_broken",
]

_HOMES = (
    "version",
    "units",
    "procedure.sample",
    "procedure.clause",
    "procedure.fixtures",
    "procedure.answers",
    "procedure.record",
    "procedure.execution",
)


def __getattr__(name: str) -> Any:
    if name in (*__all__, "__version__"):
        for home in _HOMES:
            if found := getattr(import_module(f"{__name__}.{home}"), name, None):
                return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
