"""Where UN 38.3 today differs from IEC 62281:2004. No figure here was read in the Manual itself."""

import math

from pytest_iecbat.config.product import Product
from pytest_iecbat.standards.transport.tables import Crush, Edition, HalfSine, Sweep
from pytest_iecbat.units import Band

LARGE_CELL_G = 500.0
LARGE_BATTERY_G = 12_000.0

# 38.3.3: samples in each state
CYCLES = 25
RECHARGEABLE_CELLS = 5
PRIMARY_CELLS = 10
BATTERIES = {"small": 4, "large": 2}
IMPACT_CELLS = 5
FORCED_CELLS = 10

# 38.3.3 (f) and (g)
ASSEMBLY_WH = 6200.0
ASSEMBLY_LITHIUM_G = 500.0
ASSEMBLY_TESTS = ("T-3", "T-4", "T-5")

_TRANSPORT = ("NM", "NL", "NV", "NC", "NE", "NR", "NF")
CRITERIA = {
    "T-1": _TRANSPORT,
    "T-2": _TRANSPORT,
    "T-3": _TRANSPORT,
    "T-4": _TRANSPORT,
    "T-5": ("NT", "NE", "NR", "NF"),
    "T-6": ("NT", "NE", "NF"),
    "T-7": ("NE", "NF"),
    "T-8": ("NE", "NF"),
}

TO_CONFIRM = (
    "That the revision in force keeps each figure: the sources describe revisions 5 to 7.",
    "Mass loss at exactly 1 g: 0.2 % is used, the stricter band.",
    "T-6: that the second five rechargeable cells have 25 cycles and are half charged.",
    "T-6: that rupture is no criterion. The sources disagree.",
    "T-7 and T-8: the numbers of samples are those of revision 5, with 25 cycles for 50.",
    "T-7: that a single-cell battery takes it only if it has overcharge protection.",
    "That a large primary battery needs 2 and 2 samples.",
    "38.3.3 (f): that an assembly takes T-3, T-4, T-5 and T-7. One sample is used for the first "
    "three and another for T-7, both fully charged.",
    "38.3.3 (g): that a larger assembly needs no test once its protection is shown.",
    "The tolerances of instruments, and the wording of what the operator observes, are those of "
    "IEC 62281:2004.",
)


def is_cell(product: Product) -> bool:
    """A single-cell battery is tested as a cell."""
    return product.cells_in_series * product.cells_in_parallel == 1


def is_large(product: Product) -> bool:
    return product.mass_g > (LARGE_CELL_G if is_cell(product) else LARGE_BATTERY_G)


def most_mass_loss_percent(mass_g: float) -> float:
    return 0.5 if mass_g < 1 else 0.2 if mass_g <= 75 else 0.1


def sweep(product: Product) -> Sweep:
    return Sweep(high_gn=2.0) if is_large(product) and not is_cell(product) else Sweep()


def shock(product: Product) -> HalfSine:
    """A battery's peak falls with its mass. It is rounded up to 0.1 gn."""
    peak_gn, duration_ms, gn2_kg = (
        (50.0, 11.0, 30_000) if is_large(product) else (150.0, 6.0, 100_850)
    )
    if not is_cell(product):
        peak_gn = min(peak_gn, math.ceil(10 * math.sqrt(gn2_kg / (product.mass_g / 1000))) / 10)
    return HalfSine(peak_gn, duration_ms)


EDITION = Edition(
    criteria=CRITERIA,
    explosion="disassembly",
    explosion_means="solid matter was thrown out, through a wire screen 25 cm away",
    most_mass_loss_percent=most_mass_loss_percent,
    is_cell=is_cell,
    is_large=is_large,
    hot=Band.around(72, 2),
    sweep=sweep,
    shock=shock,
    short_case=Band.around(57, 4),
    short_soaks=True,
    bar="a bar of type 316 steel, at least 6 cm long and no shorter than the cell",
    bar_tolerance_mm=0.1,
    dropped_kg=(0.1, 0.1),
    crush=Crush(
        below_diameter_mm=18.0,
        speed_cm_s=1.5,
        force_kn=13.0,
        force_tolerance_kn=0.78,
        voltage_drop_mv=100.0,
        deformation_percent=50.0,
    ),
)
