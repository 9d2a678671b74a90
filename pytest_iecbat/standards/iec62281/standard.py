"""IEC 62281:2004 for one product: Table 1, and what is not asked of it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pydantic import Field

from pytest_iecbat.config.product import Product
from pytest_iecbat.standards.iec62281 import tables
from pytest_iecbat.standards.transport.declaration import Declaration, Packaging
from pytest_iecbat.standards.transport.specimen import State
from pytest_iecbat.standards.transport.standard import (
    AS_PACKED,
    CELL_PASSED,
    Row,
    TransportStandard,
)
from pytest_iecbat.standards.transport.tables import SEQUENCE, lithium_content_g

_FULL, _EMPTY = State("fully charged", 1), State("fully discharged", 1)
_CYCLED_FULL, _CYCLED_EMPTY = (replace(each, cycles=tables.CYCLES) for each in (_FULL, _EMPTY))
_PRIMARY = (State("undischarged"), State("fully discharged"))


class IEC62281Declaration(Declaration):
    packaging: Packaging = Field(default_factory=Packaging)


class IEC62281(TransportStandard):
    title = "IEC 62281:2004"
    declaration = IEC62281Declaration
    tolerances_clause = "6.1.3"
    edition = tables.EDITION
    preparation = "6.1.4"
    inspections = ("5.2", "9.2")
    declared: IEC62281Declaration

    def __init__(self, product: Product, declared: IEC62281Declaration):
        if declared.assembly and (held_g := lithium_content_g(product)) <= tables.LARGE_BATTERY_G:
            raise ValueError(
                f"iec62281.assembly: 5.2 frees an assembly with more than {tables.LARGE_BATTERY_G:g} g "
                f"of lithium, and this has {held_g:g} g. Remove the key."
            )
        super().__init__(product, declared)

    def table(self) -> Iterator[Row]:
        product, battery = self.product, self.product.kind != "cell"
        if self.declared.assembly:
            yield 1, ("5.2",), AS_PACKED
        if product.rechargeable:
            sequence = (_FULL, _EMPTY, *((_CYCLED_FULL, _CYCLED_EMPTY) if battery else ()))
            impact, forced = (State("half charged", 1), _CYCLED_EMPTY), [_EMPTY, _CYCLED_EMPTY]
        else:
            sequence, impact, forced = _PRIMARY, _PRIMARY, [_PRIMARY[1]]
        for state in sequence:
            yield self._batteries() if battery else tables.CELLS, SEQUENCE, state
        cell = product.component_cell if battery else product
        for state in (each.of_component(battery) for each in impact):
            if cell and cell.shape == "prismatic":
                yield tables.IMPACT_CELLS, ("T-6",), replace(state, side="wide")
                yield tables.IMPACT_CELLS, ("T-6",), replace(state, side="narrow")
            else:
                yield tables.IMPACT_CELLS, ("T-6",), state
        for state in (_FULL, _CYCLED_FULL):
            yield tables.BATTERIES, ("T-7",), state
        for state in forced:
            yield tables.CELLS, ("T-8",), state.of_component(battery)
        yield 1, ("9.2", "P-1"), AS_PACKED

    def _batteries(self) -> int:
        """Note a of Table 1"""
        cells = self.product.cells_in_series * self.product.cells_in_parallel
        return max(tables.BATTERIES, 0 if self.cell_has_passed else math.ceil(tables.CELLS / cells))

    def not_asked(self) -> Iterator[tuple[str, str]]:
        if self.declared.assembly:
            for test in tables.CRITERIA:
                yield test, "An assembly that meets 5.2 need not be tested."
        yield from super().not_asked()
        if self.cell_has_passed:
            yield "T-8", CELL_PASSED
        if regulation := self.declared.packaging.marking_exemption:
            yield "9.2", f"The package is exempt from marking: {regulation}"

    def assembly_rule(self) -> str | None:
        return "5.2" if self.declared.assembly else None

    def notes(self) -> tuple[str, ...]:
        return (
            "This edition is not today's transport law, which asks for sub-section 38.3 of the "
            "current UN Manual of Tests and Criteria.",
            *super().notes(),
        )

    def figures(self) -> dict[str, Any]:
        packaging = self.declared.packaging.model_dump(exclude={"marking_exemption"})
        return {**super().figures(), "packaging": packaging}
