"""The report as one HTML file, which needs no network and runs no script."""

import json
from base64 import b64encode
from collections.abc import Iterator
from pathlib import Path

import jinja2

from pytest_iecbat.report.document.model import Document, Heading, Picture

_TYPES = {"svg": "image/svg+xml", "png": "image/png", "jpg": "image/jpeg"}


def html(document: Document) -> Iterator[bytes]:
    """The file, piece by piece."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"kind": lambda block: type(block).__name__, "address": _address}
    template = environment.from_string(Path(__file__).with_name("report.html").read_text("utf-8"))
    headings = [block for block in document.body if isinstance(block, Heading)]
    pieces = template.generate(
        d=document,
        headings=headings,
        anchors={heading.anchor for heading in headings},
        claims=json.dumps(document.claims),
    )
    return (piece.encode(errors="replace") for piece in pieces)


def _address(picture: Picture) -> str:
    return f"data:{_TYPES[picture.suffix]};base64,{b64encode(picture.data).decode()}"
