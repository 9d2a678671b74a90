"""The designation of 5.1, such as ICR19/66 or 2ICP20/34/70."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Self

from pytest_iecbat.config.product import Product

LATER_LETTERS = ("Fp", "Mp", "F", "X")
_SIZE = r"t[1-9]|[1-9]\d*"
_FORM = re.compile(
    rf"(?P<series>[1-9]\d*)?(?P<negative>[IL])(?P<positive>{'|'.join(LATER_LETTERS)}|[CNMVT])"
    rf"(?P<shape>[RP]) ?(?P<sizes>(?:{_SIZE})(?:/(?:{_SIZE})){{1,2}})(?:-(?P<parallel>[2-9]|[1-9]\d+))?",
    re.ASCII,
)


@dataclass(frozen=True)
class Designation:
    series: int | None
    """None for a cell."""
    negative: str
    positive: str
    shape: str
    sizes: tuple[str, ...]
    parallel: int = 1

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _FORM.fullmatch(text.strip())
        if not match:
            raise ValueError(f"'{text}' is not of the form ICR19/66 or 2ICP20/34/70-2")
        sizes = tuple(match["sizes"].split("/"))
        if len(sizes) != (2 if match["shape"] == "R" else 3):
            raise ValueError(f"'{text}' needs two sizes after R, or three after P")
        if match["parallel"] and not match["series"]:
            raise ValueError(
                f"'{text}' has cells in parallel, so it must start with those in series"
            )
        series = int(match["series"]) if match["series"] else None
        letters = match["negative"], match["positive"], match["shape"]
        return cls(series, *letters, sizes, int(match["parallel"] or 1))

    @classmethod
    def of(cls, product: Product, positive: str) -> Self:
        """The one that the declaration gives. Only the maker knows the positive electrode."""
        return cls(
            None if product.kind == "cell" else product.cells_in_series,
            "I" if product.chemistry == "lithium-ion" else "L",
            positive,
            "P" if product.shape == "prismatic" else "R",
            tuple(size_code(size) for size in product.dimensions_mm.by_name().values()),
            product.cells_in_parallel,
        )

    def __str__(self) -> str:
        letters = f"{self.series or ''}{self.negative}{self.positive}{self.shape}"
        return letters + "/".join(self.sizes) + (f"-{self.parallel}" if self.parallel > 1 else "")


def size_code(size_mm: float) -> str:
    """Rounded up to millimetres, or below 1 mm to tenths."""
    tenths = math.ceil(Decimal(str(size_mm)) * 10)
    return f"t{tenths}" if tenths < 10 else str(math.ceil(size_mm))
