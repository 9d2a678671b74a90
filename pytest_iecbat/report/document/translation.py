"""Puts a report's wording, and the English of verdicts and steps, into the report's language.

A catalogue maps English to the language. `{}` in a key stands for any text, which is translated in
its turn. Text that the catalogue does not know stays as it is.
"""

import re
import tomllib
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path

from pytest_iecbat.errors import IecbatError

LANGUAGES = ("en", "ru")
_NUMBER = r"[-+±≥≤= ]*\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_SEAMS = (re.compile(r"(?<=[.\]])( )(?=[A-Z])"), re.compile(r"(; )"), re.compile(r"(, |: )"))
_LONGEST = 2000
_TELLING = 16
"""A key with more letters than this does not fit a text by chance."""


class Words:
    def __init__(self, language: str):
        if language not in LANGUAGES:
            raise IecbatError(f"no report in '{language}'. Use one of: {', '.join(LANGUAGES)}.")
        self.language = language
        catalogue = _catalogue(language)
        self._texts: dict[str, str] = catalogue.get("texts", {})
        self._units: dict[str, str] = catalogue.get("units", {})
        units = "|".join(map(re.escape, self._units))
        self._quantity = re.compile(rf"({_NUMBER}(?: ± [\d.]+)?)(?: ({units}))?")
        keys = sorted((k for k in self._texts if "{}" in k), key=lambda k: (k[0] == "{", -len(k)))
        self._patterns = [(key.split("{}"), self._texts[key]) for key in keys]
        self._translate: Callable[[str], str] = lru_cache(4096)(self._lookup)

    def __call__(self, text: str, *values: object) -> str:
        """`values` fill the places in `text`, and are not translated: a user's words go there."""
        if values:
            return self._texts.get(text, text).format(*values)
        return self._translate(text) if self._texts and len(text) < _LONGEST else text

    def number(self, text: str) -> str:
        """Digits with the language's decimal sign, and a true minus."""
        text = re.sub(r"(?<![e\d])-", "−", text)
        return text.replace(".", ",") if self._texts else text

    def unit(self, unit: str) -> str:
        return self._units.get(unit, unit)

    def amount(self, value: float, unit: str = "", digits: int = 6) -> str:
        return f"{self.number(f'{value:.{digits}g}')} {self.unit(unit)}".rstrip().replace(
            " ", "\u00a0"
        )

    def _lookup(self, text: str) -> str:
        if text in self._texts:
            return self._texts[text]
        # A bare number may be a clause's, so only one with a unit takes the decimal sign.
        if (found := self._quantity.fullmatch(text)) and found[2]:
            return f"{self.number(found[1])} {self.unit(found[2])}"
        if found := re.fullmatch(r"(.+\.)( \[[\w-]+\])", text):
            return self._translate(found[1]) + found[2]
        for seam in _SEAMS:
            if seam is not _SEAMS[0] and (filled := self._by_pattern(text)):
                return filled
            if len(parts := seam.split(text)) > 1:
                return "".join(p if i % 2 else self._translate(p) for i, p in enumerate(parts))
        if text.endswith("."):
            return f"{self._translate(text[:-1])}."
        return text

    def _by_pattern(self, text: str) -> str | None:
        for pieces, translation in self._patterns:
            if (places := _places(text, pieces)) is None:
                continue
            filled = [self._translate(place) for place in places]
            # A short key that opens with a place, such as "{} on {}", would fit any sentence.
            telling = pieces[0] or len("".join(pieces)) > _TELLING
            if telling or re.fullmatch(r"\S*\d\S*", places[0]) or filled[0] != places[0]:
                return translation.format(*filled)
        return None


def _places(text: str, pieces: list[str]) -> list[str] | None:
    """What stands between the pieces, if the text is made of them."""
    first, *middle, last = pieces
    if not (text.startswith(first) and text.endswith(last)):
        return None
    rest, places = text[len(first) : len(text) - len(last)], []
    for piece in middle:
        place, found, rest = rest.partition(piece)
        if not found:
            return None
        places.append(place)
    places.append(rest)
    # Only the last place, and only after opening words, may hold a list.
    listed = any("; " in place for place in (places[:-1] if first else places))
    return places if all(places) and not listed else None


@cache
def _catalogue(language: str) -> dict[str, dict[str, str]]:
    path = Path(__file__).with_name(f"{language}.toml")
    return {} if language == "en" else tomllib.loads(path.read_text("utf-8"))
