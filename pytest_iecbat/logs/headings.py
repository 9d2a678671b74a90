"""Takes a column's heading apart into its name and its unit."""

import re
import unicodedata
from typing import NamedTuple

from pytest_iecbat.config.logs import Role

Units = dict[str, tuple[float, float]]
"""The factor and offset that give seconds, amperes, volts, ampere hours or degrees Celsius."""

TIME: Units = {"s": (1, 0), "ms": (1e-3, 0), "min": (60, 0), "h": (3600, 0), "d": (86400, 0)}
_CHARGE: Units = {"Ah": (1, 0), "mAh": (1e-3, 0), "uAh": (1e-6, 0)}
TEMPERATURE: Units = {"C": (1, 0), "K": (1, -273.15), "F": (5 / 9, -160 / 9)}
UNITS: dict[Role, Units] = {
    "time": TIME,
    "step_time": TIME,
    "date": TIME,
    "current": {"A": (1, 0), "mA": (1e-3, 0), "uA": (1e-6, 0)},
    "voltage": {"V": (1, 0), "mV": (1e-3, 0)},
    "capacity": _CHARGE,
    "charge_capacity": _CHARGE,
    "discharge_capacity": _CHARGE,
    "ambient": TEMPERATURE,
    "surface": TEMPERATURE,
}
CLOCK = "h:mm:ss"
_SPELLINGS = {
    "s": r"s|secs?|seconds?|ssxxx",
    "ms": r"ms|msec|milliseconds?",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
    "d": r"d|days?",
    CLOCK: r"[a-z]+(:[a-z]+)+",
    "A": r"a|amps?|amperes?",
    "mA": r"ma|milliamp(ere)?s?",
    "uA": r"[uμ]a",
    "V": r"v|volts?",
    "mV": r"mv|millivolts?",
    "Ah": r"ahr?",
    "mAh": r"mahr?",
    "uAh": r"[uμ]ah",
    # The degree sign rarely survives a change of code page.
    "C": r"([^a-z\d]{0,3}|deg(rees?)?|o)c|celsius",
    "K": r"k|kelvin",
    "F": r"(°|deg(rees?)?)?f|fahrenheit",
    "1": r"1",
}
_SUFFIXES = tuple(
    re.compile(pattern)
    for pattern in (r"(.+?)[(\[{]([^(\[{]*)[)\]}]", r"(.+)[/#,](.+)", r"(.+)[_ ](\D+)")
)


class Heading(NamedTuple):
    text: str
    name: str
    unit: str
    """Empty if it names none."""


def unit_of(text: str) -> str:
    """The usual spelling of a unit, or nothing if it is none that is known."""
    plain = re.sub(r"[\s.·*_\-()\[\]]", "", unicodedata.normalize("NFKC", text).casefold())
    return next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, plain)), "")


def parse(text: str) -> Heading:
    text = text.strip()
    name, unit = unicodedata.normalize("NFKC", text[:200]), ""
    for suffix in _SUFFIXES:
        if (found := suffix.fullmatch(name)) and (unit := unit_of(found[2])):
            name = found[1]
            break
    # BioLogic's |I| and <I> are other quantities than I.
    name = re.sub(r"[^\w|<>]|_", "", name.casefold())
    return Heading(text, name, "" if unit == "1" else unit)
