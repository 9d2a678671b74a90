"""What a report is made of. All of it is plain text and tables, so no text can become markup."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Cell:
    text: str = ""
    tone: str = ""
    """A verdict, "missing", "marginal" or "quiet"."""
    under: str = ""
    """A second, smaller line."""
    link: str = ""
    """The anchor of a heading."""


Row = Sequence[Cell]


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 1
    anchor: str = ""
    new_page: bool = False


@dataclass(frozen=True)
class Paragraph:
    text: str
    lead: str = ""
    """Its first words, in bold."""
    quiet: bool = False


@dataclass(frozen=True)
class Items:
    title: str
    items: Sequence[str]
    numbered: bool = False


@dataclass(frozen=True)
class Facts:
    rows: Sequence[tuple[str, Cell]]


@dataclass(frozen=True)
class Table:
    head: Row
    rows: Sequence[Row]
    """A row of one cell spans the table: a remark on the row above, or a "title" over those below."""
    widths: Sequence[float]
    """Relative. Zero is as wide as a verdict needs."""


@dataclass(frozen=True)
class Box:
    """A conclusion or a warning."""

    title: str
    tone: str
    text: str = ""
    items: Sequence[str] = ()


@dataclass(frozen=True)
class Signature:
    name: Cell
    caption: str
    line: str


@dataclass(frozen=True)
class Picture:
    caption: str
    suffix: str
    """svg, png or jpg."""
    data: bytes


@dataclass(frozen=True)
class Pictures:
    """They are drawn one at a time, as they are written, which keeps memory bounded."""

    draw: Callable[[], Iterator[Picture]]
    fold: str = ""
    """The title under which the HTML folds them away. The PDF leaves such pictures out."""


Block = Heading | Paragraph | Items | Facts | Table | Box | Signature | Pictures


@dataclass(frozen=True)
class Document:
    language: str
    title: str
    number: Cell
    laboratory: Cell
    marks: Sequence[str]
    """Words for every page, such as SIMULATED and DRAFT."""
    footer: str
    words: dict[str, str]
    """Those of the page frame."""
    cover: Sequence[Block]
    body: Sequence[Block]
    missing: Sequence[str]
    claims: dict[str, object]
    """The verdicts as data, which a verifier of any later release can read back."""
