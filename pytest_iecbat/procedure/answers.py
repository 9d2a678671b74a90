"""What the operator is asked, and what an answer must look like."""

import builtins
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import model_validator

from pytest_iecbat.config.station import QUANTITIES
from pytest_iecbat.errors import IecbatError
from pytest_iecbat.evidence.attachments import Attachment
from pytest_iecbat.evidence.entries import FieldAsked, StoredAnswer
from pytest_iecbat.evidence.outcome import FileRef, StepResult, Value, Values
from pytest_iecbat.stored import NOT_STORED, from_stored, stored_as, to_stored

GO_AHEAD = "go-ahead"
INSTRUMENT = "instrument"
"""What a field `holds` in which the operator names an instrument."""
_TYPES = ("bool", "float", "int", "str", "file")
_WORDS = {"yes": True, "y": True, "true": True, "no": False, "n": False, "false": False}
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_MOST_CHARACTERS = 2000
About = Value | bytes | Callable[[], bytes]


class AnswerError(IecbatError):
    """An answer does not fit its prompt."""


@dataclass(frozen=True, init=False)
class Field:
    """One thing that the operator reports: yes or no, a number, text, or a "file".

    `min` and `max` bound what is plausible, and judge nothing. `about` is what a sound sample would
    give: it serves plans and the scripted operator, and no person is shown it. For a file it is the
    bytes, or a function that makes them. A field that is `optional` and left out gives None.
    One that is `shared`, such as a rig's setting, is asked once for all the samples of a prompt.
    `holds` names the quantity, such as "mass_g", where the unit leaves that open.
    """

    name: Annotated[str, stored_as("name")]
    label: Annotated[str, stored_as("label")]
    type: Annotated[str, stored_as("type")]
    unit: Annotated[str, stored_as("unit", absent="")] = ""
    min: Annotated[float | None, stored_as("min", absent=None)] = None
    max: Annotated[float | None, stored_as("max", absent=None)] = None
    about: Annotated[About | None, NOT_STORED] = field(default=None, compare=False)
    optional: Annotated[bool, stored_as("optional", absent=False)] = False
    shared: Annotated[bool, NOT_STORED] = field(default=False, compare=False)
    holds: Annotated[str, stored_as("holds", absent="")] = field(default="", compare=False)

    def __init__(
        self,
        name: str,
        label: str,
        type: builtins.type | str = bool,
        unit: str = "",
        min: float | None = None,
        max: float | None = None,
        about: About | None = None,
        *,
        optional: bool = False,
        shared: bool = False,
        holds: str = "",
    ):
        kind = type if isinstance(type, str) else type.__name__
        if kind not in _TYPES:
            raise ValueError(f"field '{name}': the type must be bool, float, int, str or \"file\"")
        self.__dict__.update(name=name, label=label, type=kind, unit=unit, min=min, max=max)
        self.__dict__.update(about=about, optional=optional, shared=shared, holds=holds)

    @classmethod
    def instrument(cls, name: str = "instrument", label: str = "Instrument") -> Self:
        return cls(
            name, f"{label} used, with its serial number", str, shared=True, holds=INSTRUMENT
        )

    @model_validator(mode="before")
    @classmethod
    def _from_format_1(cls, stored: Any) -> Any:
        """Journals from before `holds` mark an instrument's field only by these words."""
        if isinstance(stored, dict) and stored.get("label", "").endswith(
            " used, with its serial number"
        ):
            return {"holds": INSTRUMENT, **stored}
        return stored

    @property
    def quantity(self) -> str | None:
        """What a number in it measures, if that is one of the quantities of a station file."""
        if self.holds:
            return self.holds if self.holds in QUANTITIES.values() else None
        # "g" is also an acceleration, so with that unit the field's name or `holds` must say mass.
        return None if self.unit == "g" and "mass" not in self.name else QUANTITIES.get(self.unit)

    @property
    def hint(self) -> str:
        """What to enter."""
        words = {"bool": "yes or no", "str": "text", "file": "a file", "int": "a whole number"}
        parts = [self.unit or words.get(self.type, "a number")]
        if self.min is not None and self.max is not None:
            parts.append(f"{self.min:g} to {self.max:g}")
        return ", ".join(parts + ["optional"] * self.optional)

    @classmethod
    def of(cls, asked: FieldAsked) -> Self:
        figures = asked.unit, asked.min, asked.max
        return cls(
            asked.name,
            asked.label,
            asked.type,
            *figures,
            optional=asked.optional,
            shared=asked.shared,
        )

    @property
    def asked(self) -> FieldAsked:
        """As a prompt stores it."""
        figures = self.unit, self.min, self.max
        return FieldAsked(self.name, self.label, self.type, *figures, self.optional, self.shared)

    def typical(self) -> Value | Attachment | None:
        about = self.about() if callable(self.about) else self.about
        if about is None and not self.optional:
            usual: dict[str, Value | bytes] = {
                "bool": True,
                "str": "simulated",
                "file": b"simulated",
            }
            about = usual.get(self.type, self.min or 1)
        return self._as_file(about) if isinstance(about, bytes) else about

    def parse(self, given: object) -> Value | Attachment | None:
        text = "" if given is None else str(given).strip()
        if not text:
            if self.optional:
                return None
            raise AnswerError(f"{self.name}: '{self.label}' needs an answer.")
        if self.type == "file":
            return self._as_file(given)
        if isinstance(given, Attachment | bytes):
            raise AnswerError(f"{self.name}: takes no file.")
        text = _line(self.name, text)
        if self.type == "bool":
            if text.lower() not in _WORDS:
                raise AnswerError(f"{self.name}: answer yes or no, not '{text}'.")
            return _WORDS[text.lower()]
        return text if self.type == "str" else self._as_number(text)

    def _as_file(self, given: object) -> Attachment:
        if isinstance(given, bytes):
            given = Attachment.of(f"simulated-{self.name}.txt", given)
        if not isinstance(given, Attachment):
            raise AnswerError(f"{self.name}: attach a file.")
        if not given.read():
            raise AnswerError(f"{self.name}: {given.name} is empty.")
        return given

    def _as_number(self, text: str) -> float:
        if not (_NUMBER.fullmatch(text) and math.isfinite(number := float(text))):
            raise AnswerError(f"{self.name}: '{text}' is no number. Use a point, and no unit.")
        if self.type == "int" and not number.is_integer():
            raise AnswerError(f"{self.name}: give a whole number, not {text}.")
        unit = f" {self.unit}".rstrip()
        if self.min is not None and number < self.min:
            raise AnswerError(f"{self.name}: {text} is below {self.min:g}{unit}. Check it.")
        if self.max is not None and number > self.max:
            raise AnswerError(f"{self.name}: {text} is above {self.max:g}{unit}. Check it.")
        return int(number) if self.type == "int" else number


def signature(by: str) -> str:
    if not by.strip():
        raise AnswerError("give your name: the journal records who it was.")
    return _line("your name", by)


def _line(name: str, text: str) -> str:
    text = " ".join(text.split())
    if _UNPRINTABLE.search(text) or len(text) > _MOST_CHARACTERS:
        raise AnswerError(f"{name}: give plain text of up to {_MOST_CHARACTERS} characters.")
    return text


@dataclass(frozen=True)
class Answer:
    by: str
    values: dict[str, Any]
    """A file field's value is an `Attachment`, whose `read()` gives the bytes."""
    files: list[Attachment] = field(default_factory=list)
    """Those of the file fields, and any photos."""

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    @classmethod
    def of(cls, stored: StoredAnswer, find: Callable[[FileRef], Attachment]) -> Self:
        """From its stored form. `find` gives each file."""

        def found(value: Any) -> Any:
            return find(from_stored(FileRef, value)) if isinstance(value, dict) else value

        values = {name: found(value) for name, value in stored.values.items()}
        return cls(stored.by, values, [find(each) for each in stored.files])

    @classmethod
    def in_result(cls, result: StepResult, folder: Path) -> Self:
        """The answer that ended a step, with the files that the journal in `folder` holds."""
        stored = StoredAnswer(result.answered_by, result.answers, tuple(result.files))
        return cls.of(stored, partial(Attachment.stored, folder))

    @property
    def stored(self) -> StoredAnswer:
        values = {
            k: to_stored(v.ref) if isinstance(v, Attachment) else v for k, v in self.values.items()
        }
        return StoredAnswer(self.by, values, tuple(each.ref for each in self.files))

    def as_values(self) -> Values:
        """As the `values` of a step's result."""
        values: Values = to_stored(self.stored)
        return values
