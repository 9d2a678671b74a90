"""The report as PDF/A. Typst reads the document as data, so no text of it is ever evaluated."""

import json
import re
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from datetime import UTC, date, datetime
from functools import cache
from pathlib import Path
from typing import Any

import typst

from pytest_iecbat.errors import EvidenceError
from pytest_iecbat.report.document.model import Block, Document, Pictures

_TEMPLATE = Path(__file__).with_name("report.typ")
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\uf8ff\ufeff\ufffe\uffff]")
_LONG_WORD = re.compile(r"(\S{24})(?=\S{8})")


def pdf(document: Document, issued: date) -> tuple[bytes, bool]:
    """The file, and whether Typst's own fonts sufficed, which makes it the same on any machine."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data = {
            **vars(document),
            "number": vars(document.number),
            "laboratory": vars(document.laboratory),
        }
        for part in ("cover", "body"):
            data[part] = list(_blocks(getattr(document, part), folder, part))
        (folder / "document.json").write_text(json.dumps(_printable(data)), "utf-8")
        (main := folder / "report.typ").write_bytes(_TEMPLATE.read_bytes())
        when = datetime(issued.year, issued.month, issued.day, tzinfo=UTC)
        # PDF/A refuses a character that no font has, which is how one finds out.
        for system, standards in ((False, ["a-2b"]), (True, ["a-2b"]), (True, [])):
            try:
                compiler = typst.Compiler(main, folder, _fonts(system))
                made = compiler.compile(format="pdf", pdf_standards=standards, timestamp=when)  # type: ignore[arg-type]
            except typst.TypstError as error:
                problem = error
            else:
                assert isinstance(made, bytes)
                return made, not system
    raise EvidenceError(f"the PDF could not be made: {problem.message}.")


def is_drawable(image: bytes) -> bool:
    """Whether a PNG or JPEG file is sound. A damaged one must not cost the whole report."""
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "image").write_bytes(image)
        (main := Path(name) / "main.typ").write_text('#image("image")')
        try:
            typst.Compiler(main, Path(name), _fonts(False)).compile(format="pdf")
        except typst.TypstError:
            return False
    return True


@cache
def _fonts(system: bool) -> typst.Fonts:
    return typst.Fonts(include_system_fonts=system)


def _blocks(blocks: Iterable[Block], folder: Path, part: str) -> Iterator[dict[str, Any]]:
    for number, block in enumerate(blocks):
        if not isinstance(block, Pictures):
            yield {"kind": type(block).__name__, **asdict(block)}
        elif not block.fold:
            for count, picture in enumerate(block.draw()):
                name, data = f"{part}-{number}-{count}.{picture.suffix}", picture.data
                if picture.suffix == "svg":
                    data = re.sub(
                        rb'font-family="[^"]*" font-size="12"',
                        b'font-family="Libertinus Serif" font-size="14"',
                        data,
                        count=1,
                    )
                (folder / name).write_bytes(data)
                yield {"kind": "Picture", "file": name, "caption": picture.caption}


def _printable(value: Any) -> Any:
    """With no control characters, and with places to break a word that is wider than a column."""
    if isinstance(value, str):
        return _LONG_WORD.sub("\\1\u200b", _UNPRINTABLE.sub("\ufffd", value.replace("\r\n", "\n")))
    if isinstance(value, dict):
        whole = value.get("tone") == "code"
        return (
            value
            if whole and value["text"].isalnum()
            else {k: _printable(v) for k, v in value.items()}
        )
    return [_printable(each) for each in value] if isinstance(value, list | tuple) else value
