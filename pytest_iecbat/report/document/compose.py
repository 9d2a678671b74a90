"""Puts the report together, with the items of ISO/IEC 17025 7.8.2.1."""

from collections.abc import Iterable, Iterator

from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.report.document import equipment, item, summary, transport
from pytest_iecbat.report.document.clauses import clause_results
from pytest_iecbat.report.document.context import Context
from pytest_iecbat.report.document.issue import Issue
from pytest_iecbat.report.document.model import (
    Block,
    Box,
    Cell,
    Document,
    Facts,
    Heading,
    Paragraph,
    Signature,
)
from pytest_iecbat.report.document.translation import Words
from pytest_iecbat.report.findings import SIMULATED, Findings

_FRAME = ("Contents", "Page", "of", "End of the report")
_UNITS = ("", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX")
_MOST_MISSING = 6
"""Listed on the first page. The last section lists them all."""


def compose(journal: Journal, findings: Findings, issue: Issue) -> Document:
    c = Context(journal, findings, issue, t := Words(issue.language))
    details, laboratory = c.details, c.details.laboratory
    number = c.needed(t("Report number"), "report.number", details.number)
    name = c.needed(t("Laboratory's name"), "report.laboratory.name", laboratory.name)
    c.needed(t("Laboratory's address"), "report.laboratory.address", laboratory.address)
    contact = (laboratory.address, laboratory.phone, laboratory.email, laboratory.website)
    facts, signature = _particulars(c), _signature(c)
    body = list(_body(c))
    notice = t(
        "The results relate only to the samples tested. "
        "This report may be reproduced only in full, unless the laboratory agrees in writing."
    )
    unfinished = any(each.outcome.verdict == "pending" for each in findings.tests)
    open_still = any(s.conclusion.verdict != "fail" for s in findings.standards.values())
    marks = {"SIMULATED": findings.simulated, "DRAFT": bool(c.missing)}
    return Document(
        language=issue.language,
        title=t("Interim test report" if unfinished and open_still else "Test report"),
        number=number if details.number else Cell(t("Number: missing"), number.tone),
        laboratory=Cell(
            name.text if laboratory.name else t("Laboratory: missing"),
            name.tone,
            " · ".join(filter(None, contact)),
        ),
        marks=[t(word) for word, shown in marks.items() if shown],
        footer=f"{c.product.manufacturer} {c.product.model}",
        words={word: t(word) for word in _FRAME},
        cover=[
            *_warnings(c),
            Facts(facts.rows[:2]),
            *_conclusions(c),
            Facts(facts.rows[2:]),
            signature,
            Paragraph(notice, quiet=True),
        ],
        body=body,
        missing=[f"{what} ({key})" for key, what in c.missing.items()],
        claims=claims(findings),
    )


def claims(findings: Findings) -> dict[str, object]:
    return {
        "simulated": findings.simulated,
        "conclusions": {name: s.conclusion.verdict for name, s in findings.standards.items()},
        "verdicts": {each.label.id: each.outcome.verdict for each in findings.tests},
    }


def _particulars(c: Context) -> Facts:
    t, details, product, findings = c.t, c.details, c.product, c.findings
    customer = details.customer
    reach = " · ".join(
        filter(None, (customer.address, customer.phone, customer.email, customer.website))
    )
    who = c.needed(t("Customer's name"), "report.customer.name", customer.name)
    how = c.needed(t("Customer's address"), "report.customer.address", reach)
    rating = (
        f"{t.amount(product.rated_capacity_ah, 'Ah')}, {t.amount(product.nominal_voltage_v, 'V')}"
    )
    named = ", ".join(
        filter(None, (f"{product.manufacturer} {product.model}", product.designation))
    )
    dates = c.tested(findings.tests)
    clock = t("by the simulated clock") if findings.simulated and dates.text else ""
    place = details.place or details.laboratory.address
    rule = equipment.RULES[findings.campaign.campaign.campaign.decision_rule][0]
    flagged = t("Results within their uncertainty of a limit: {}.", len(summary.marginal(c)))
    rows = [
        (t("Product"), Cell(named, "title", f"{item.kind_of_product(c)}; {rating}")),
        (
            t("Standard"),
            Cell("\n".join(t(s.title) for s in findings.standards.values()) or "–", "title"),
        ),
        (t("Customer"), Cell(who.text, who.tone, reach or (how.text if customer.name else ""))),
        (
            t("Place of testing"),
            c.needed(t("Laboratory's address"), "report.laboratory.address", place),
        ),
        (
            t("Dates of testing"),
            Cell(dates.text or "–", dates.tone, dates.under or clock),
        ),
        (t("Date of issue"), Cell(c.day(c.issue.issued))),
        (t("Decision rule"), Cell(t(rule), under=flagged if summary.marginal(c) else "")),
    ]
    accepted = sum(bool(d.accepted_by) for each in findings.tests for d in each.outcome.deviations)
    repeated = sum(bool(each.history.earlier) for each in findings.tests)
    if accepted or repeated:
        counts = t("Accepted deviations: {}. Repeated tests: {}.", accepted, repeated)
        rows.append((t("Deviations"), Cell(counts)))
    if any(any(each.history.logs) for each in findings.tests):
        rows.append(
            (
                t("Outside results"),
                Cell(t("Some tests were recorded elsewhere. Their clauses say so.")),
            )
        )
    return Facts(rows + ([(t("Replaces"), Cell(details.replaces))] if details.replaces else []))


def _signature(c: Context) -> Signature:
    person = c.details.authorised_by
    name = c.needed(c.t("Authorised by"), "report.authorised_by", person and person.name)
    named = Cell(name.text, name.tone, person.title if person else "")
    return Signature(named, c.t("Authorised by"), c.t("Signature and date"))


def _warnings(c: Context) -> Iterator[Block]:
    if c.findings.simulated:
        yield Box(c.t(SIMULATED), "simulated")
    if c.missing:
        names = list(dict.fromkeys(c.missing.values()))
        more = [c.t("and {} more", len(names) - _MOST_MISSING)] if names[_MOST_MISSING:] else []
        listed = "; ".join(names[:_MOST_MISSING] + more)
        yield Box(c.t("DRAFT: items that the report needs are missing."), "missing", f"{listed}.")


def _conclusions(c: Context) -> Iterator[Block]:
    t = c.t
    for standard in c.findings.standards.values():
        found = standard.conclusion
        outstanding = [t(line) for line in found.outstanding]
        text = f"{t(found.statement)} {t('Outstanding:' if outstanding else 'Nothing is outstanding.')}"
        title = t("Conclusion to {}: {}", t(standard.title), c.verdict(found.verdict).text.upper())
        title = t("{} (simulated)", title) if c.findings.simulated else title
        yield Box(title, found.verdict, text, outstanding)
    if own := [s for s in c.sections if s.standard not in c.findings.standards]:
        lines = [
            f"{s.tests[0].label.heading}: {c.verdict(s.verdict).text}"
            for s in own
            if s.verdict != "pass"
        ]
        text = t("Passed: {} of {}.", len(own) - len(lines), len(own))
        yield Box(t(c.findings.title_of(own[0].standard)), "own", text, lines)


def _body(c: Context) -> Iterator[Block]:
    for number, (title, blocks) in enumerate(_chapters(c), 1):
        # Arabic numbers would be taken for those of the standard's clauses.
        numeral = "X" * (number // 10) + _UNITS[number % 10]
        alone = title == c.t("Test summary of 38.3.5")
        yield Heading(f"{numeral}.\u2002{title}", 1, f"section-{number}", new_page=alone)
        yield from blocks


def _chapters(c: Context) -> Iterator[tuple[str, Iterable[Block]]]:
    t, standards = c.t, c.findings.standards
    yield t("Summary of results"), summary.summary(c)
    yield t("Test item"), item.test_item(c)
    for name, standard in standards.items():
        if "packaging" in standard.conclusion.figures:
            yield t("Particulars of 6.7 and 6.8"), transport.packaging_and_parameters(c, name)
    for name in dict.fromkeys(section.standard for section in c.sections):
        # The summary says all there is to say of a clause that does not apply or has not begun.
        sections = [s for s in c.sections if s.standard == name and s.begun]
        blocks = (block for section in sections for block in clause_results(c, section))
        yield t("Results: {}", t(c.findings.title_of(name))), blocks
    yield t("Deviations"), summary.deviations(c)
    yield t("Instruments"), equipment.instruments(c)
    yield t("Uncertainty and decision rule"), equipment.uncertainty(c)
    if c.details.remarks:
        yield t("Remarks"), [Paragraph(c.details.remarks)]
    yield t("Evidence and software"), equipment.evidence(c)
    for name, standard in standards.items():
        if "manual_revision" in standard.conclusion.figures:
            yield t("Test summary of 38.3.5"), transport.test_summary(c, name)
    if c.missing:
        yield (
            t("Missing items"),
            [Facts([(what, Cell(key, "code")) for key, what in c.missing.items()])],
        )
