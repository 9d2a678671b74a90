"""A transport standard for one product: its samples, their states, and its conclusion."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

from pytest_iecbat.config.campaign import Group
from pytest_iecbat.config.component import Component
from pytest_iecbat.config.product import Product
from pytest_iecbat.procedure.clause import Body, Clause
from pytest_iecbat.procedure.sample import Sample
from pytest_iecbat.report.findings import Conclusion, Finding
from pytest_iecbat.standards.base import Lot, Standard
from pytest_iecbat.standards.transport import tables
from pytest_iecbat.standards.transport.criteria import requirement
from pytest_iecbat.standards.transport.declaration import Declaration
from pytest_iecbat.standards.transport.specimen import Specimen, State
from pytest_iecbat.standards.transport.tables import SEQUENCE, Edition

Row = tuple[int, tuple[str, ...], State]
"""Of a sampling table: so many samples, for these tests, in this state."""
AS_PACKED = State("as packed")
CELL_PASSED = "The component cell has passed this test already."


class TransportStandard(Standard):
    module = f"{__package__}.clauses"
    tolerances = tables.TOLERANCES
    ends_sample_on_failure = True
    edition: ClassVar[Edition]
    preparation: ClassVar[str]
    """The clause that brings a sample to its state."""
    inspections: ClassVar[tuple[str, ...]]
    declared: Declaration

    def __init__(self, product: Product, declared: Declaration):
        super().__init__(product, declared)
        tables.lithium_content_g(product)
        if declared.assembly and product.kind == "cell":
            raise ValueError("assembly: a cell is no assembly of batteries. Remove the key.")
        most_v, charge = declared.max_charge_voltage_v, product.charge
        if most_v and not (charge and charge.voltage_v <= most_v):
            raise ValueError("max_charge_voltage_v: is below product.charge.voltage_v. Correct it.")
        self._rows = [row for row in self.table() if not set(row[1]) <= set(self.exemptions)]
        self._states = {str(state): state for _, _, state in self._rows}
        for name in self._states:
            self.sample("", name)

    def table(self) -> Iterator[Row]:
        raise NotImplementedError

    def not_asked(self) -> Iterator[tuple[str, str]]:
        """Each test that the product need not pass, and why. The first reason stands."""
        if not self.product.rechargeable:
            yield "T-7", "A primary product is never charged."
        if self.product.kind == "cell":
            yield "T-7", "The test is for batteries, and this is a cell."

    def assembly_rule(self) -> str | None:
        raise NotImplementedError

    @cached_property
    def exemptions(self) -> dict[str, str]:
        return dict(reversed(list(self.not_asked())))

    @property
    def cell_has_passed(self) -> bool:
        cell = self.product.component_cell
        return bool(self.product.kind != "cell" and cell and cell.already_tested)

    def lots(self) -> list[Lot]:
        """The first sample also stands for the tests that do not apply, so that each is reported."""
        first, *others = (
            Lot(count, self._prepared(tests, state), str(state))
            for count, tests, state in self._rows
        )
        return [replace(first, first_only=tuple(self.exemptions)), *others]

    def group(self, group: Group) -> Group:
        tests = set(group.clauses) - set(self.exemptions)
        fitting = [lot.state for lot in self.lots() if tests <= set(lot.clauses)]
        if not fitting:
            raise ValueError(
                f"no sample of this product goes through {', '.join(sorted(tests))}. "
                "Give each row of the sampling table a group of its own."
            )
        if group.state and group.state not in fitting:
            states = "; ".join(f"'{state}'" for state in dict.fromkeys(fitting))
            raise ValueError(f"state: these tests take samples in one of {states}. Correct it.")
        state = group.state or str(fitting[0])
        clauses = self._prepared(group.clauses, self._states[state]) if tests else group.clauses
        return group.model_copy(update={"clauses": clauses, "state": state})

    def _prepared(self, tests: tuple[str, ...], state: State) -> tuple[str, ...]:
        as_delivered = state.charge in ("undischarged", "as packed")
        return tests if as_delivered else (self.preparation, *tests)

    def sample(self, name: str, state: str | None) -> Specimen:
        wanted, product = self._states[state or next(iter(self._states))], self.product
        if wanted.component:
            product = Component.of(product, self.declared.cell_max_discharge_current_a)
        own: dict[str, Any] = {"edition": self.edition, "exemptions": self.exemptions}
        return Specimen(name, product, self.declared, state, wanted=wanted, **own)

    def clauses(self) -> dict[str, tuple[Clause, Body]]:
        edition = self.edition
        own = (self.preparation, *edition.criteria, *self.inspections)
        found = {}
        for number, (info, body) in super().clauses().items():
            if number in edition.criteria:
                info = replace(info, requirement=requirement(number, edition))
            if number == "T-6" and edition.crush:
                info = replace(info, title="Impact or crush")
            if number in own:
                found[number] = (replace(info, exempt=_exemption(number)), body)
        return found

    def outstanding(self, findings: Sequence[Finding]) -> Iterator[str]:
        yield from super().outstanding(findings)
        taken: dict[str, set[str]] = {}
        states: dict[str, set[str | None]] = {}
        asked = self.clauses().keys() - self.exemptions.keys()
        for each in findings:
            if each.label.clause in asked:
                taken.setdefault(each.label.sample, set()).add(each.label.clause)
                states.setdefault(each.label.sample, set()).add(each.label.state)
        rows = [set(lot.clauses) for lot in self.lots()]
        for name, tests in taken.items():
            if len(states[name]) > 1 or not any(tests <= row for row in rows):
                yield f"Sample {name} is in two groups; each needs samples of its own."
            elif tests & set(SEQUENCE) and tests not in rows:
                yield f"Sample {name} does not go through the whole sequence up to T-5."

    def notes(self) -> tuple[str, ...]:
        product, declared = self.product, self.declared
        kind = "cell" if self.edition.is_cell(product) else "battery"
        equivalent = " equivalent" * (product.chemistry == "lithium-ion")
        notes = [
            f"Tested as a {self.edition.size(product)} {kind}: {product.mass_g:g} g, "
            f"{tables.energy_wh(product):g} Wh, lithium{equivalent} content "
            f"{tables.lithium_content_g(product):g} g."
        ]
        if not declared.discharge_current_a:
            notes.append(
                "No discharge current is declared for preparing the samples: "
                f"{declared.discharge_a(product):g} A is used."
            )
        if any(state.component for state in self._states.values()):
            notes.append("A component cell takes its share of the battery's ratings and limits.")
        return tuple(notes)

    def conclude(self, findings: Sequence[Finding]) -> Conclusion:
        found = super().conclude(findings)
        statement = found.statement
        if found.verdict == "fail":
            statement += " The cause must be put right before the type is tested again."
        elif found.verdict == "pass" and self.assembly_rule():
            statement += f" The rule for assemblies, {self.assembly_rule()}, was used."
        return replace(found, statement=statement, figures=self.figures())

    def figures(self) -> dict[str, Any]:
        product, declared, charge = self.product, self.declared, self.product.charge
        discharge_a = declared.discharge_a(product)
        return {
            "classification": {
                "kind": "cell" if self.edition.is_cell(product) else "battery",
                "chemistry": product.chemistry,
                "rechargeable": product.rechargeable,
                "size": self.edition.size(product),
                "mass_g": product.mass_g,
                "energy_wh": tables.energy_wh(product),
                "lithium_content_g": tables.lithium_content_g(product),
            },
            "parameters": {
                "predischarge_current_a": None if charge else discharge_a,
                "charge_current_a": charge and charge.current_a,
                "charge_cutoff_current_a": charge and charge.cutoff_current_a,
                "discharge_current_a": charge and discharge_a,
                "end_voltage_v": product.end_voltage_v,
                "max_charge_current_a": charge and product.limits.max_charge_current_a,
                "charge_voltage_v": charge and charge.voltage_v,
                "max_charge_voltage_v": charge
                and (declared.max_charge_voltage_v or charge.voltage_v),
                "max_discharge_current_a": product.limits.max_discharge_current_a,
            },
            "assembly": self.assembly_rule(),
            "construction": declared.construction,
        }


def _exemption(number: str) -> Callable[[Sample], str | None]:
    def reason(sample: Sample) -> str | None:
        assert isinstance(sample, Specimen)
        return sample.exemptions.get(number)

    return reason
