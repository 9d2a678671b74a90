"""UN 38.3 for one product: its samples, and what is not asked of it."""

from collections.abc import Iterator
from typing import Any

from pytest_iecbat.config.files import Name
from pytest_iecbat.standards.transport.declaration import Declaration
from pytest_iecbat.standards.transport.specimen import Charge, State
from pytest_iecbat.standards.transport.standard import (
    AS_PACKED,
    CELL_PASSED,
    Row,
    TransportStandard,
)
from pytest_iecbat.standards.transport.tables import SEQUENCE, energy_wh, lithium_content_g
from pytest_iecbat.standards.un38_3 import tables

_TESTED_ASSEMBLY, _EXEMPT_ASSEMBLY = "38.3.3 (f)", "38.3.3 (g)"


class UN38_3Declaration(Declaration):
    manual_revision: Name | None = None
    """The revision and amendments against which the laboratory has confirmed the figures."""
    protected_by_host: bool = False
    """It has no overcharge protection, and is used only inside something that has."""


class UN38_3(TransportStandard):
    title = "UN Manual of Tests and Criteria, 38.3"
    declaration = UN38_3Declaration
    edition = tables.EDITION
    preparation = "38.3.3"
    inspections = ("38.3.3g",)
    declared: UN38_3Declaration

    def table(self) -> Iterator[Row]:
        product, rule = self.product, self.assembly_rule()
        if rule == _EXEMPT_ASSEMBLY:
            yield 1, ("38.3.3g",), AS_PACKED
        if rule:
            state = self._fresh_and_aged("fully charged")[0]
            yield 1, tables.ASSEMBLY_TESTS, state
            yield 1, ("T-7",), state
            return
        as_cell = tables.is_cell(product)
        batteries = tables.BATTERIES["small" if as_cell else self.edition.size(product)]
        cells = tables.RECHARGEABLE_CELLS if product.rechargeable else tables.PRIMARY_CELLS
        for state in self._fresh_and_aged("fully charged"):
            yield cells if as_cell else batteries, SEQUENCE, state
        for state in self._fresh_and_aged("half charged"):
            yield tables.IMPACT_CELLS, ("T-6",), state.of_component(product.kind != "cell")
        for state in self._fresh_and_aged("fully charged"):
            yield batteries, ("T-7",), state
        for state in self._fresh_and_aged("fully discharged"):
            if state.charge == "fully discharged":
                yield tables.FORCED_CELLS, ("T-8",), state.of_component(not as_cell)

    def _fresh_and_aged(self, charge: Charge) -> tuple[State, State]:
        if self.product.rechargeable:
            return State(charge, 1), State(charge, tables.CYCLES)
        return State("undischarged"), State("fully discharged")

    def not_asked(self) -> Iterator[tuple[str, str]]:
        product, rule = self.product, self.assembly_rule()
        asked = (*tables.ASSEMBLY_TESTS, "T-7") if rule == _TESTED_ASSEMBLY else ()
        for test in tables.CRITERIA if rule else ():
            if test not in asked:
                yield test, f"{rule} does not ask it of an assembly of tested batteries."
        yield from super().not_asked()
        if self.declared.protected_by_host:
            yield "T-7", "It has no overcharge protection, and is used only where its host has."
        if tables.is_cell(product) and not product.electronic_protection:
            yield "T-7", "A single-cell battery with no overcharge protection is tested as a cell."
        if self.cell_has_passed:
            yield "T-6", CELL_PASSED
            if not tables.is_cell(product):
                yield "T-8", CELL_PASSED

    def assembly_rule(self) -> str | None:
        product = self.product
        if not self.declared.assembly:
            return None
        if product.chemistry == "lithium-ion":
            large = energy_wh(product) > tables.ASSEMBLY_WH
        else:
            large = lithium_content_g(product) > tables.ASSEMBLY_LITHIUM_G
        return _EXEMPT_ASSEMBLY if large else _TESTED_ASSEMBLY

    def notes(self) -> tuple[str, ...]:
        return (
            "The figures of this profile come from secondary sources, not from the Manual. Confirm "
            "them against the revision in force before a shipment depends on this report.",
            *super().notes(),
            *(f"To confirm: {text}" for text in tables.TO_CONFIRM),
        )

    def figures(self) -> dict[str, Any]:
        revision, to_confirm = self.declared.manual_revision, list(tables.TO_CONFIRM)
        return {**super().figures(), "manual_revision": revision, "to_confirm": to_confirm}
