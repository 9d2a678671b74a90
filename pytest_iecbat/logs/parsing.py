"""Numbers, durations and dates as they are written in a table. Each parser raises `ValueError`."""

import calendar
import math
import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache

_NOTHING = {"", "-", "--", "nan", "n/a", "na", "#n/a", "null", "none"}
_SPACING = str.maketrans({"−": "-", "\xa0": "", "\u202f": "", "\u2009": "", "'": "", "’": ""})
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} ]\d{{3}})+([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_FRACTION = re.compile(r"[-+]?[\d., ]*([.,])\d+([eE][-+]?\d+)?")
_DURATION = re.compile(r"(?:(\d+)(?:\s*d(?:ays?)?,?\s*|[.\- ]))?(\d+):(\d+):(\d+(?:[.,]\d*)?)")
_FOUR_PARTS = re.compile(r"(\d+):(\d+):(\d+):(\d+(?:[.,]\d*)?)")
_MOMENT = re.compile(
    r"(.{6,30}?)[\sT,_]+(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([AP]M)?"
    r"\s*(?:Z|UTC|([-+]\d\d):?(\d\d))?",
    re.IGNORECASE,
)
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_UNIX_DAY = date(1970, 1, 1).toordinal()


def is_blank(cell: str) -> bool:
    return cell.strip().lower() in _NOTHING


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Point or comma. None if every comma, as in 1,234, may as well set off thousands."""
    sure, unsure = {".": 0, ",": 0}, set()
    for cell in cells:
        if found := _FRACTION.fullmatch(text := cell.translate(_SPACING).strip()):
            if _GROUPED["," if found[1] == "." else "."].fullmatch(text):
                unsure.add(found[1])
            else:
                sure[found[1]] += 1
    if any(sure.values()):
        return max(sure, key=sure.__getitem__)
    return None if "," in unsure else "."


def number(cell: str, mark: str = ".") -> float:
    """NaN for a cell that is empty, or says so."""
    if is_blank(cell):
        return math.nan
    text, other = cell.translate(_SPACING).strip(), "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(text):
        text = text.replace(other, "").replace(" ", "")
    if other in text or "_" in text or not math.isfinite(value := float(text.replace(mark, "."))):
        raise ValueError(cell)
    return value


def duration_s(cell: str) -> float:
    """From h:mm:ss with any number of hours, with days before it, or with milliseconds after."""
    text = cell.strip().strip('="')
    if found := _DURATION.fullmatch(text):
        days, hours, minutes, seconds = found.groups("0")
    elif not (found := _FOUR_PARTS.fullmatch(text)):
        raise ValueError(cell)
    elif len(found[4]) == 3 and found[4].isdigit():
        days, hours, minutes, seconds = "0", found[1], found[2], f"{found[3]}.{found[4]}"
    else:
        days, hours, minutes, seconds = found.groups()
    whole_min = (int(days) * 24 + int(hours)) * 60 + int(minutes)
    return whole_min * 60 + float(seconds.replace(",", "."))


def moments_s(cell: str) -> tuple[float, float]:
    """Unix time if the day comes first, and if the month does. NaN where that cannot be.

    A time with no zone is taken as UTC.
    """
    if not (found := _MOMENT.fullmatch(cell.strip())):
        raise ValueError(cell)
    day, hours, minutes, seconds, half, zone_h, zone_min = found.groups("")
    hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
    clock_s = hour * 3600 + int(minutes) * 60 + float(seconds.replace(",", ".") or 0)
    if zone_h:
        clock_s -= int(zone_h) * 3600 + int(zone_h[0] + zone_min) * 60
    day_first_s, month_first_s = _midnights_s(day)
    return day_first_s + clock_s, month_first_s + clock_s


@lru_cache(64)
def _midnights_s(text: str) -> tuple[float, float]:
    first, second, third = re.findall(r"\d+|[^\W\d]+", text)
    if first.isalpha():
        first, second = second, first
    named = second.isalpha()
    middle = _MONTHS.index(second[:3].lower()) + 1 if named else int(second)
    if len(first) == 4:
        return (_midnight_s(int(first), middle, int(third)),) * 2
    year = int(third) + 2000 * (len(third) <= 2)
    day_first_s = _midnight_s(year, middle, int(first))
    if named or "." in text:
        return day_first_s, day_first_s
    return day_first_s, _midnight_s(year, int(first), middle)


def _midnight_s(year: int, month: int, day: int) -> float:
    if not (1970 <= year < 2200 and 1 <= month <= 12):
        return math.nan
    if not 1 <= day <= calendar.monthrange(year, month)[1]:
        return math.nan
    return (date(year, month, day).toordinal() - _UNIX_DAY) * 86400.0
