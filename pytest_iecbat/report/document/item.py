"""The item under test, its samples, and the parties."""

from collections.abc import Iterator

from pytest_iecbat.config.product import Dimensions
from pytest_iecbat.report.document.context import Context
from pytest_iecbat.report.document.model import Block, Cell, Facts, Paragraph, Row, Table
from pytest_iecbat.report.findings import STATION


def kind_of_product(c: Context) -> str:
    product = c.product
    use = "rechargeable" if product.rechargeable else "primary"
    words = (product.kind.replace("-", " ").capitalize(), product.chemistry, use, product.shape)
    return ", ".join(map(c.t, words))


def sizes(c: Context, dimensions: Dimensions) -> str:
    return "; ".join(f"{c.t(k)} {c.t.amount(mm, 'mm')}" for k, mm in dimensions.by_name().items())


def test_item(c: Context) -> Iterator[Block]:
    t, details = c.t, c.details
    yield Paragraph(
        t(
            "The customer supplied the data in this table. Limits and test currents are derived "
            "from them, so the results are valid only as far as they are right."
        ),
        quiet=True,
    )
    yield Facts([(t(name), Cell(text)) for name, text in _declared(c) if text])
    yield Paragraph("", t("Samples and sampling plan"))
    yield Facts(
        [
            c.fact("Date of receipt", "report.received", details.received),
            c.fact("Condition on receipt", "report.condition", details.condition),
            c.fact("Sampling", "report.sampling", details.sampling),
        ]
    )
    head = c.head("Standard", "Samples", "Count", "Tests, in order")
    yield Table(head, list(_plan(c)), (3.4, 6.3, 1.3, 5))


def _declared(c: Context) -> Iterator[tuple[str, str | None]]:
    t, product = c.t, c.product

    def amount(value: float | None, unit: str) -> str | None:
        return t.amount(value, unit) if value else None

    yield "Manufacturer", product.manufacturer
    yield "Model", product.model
    yield "Designation", product.designation
    yield "Type", kind_of_product(c)
    if product.kind != "cell":
        cells = (product.cells_in_series, product.cells_in_parallel)
        yield "Cells", t("{} in series, {} in parallel", *cells)
        yield "Electronic protection", t("yes" if product.electronic_protection else "no")
    if cell := product.component_cell:
        parts = (
            cell.designation,
            t(cell.shape),
            amount(cell.mass_g, "g"),
            sizes(c, cell.dimensions_mm),
        )
        yield "Component cell", "; ".join(part for part in parts if part)
    yield "Date of manufacture", c.day(product.manufactured) if product.manufactured else None
    yield "Rated capacity", amount(product.rated_capacity_ah, "Ah")
    yield "Nominal voltage", amount(product.nominal_voltage_v, "V")
    yield "End voltage", amount(product.end_voltage_v, "V")
    if charge := product.charge:
        figures = ((charge.current_a, "A"), (charge.voltage_v, "V"), (charge.cutoff_current_a, "A"))
        yield (
            "Charge method",
            t("{} up to {}, then down to {}", *(amount(*each) for each in figures)),
        )
    yield "Largest discharge current", amount(product.limits.max_discharge_current_a, "A")
    yield "Internal a.c. resistance", amount(product.ac_resistance_ohm, "Ω")
    yield "Internal d.c. resistance", amount(product.dc_resistance_ohm, "Ω")
    yield "Mass", amount(product.mass_g, "g")
    yield "Lithium content", amount(product.lithium_content_g, "g")
    yield "Largest dimensions", sizes(c, product.dimensions_mm)


def _plan(c: Context) -> Iterator[Row]:
    chains: dict[tuple[str, str, str], dict[str, None]] = {}
    for each in c.findings.tests:
        label = each.label
        if label.sample != STATION:
            chain = chains.setdefault((label.standard, label.state or "", label.sample), {})
            chain |= {} if each.outcome.verdict == "not_applicable" else {label.clause: None}
    groups: dict[tuple[str, str, str], list[str]] = {}
    for (standard, state, sample), clauses in chains.items():
        groups.setdefault((standard, state, ", ".join(clauses) or "–"), []).append(sample)
    for (standard, state, tests), samples in groups.items():
        names = Cell(c.names(samples), under=c.t(state))
        yield [
            Cell(c.t(c.findings.title_of(standard))),
            names,
            Cell(str(len(samples))),
            Cell(tests),
        ]
