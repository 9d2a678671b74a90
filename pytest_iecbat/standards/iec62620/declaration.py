"""The campaign's [iec62620] table, and what follows from it."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from pytest_iecbat.config.files import Count, Model, Name, Number, Positive
from pytest_iecbat.procedure.case import Tolerances
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.standards.iec61960.tables import TOLERANCES
from pytest_iecbat.standards.iec62620 import tables
from pytest_iecbat.standards.iec62620.tables import Rate, RateType
from pytest_iecbat.units import Band

Percent = Annotated[float, Field(gt=0, le=5, strict=True)]


class Allowed(Model):
    """Tolerances of controlled and measured values. Left out: those of IEC 61960."""

    voltage_percent: Percent = 100 * TOLERANCES.voltage
    current_percent: Percent = 100 * TOLERANCES.current
    capacity_percent: Percent = 100 * TOLERANCES.capacity
    time_percent: Percent = 100 * TOLERANCES.time
    temperature_c: Annotated[float, Field(gt=0, le=5, strict=True)] = TOLERANCES.temperature_c

    def as_shares(self) -> Tolerances:
        return Tolerances(
            voltage=self.voltage_percent / 100,
            current=self.current_percent / 100,
            capacity=self.capacity_percent / 100,
            time=self.time_percent / 100,
            temperature_c=self.temperature_c,
        )


class Declaration(Model):
    rate_type: Literal["S", "E", "M", "H"]
    time_base_h: Count = tables.TIME_BASE_H
    """The n of 6.1. Type S declares 8, 10, 20 or 240."""
    applications: Annotated[tuple[Literal["cycle", "standby"], ...], Field(min_length=1)] | None = (
        None
    )
    low_temperature_c: Number | dict[str, Number] | None = None
    """The target of 6.3.2: one for all rates, or one for each, as in { "0.2" = -27, "1.0" = -7 }."""
    standby_temperature_c: Number | None = None
    """The target of 6.6.2."""
    standby_voltage_v: Positive | Literal["open-circuit"] | None = None
    """The voltage of 6.6.2, or "open-circuit" for that of its note 1. Left out: the charge voltage."""
    conditioning_cycle: StrictBool = False
    """Run one before the discharge at 5 It."""
    fast_cycling: StrictBool = False
    """Cycle at 0.5 It (type E) or 1 It (M, H), not at It/n."""
    part_of: Name | None = None
    """The battery system that the tested battery is a unit of."""
    tolerances: Allowed = Field(default_factory=Allowed)

    @field_validator("low_temperature_c", "standby_voltage_v", mode="wrap")
    @classmethod
    def _one_complaint(cls, value: Any, handler: Any, info: Any) -> Any:
        """pydantic would complain once for each form that the key may take."""
        try:
            return handler(value)
        except ValueError:
            forms = {
                "low_temperature_c": 'a number, or one for each rate: { "0.2" = -27, "1.0" = -7 }',
                "standby_voltage_v": 'a positive number, or "open-circuit"',
            }
            raise ValueError(f"is {value!r}. Give {forms[info.field_name]}.") from None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        bases = tables.S_TIME_BASES_H if self.rate_type == "S" else (tables.TIME_BASE_H,)
        if self.time_base_h not in bases:
            choices = " or ".join(map(str, bases))
            raise ValueError(f"type {self.rate_type} needs a time_base_h of {choices}. Set it.")
        if "standby" in (self.applications or ()) and self.standby_temperature_c is None:
            raise ValueError("a stand-by application needs standby_temperature_c. Add it.")
        if self.fast_cycling and not self.figures.fast_cycling_it:
            raise ValueError("type S is cycled at It/n only. Remove fast_cycling.")
        if self.conditioning_cycle and not any(r.may_condition for r in self.figures.rates):
            raise ValueError("only type H has a conditioning cycle. Remove conditioning_cycle.")
        if any(target_c >= tables.AMBIENT.low_c for target_c in self.low_targets_c().values()):
            raise ValueError(f"low_temperature_c must be below {tables.AMBIENT}. Check its sign.")
        return self

    @property
    def figures(self) -> RateType:
        return tables.RATE_TYPES.get(self.rate_type) or tables.type_s(self.time_base_h)

    @property
    def rated(self) -> Rate:
        """It/n, at which the capacity is rated."""
        return self.figures.rates[0]

    @property
    def cycling_it(self) -> float:
        return (self.fast_cycling and self.figures.fast_cycling_it) or self.rated.current_it

    def rate(self, name: str) -> Rate:
        return next(rate for rate in self.figures.rates if rate.name == name)

    def band(self, target_c: float) -> Band:
        return Band.around(target_c, self.tolerances.temperature_c)

    def low_targets_c(self) -> dict[str, float]:
        """By the rate's name."""
        given, rates = self.low_temperature_c, self.figures.rates
        if not isinstance(given, dict):
            return {rate.name: given for rate in rates if given is not None}
        found = {r.name: c for r in rates for key, c in given.items() if _names(key, r)}
        if not len(found) == len(given) == len(rates):
            keys = ", ".join(f'"{round(rate.current_it, 5)}"' for rate in rates)
            raise ValueError(
                f"low_temperature_c of type {self.rate_type} needs the rates {keys}, each once. "
                "Give those, or one number for all."
            )
        return found


def _names(key: str, rate: Rate) -> bool:
    try:
        return math.isclose(float(key), rate.current_it, rel_tol=0.001)
    except ValueError:
        return False


def rate_names(sample: Sample) -> list[str]:
    return [rate.name for rate in sample.declared.figures.rates]


def exemption(number: str, sample: Sample) -> str | None:
    """Why Table 6 does not ask a test of this product. None means that it does."""
    declared: Declaration = sample.declared
    types = tables.REQUIRED[number][sample.kind == "battery"]
    if not types:
        return "Table 6 asks this of cells and cell blocks, and this is a battery."
    if declared.rate_type not in types:
        return f"Table 6 does not ask this of type {declared.rate_type}."
    if (use := tables.APPLICATION.get(number)) and use not in (declared.applications or [use]):
        return f"Table 6 asks this of a product for {use} applications, and this is none."
    return None
