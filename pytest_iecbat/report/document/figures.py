"""A clause's pictures: its samples' curves side by side, single samples' records, and photographs."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from html import escape, unescape

from pytest_iecbat.evidence.attachments import read_attachment
from pytest_iecbat.report import plots
from pytest_iecbat.report.chart import Panel, chart
from pytest_iecbat.report.document.context import Context, Section
from pytest_iecbat.report.document.model import Picture, Pictures
from pytest_iecbat.report.document.pdf import is_drawable
from pytest_iecbat.report.findings import Finding

_IN_ONE_CHART = 5
_MOST_MISSES = 2
"""In the PDF, of each clause. The HTML has every sample's record."""
_MOST_PHOTOS, _MOST_PHOTO_BYTES = 4, 4_000_000
_SUFFIXES = {b"\x89PN": "png", b"\xff\xd8\xff": "jpg"}
_COMPARED = ("Discharge curves", "Capacity by cycle")


def pictures(c: Context, section: Section) -> Iterator[Pictures]:
    drawn = [each for each in section.tests if _has_record(each)]
    misses = [each for v in ("fail", "invalid") for each in drawn if each.outcome.verdict == v]

    def printed() -> Iterator[Picture]:
        yield from _comparisons(c, drawn)
        for finding in misses[:_MOST_MISSES] or drawn[:1]:
            yield from _record(c, finding, leave_out=_COMPARED)
        yield from _photographs(c, section)

    yield Pictures(printed)
    for finding in drawn:
        title = c.t("Plots of sample {}" if finding is drawn[0] else "{}", finding.label.sample)
        yield Pictures(partial(_record, c, finding), title)


def _has_record(finding: Finding) -> bool:
    steps = finding.history.steps
    read = any(step.result and step.result.summary.count > 2 for step in steps)
    return read or bool(finding.outcome.plots)


def _record(c: Context, finding: Finding, leave_out: Sequence[str] = ()) -> Iterator[Picture]:
    for name, svg in plots.plots(c.journal, finding, c.findings.simulated):
        if name not in leave_out:
            yield _picture(c, f"{name}: {plots.about(finding)}, sample {finding.label.sample}", svg)


def _comparisons(c: Context, tests: Sequence[Finding]) -> Iterator[Picture]:
    """Each judged discharge, or the capacity by cycle, with a few samples to a chart."""
    curves: dict[str, list[tuple[str, Panel]]] = {}
    for finding in tests:
        for name, panel in _compared(c, finding):
            curves.setdefault(name, []).append((finding.label.sample, panel))
    for name, found in curves.items():
        height = 170 if len(found) <= _IN_ONE_CHART else 105
        for start in range(0, len(found), _IN_ONE_CHART):
            some = found[start : start + _IN_ONE_CHART]
            series = [replace(panel.series[-1], label=sample) for sample, panel in some]
            title = f"{name}: {plots.about(tests[0])}"
            marked = title + (" (simulated)" if c.findings.simulated else "")
            svg = chart(marked, [replace(some[0][1], series=series, height=height)])
            yield _picture(c, title, svg, keep=[sample for sample, _ in some])


def _compared(c: Context, finding: Finding) -> Iterator[tuple[str, Panel]]:
    outcome = finding.outcome
    if outcome.verdict == "pass" and not any(each.judged for each in outcome.measurements):
        return
    if by_cycle := plots.by_cycle(finding):
        yield "Capacity by cycle", by_cycle[0]
        return
    steps = finding.history.steps
    judged = [each for each in finding.outcome.measurements if each.judged and each.unit == "Ah"]
    for each in judged:
        # Of several attempts the best is judged, and that need not be the last.
        own = [s for s in steps[: each.step] if s.result and s.result.capacity_ah == each.value]
        for panel in plots.discharge_curves(c.journal, own[-1:]):
            yield "Discharge curves" + (f", {each.name}" if len(judged) > 1 else ""), panel


def _picture(c: Context, caption: str, svg: str, keep: Sequence[str] = ()) -> Picture:
    def translated(found: re.Match[str]) -> str:
        text = re.sub("[\x00-\x1f\ufffe\uffff]", "\ufffd", unescape(found[2]))
        if text not in keep:
            text = c.t.number(text) if re.fullmatch(r"[-\d.]+", text) else c.t(text)
        return f">{found[1]}{escape(text)}{found[3]}<"

    # Typst leaves dx out when it aligns text, which would push a legend off the chart.
    svg = svg.replace('<tspan dx="12"', "\u2003<tspan")
    return Picture(
        c.t(caption), "svg", re.sub(r">( ?)([^<]+?)(\u2003?)<", translated, svg).encode()
    )


def _photographs(c: Context, section: Section) -> Iterator[Picture]:
    files = {
        file.sha256: (file.name, finding.label.sample)
        for finding in section.tests
        for step in finding.history.steps
        if step.result
        for file in step.result.files
        if file.name.lower().endswith((".png", ".jpg", ".jpeg"))
    }
    for sha256, (name, sample) in list(files.items())[:_MOST_PHOTOS]:
        data = read_attachment(c.journal, sha256)
        suffix = _SUFFIXES.get(data[:3])
        if suffix and len(data) <= _MOST_PHOTO_BYTES and is_drawable(data):
            yield Picture(c.t("{}, sample {}", name, sample), suffix, data)
