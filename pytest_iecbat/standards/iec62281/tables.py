"""The figures of IEC 62281:2004 that UN 38.3 no longer shares, each with its clause."""

from pytest_iecbat.config.product import Product
from pytest_iecbat.standards.transport.tables import (
    BAR_MM,
    DROPPED_KG,
    RIG_EXCESS,
    TOLERANCES,
    Edition,
    HalfSine,
    Sweep,
    lithium_content_g,
)
from pytest_iecbat.units import Band

# 3.12 and 3.13; the first is also the threshold of 5.2
LARGE_BATTERY_G = 500.0
LARGE_CELL_G = 12.0

# Table 1: samples in each state
CYCLES = 50
CELLS = 10
BATTERIES = 4
IMPACT_CELLS = 5

# Table 3
_TRANSPORT = ("NM", "NL", "NV", "NC", "NR", "NE", "NF")
CRITERIA = {
    "T-1": _TRANSPORT,
    "T-2": _TRANSPORT,
    "T-3": _TRANSPORT,
    "T-4": _TRANSPORT,
    "T-5": ("NT", "NR", "NE", "NF"),
    "T-6": ("NT", "NE", "NF"),
    "T-7": ("NE", "NF"),
    "T-8": ("NE", "NF"),
    "P-1": ("NS", "ND", "NM", "NL", "NV", "NC", "NT", "NR", "NE", "NF"),
}


def is_cell(product: Product) -> bool:
    return product.kind == "cell"


def is_large(product: Product) -> bool:
    return lithium_content_g(product) > (LARGE_CELL_G if is_cell(product) else LARGE_BATTERY_G)


def most_mass_loss_percent(mass_g: float) -> float:
    """Table 2"""
    return 0.5 if mass_g <= 1 else 0.2 if mass_g <= 5 else 0.1


def shock(product: Product) -> HalfSine:
    """Table 5"""
    return HalfSine(50.0, 11.0) if is_large(product) else HalfSine(150.0, 6.0)


EDITION = Edition(
    criteria=CRITERIA,
    explosion="explosion",
    explosion_means="solid matter went through the wire screen, 25 cm away",
    most_mass_loss_percent=most_mass_loss_percent,
    is_cell=is_cell,
    is_large=is_large,
    hot=Band.around(75, 2),
    sweep=lambda _: Sweep(),
    shock=shock,
    short_case=Band.around(55, 2),
    bar_tolerance_mm=TOLERANCES.dimension * BAR_MM,
    dropped_kg=(0.0, RIG_EXCESS * DROPPED_KG),
)
