"""The campaign's [[logs]] entries, which name tests that another cycler ran."""

from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, Field, NaiveDatetime, model_validator

from pytest_iecbat.config.files import Count, Model, Name, Number
from pytest_iecbat.config.station import OutsideInstrument

Role = Literal[
    "time",
    "step_time",
    "date",
    "current",
    "voltage",
    "state",
    "step",
    "capacity",
    "charge_capacity",
    "discharge_capacity",
    "ambient",
    "surface",
    "simulated",
]
"""What a column can hold."""


class Hints(Model):
    """What a log does not say for itself."""

    columns: dict[Role, Name | Count] = {}
    """The name of each column, or its number from 1."""
    units: dict[Role, Name] = {}
    sign: Literal["charge-positive", "discharge-positive"] | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    started: AwareDatetime | NaiveDatetime | None = None
    """When the first row was logged."""
    ambient_column: Name | Count | None = None
    """In the log, or in `ambient_file` if there is one."""
    ambient_file: str | None = None
    """The chamber's own log."""
    ambient_c: Number | dict[Annotated[int, Field(ge=1)], Number] | None = None
    """As a person states it: one temperature, or each with the log's step that it holds from."""
    ambient_stated_by: Name | None = None

    @model_validator(mode="after")
    def _one_source_of_ambient(self) -> Self:
        if (self.ambient_c is None) != (self.ambient_stated_by is None):
            raise ValueError("a stated temperature needs both ambient_c and ambient_stated_by.")
        if self.ambient_c is not None and (self.ambient_column or self.ambient_file):
            raise ValueError("the ambient temperature is both stated and logged. Keep one.")
        return self


class RecordedLog(Hints):
    sample: Name
    file: str
    """From the folder of the campaign file."""
    clauses: Annotated[tuple[Name, ...], Field(min_length=1)]
    """Such as "7.2.1", or "iec62620:6.3.1" where two standards have the number."""
    variant: Name | None = None
    """Where a clause has several tests, such as one for each rate, and the log holds one."""
    instrument: OutsideInstrument | None = None
    """The cycler, with its calibration and accuracy."""
