"""The campaign's [iec61960] table, and what follows from the product's declaration."""

from contextlib import suppress
from typing import Literal

from pytest_iecbat.config.files import Model, Positive
from pytest_iecbat.config.product import Product
from pytest_iecbat.standards.iec61960 import tables
from pytest_iecbat.standards.iec61960.designation import Designation


class Declaration(Model):
    edition: Literal["IEC 61960:2003", "GOST R IEC 61960-2007"] = "IEC 61960:2003"
    endurance_end_voltage_v: Positive | None = None
    """Left out: that of Table 1 for a standard cell, else the product's end voltage."""
    cycle_to_end_of_life: bool = False
    """Go on past the required count, until the capacity is below 60 %."""

    def endurance_end_v(self, product: Product) -> float:
        if standard_cell(product):
            return tables.STANDARD_ENDURANCE_END_VOLTAGE_V * product.cells_in_series
        return self.endurance_end_voltage_v or product.end_voltage_v


def standard_cell(product: Product) -> str | None:
    """The cell of Table 1 that the product is, or is made of."""
    cell = product if product.kind == "cell" else product.component_cell
    with suppress(ValueError):
        name = str(Designation.parse((cell and cell.designation) or ""))
        return name if name in tables.STANDARD_CELLS else None
    return None


def largest_sizes_mm(product: Product) -> dict[str, float]:
    """The manufacturer's, or those of Table 1 where they are smaller."""
    name = standard_cell(product) if product.kind == "cell" else None
    table = tables.STANDARD_CELLS.get(name or "", {})
    return {key: min(mm, table.get(key, mm)) for key, mm in product.dimensions_mm.by_name().items()}
