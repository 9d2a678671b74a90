"""Writes a report as a user does, and reads it back."""

import html
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pypdf import PdfReader

HOSTILE = '<img src=x onerror="document.title=1"></td>{{7*7}} #panic("x") $a$ *b* ]\\ @c'


def squeezed(text):
    """Without spaces, which differ with where a line breaks."""
    return re.sub(r"[\s\u200b\u00ad]", "", text)


@dataclass
class Report:
    output: str
    folder: Path

    @property
    def source(self):
        return (self.folder / "report.html").read_text("utf-8")

    @property
    def text(self):
        body = re.sub(r"<[^>]*>", " ", self.source.partition("<body>")[2])
        return " ".join(html.unescape(body).split())

    @cached_property
    def pages(self):
        return [
            squeezed(page.extract_text()) for page in PdfReader(self.folder / "report.pdf").pages
        ]

    def lacks(self, *texts):
        """Those that are not in both forms."""
        forms = squeezed(self.text), "".join(self.pages)
        return [text for text in texts if not all(squeezed(text) in form for form in forms)]


def report(lab, *options):
    ran = lab.iecbat("report", lab.evidence, "--no-allure", *options)
    assert ran.status == 0, ran.output
    return Report(ran.output, lab.evidence)
