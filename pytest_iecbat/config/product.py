"""What the manufacturer declares of the product."""

from datetime import date
from itertools import pairwise
from typing import Literal, Self

from pydantic import model_validator

from pytest_iecbat.config.files import Count, Model, Name, NonNegative, Number, Positive

Shape = Literal["cylindrical", "prismatic", "button"]


class Dimensions(Model):
    """Maximum sizes in millimetres."""

    diameter: Positive | None = None
    thickness: Positive | None = None
    width: Positive | None = None
    height: Positive

    def by_name(self) -> dict[str, float]:
        return self.model_dump(exclude_none=True)

    def check_shape(self, shape: Shape) -> None:
        needed = ["thickness", "width"] if shape == "prismatic" else ["diameter"]
        if list(self.by_name()) != [*needed, "height"]:
            raise ValueError(f"a {shape} shape needs dimensions_mm of {', '.join(needed)}, height.")


class ChargeMethod(Model):
    """Constant current up to a voltage, then constant voltage down to a current."""

    current_a: Positive
    voltage_v: Positive
    cutoff_current_a: Positive


class Limits(Model):
    """What the sample must never see. The bench enforces these whatever a test asks for."""

    max_voltage_v: Positive
    min_voltage_v: Number
    max_charge_current_a: NonNegative = 0.0
    max_discharge_current_a: Positive
    max_pulse_current_a: Positive | None = None
    """For discharges of at most 60 s."""
    max_temperature_c: Number


class ComponentCell(Model):
    """The cell that a battery is made of."""

    shape: Shape
    mass_g: Positive
    dimensions_mm: Dimensions
    designation: Name | None = None
    already_tested: bool = False
    """Whether the cell type has passed the transport tests."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.dimensions_mm.check_shape(self.shape)
        return self


class Product(Model):
    manufacturer: Name
    model: Name
    kind: Literal["cell", "cell-block", "battery"]
    chemistry: Literal["lithium-ion", "lithium-metal"]
    rechargeable: bool
    shape: Shape
    designation: Name | None = None
    cells_in_series: Count = 1
    cells_in_parallel: Count = 1
    electronic_protection: bool = False
    rated_capacity_ah: Positive
    nominal_voltage_v: Positive
    end_voltage_v: Positive
    mass_g: Positive
    lithium_content_g: Positive | None = None
    """Of a lithium-metal product, all cells together."""
    manufactured: date | None = None
    dimensions_mm: Dimensions
    ac_resistance_ohm: Positive | None = None
    dc_resistance_ohm: Positive | None = None
    charge: ChargeMethod | None = None
    limits: Limits
    component_cell: ComponentCell | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.dimensions_mm.check_shape(self.shape)
        if self.kind == "cell" and self.cells_in_series * self.cells_in_parallel > 1:
            raise ValueError("a cell has no cells in series or parallel. Correct kind.")
        if self.rechargeable and not self.charge:
            raise ValueError("a rechargeable product needs [product.charge]. Add it.")
        if self.charge and not self.rechargeable:
            raise ValueError("a primary product is never charged. Remove [product.charge].")
        limits = self.limits
        _ascending(
            ("limits.min_voltage_v", limits.min_voltage_v),
            ("end_voltage_v", self.end_voltage_v),
            ("nominal_voltage_v", self.nominal_voltage_v),
            *([("charge.voltage_v", self.charge.voltage_v)] if self.charge else []),
            ("limits.max_voltage_v", limits.max_voltage_v),
        )
        if self.charge:
            _ascending(
                ("charge.cutoff_current_a", self.charge.cutoff_current_a),
                ("charge.current_a", self.charge.current_a),
            )
            if self.charge.current_a > limits.max_charge_current_a:
                raise ValueError(
                    f"charge.current_a ({self.charge.current_a:g}) is above "
                    f"limits.max_charge_current_a ({limits.max_charge_current_a:g}). Correct one."
                )
        return self


def _ascending(*named: tuple[str, float]) -> None:
    for (low_name, low), (high_name, high) in pairwise(named):
        if not low < high:
            raise ValueError(
                f"{low_name} ({low:g}) must be below {high_name} ({high:g}). Correct one of them."
            )
