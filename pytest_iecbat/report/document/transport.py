"""What the transport standards ask of a report: IEC 62281 6.8, and the UN 38.3.5 test summary."""

from collections.abc import Iterator
from typing import Any

from pytest_iecbat.config.reporting import Contact
from pytest_iecbat.report.document.context import Context
from pytest_iecbat.report.document.item import kind_of_product, sizes
from pytest_iecbat.report.document.model import Block, Box, Cell, Facts, Paragraph, Table
from pytest_iecbat.report.findings import STATION

_PARAMETERS = {
    "predischarge_current_a": ("a) Pre-discharge current", "A"),
    "charge_current_a": ("b) Charge current", "A"),
    "charge_cutoff_current_a": ("b) Charge cut-off current", "A"),
    "discharge_current_a": ("b) Discharge current", "A"),
    "end_voltage_v": ("b) End voltage", "V"),
    "max_charge_current_a": ("c) Largest continuous charge current", "A"),
    "charge_voltage_v": ("d) Recommended charge voltage", "V"),
    "max_charge_voltage_v": ("e) Largest charge voltage", "V"),
    "max_discharge_current_a": ("f) Largest continuous discharge current", "A"),
}
_CONTACT = {"address": "address", "phone": "telephone", "email": "e-mail", "website": "website"}


def packaging_and_parameters(c: Context, name: str) -> Iterator[Block]:
    """Items e to i and k. The first page has the others."""
    t, figures = c.t, c.findings.standards[name].conclusion.figures
    packaging = figures["packaging"] or {}
    c.fact("Customer's address", "report.customer.address", c.details.customer.address)
    yield Paragraph(
        t("Items a to d and j of 6.8 are on the first page, and the results (item i) follow."),
        quiet=True,
    )
    yield Facts(
        [
            c.fact(
                "e) Manufacturer of the packaging",
                f"{name}.packaging.manufacturer",
                packaging.get("manufacturer"),
            ),
            c.fact(
                "f) Design of the packaging",
                f"{name}.packaging.description",
                packaging.get("description"),
            ),
            c.fact(
                "g) Largest capacity of the packaging",
                f"{name}.packaging.max_capacity",
                packaging.get("max_capacity"),
            ),
            (t("h) Classification"), Cell(f"{kind_of_product(c)}; {_size(c, figures)}")),
            c.fact("h) Construction", f"{name}.construction", figures["construction"]),
        ]
    )
    yield Paragraph("", t("i) Parameters of 6.7"))
    given = figures["parameters"]
    yield Facts(
        [
            (
                t(title),
                Cell(t.amount(given[key], unit))
                if given.get(key)
                else Cell(t("Not applicable"), "quiet"),
            )
            for key, (title, unit) in _PARAMETERS.items()
        ]
    )
    drops = {
        s.verdict for s in c.sections if (s.standard, s.tests[0].label.clause) == (name, "P-1")
    }
    if drops in ({"pass"}, {"fail"}):
        statement = t("The package was tested to this standard as it is prepared for transport.")
        statement += "" if drops == {"pass"} else f" {t('It did not meet the requirements.')}"
        statement += f" {t('Other packaging methods or components may make the result invalid.')}"
    else:
        statement = t("No drop test of the package has been completed, so none is attested.")
    yield Paragraph(statement, t("k) Statement."))


def test_summary(c: Context, name: str) -> Iterator[Block]:
    t, details, product = c.t, c.details, c.product
    conclusion = c.findings.standards[name].conclusion
    figures, person = conclusion.figures, details.authorised_by
    if conclusion.verdict != "pass":
        yield Box(t("This summary does not show that the type has passed."), conclusion.verdict)
    description = f"{kind_of_product(c)}; {sizes(c, product.dimensions_mm)}"
    yield Facts(
        [
            (t("a) Manufacturer"), Cell(product.manufacturer)),
            *_contact(c, "b) Manufacturer's {}", "report.manufacturer", details.manufacturer),
            c.fact("c) Laboratory", "report.laboratory.name", details.laboratory.name),
            *_contact(c, "c) Laboratory's {}", "report.laboratory", details.laboratory),
            c.fact("d) Report number", "report.number", details.number),
            (t("e) Date of the report"), Cell(c.day(c.issue.issued))),
            (t("f) Description"), Cell(description, under=figures["construction"] or "")),
            (t("f) Mass and rating"), Cell(_size(c, figures))),
            (t("f) Model"), Cell(product.model)),
            (t("h) Assembled battery"), Cell(figures["assembly"] or t("Not applicable"))),
            c.fact(
                "i) Revision of the Manual", f"{name}.manual_revision", figures["manual_revision"]
            ),
            c.fact(
                "j) Responsible person",
                "report.authorised_by",
                person and f"{person.name}, {person.title}",
            ),
        ]
    )
    yield Paragraph("", t("g) Tests and results"))
    rows = [
        [
            Cell(s.tests[0].label.clause, link=s.anchor),
            Cell(c.title(s.tests[0])),
            c.verdict(s.verdict),
        ]
        for s in c.sections
        if s.standard == name and s.tests[0].label.sample != STATION
    ]
    yield Table(c.head("Test", "Title", "Verdict"), rows, (2, 10, 3))


def _contact(c: Context, title: str, table: str, contact: Contact) -> Iterator[tuple[str, Cell]]:
    for key, word in _CONTACT.items():
        yield c.fact(title.format(word), f"{table}.{key}", getattr(contact, key))


def _size(c: Context, figures: dict[str, Any]) -> str:
    t, found = c.t, figures["classification"]
    parts = [t(found["size"]), t.amount(found["mass_g"], "g")]
    if found["chemistry"] == "lithium-ion":
        parts.append(t.amount(found["energy_wh"], "Wh", 4))
    if found["lithium_content_g"]:
        words = (
            "equivalent lithium content {}"
            if found["chemistry"] == "lithium-ion"
            else "lithium content {}"
        )
        parts.append(t(words, t.amount(found["lithium_content_g"], "g", 4)))
    return "; ".join(parts)
