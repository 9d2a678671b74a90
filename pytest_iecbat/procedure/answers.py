"""`Field` and `Answer`: what the operator is asked to report, and how the answer is checked."""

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
"""The value of `Field.holds` for a field in which the operator names an instrument."""
_TYPES = ("bool", "float", "int", "str", "file")
_YES_NO_WORDS = {"yes": True, "y": True, "true": True, "no": False, "n": False, "false": False}
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_MOST_CHARACTERS = 2000
About = Value | bytes | Callable[[], bytes]


class AnswerError(IecbatError):
    """An answer does not fit its prompt."""


@dataclass(frozen=True, init=False)
class Field:
    """One value that the operator reports in answer to a prompt.

    Args:
        name: The key of the value in the answer: `answer[name]`.
        label: The question or description that the operator sees.
        type: `bool` (yes or no), `float`, `int`, `str`, or the text "file" for an attachment.
        unit: The unit in which the operator enters a number, such as "mm".
        min: The lowest plausible number, in `unit`. A lower entry is refused, so that the operator
            checks it. This is not a limit for the verdict.
        max: The highest plausible number, in `unit`. It works like `min`.
        about: The value that a good sample would give. The dry run and the scripted operator use
            it, and no person sees it. For a file, give the bytes or a function that returns them.
        optional: True if the operator may leave the field empty. The value is then None.
        shared: True if the field is asked once for all the samples of a prompt, such as the setting
            of a rig.
        holds: The quantity that is measured, such as "mass_g". Give it where the unit is ambiguous:
            "g" can be a mass or an acceleration.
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
        """Return a shared text field that asks which instrument was used, with its serial number.

        `name` is the key in the answer. `label` is the kind of instrument, such as "Thermometer".
        Keep the default `name` if the instrument's accuracy should apply to the other fields.
        """
        return cls(
            name, f"{label} used, with its serial number", str, shared=True, holds=INSTRUMENT
        )

    @model_validator(mode="before")
    @classmethod
    def _from_format_1(cls, stored: Any) -> Any:
        """Set `holds` for an instrument's field in journal format 1, where only the label marks it."""
        if isinstance(stored, dict) and stored.get("label", "").endswith(
            " used, with its serial number"
        ):
            return {"holds": INSTRUMENT, **stored}
        return stored

    @property
    def quantity(self) -> str | None:
        """The quantity that the field measures, or None if station files have no such quantity."""
        if self.holds:
            return self.holds if self.holds in QUANTITIES.values() else None
        # "g" is also an acceleration, so with that unit the field's name or `holds` must say mass.
        return None if self.unit == "g" and "mass" not in self.name else QUANTITIES.get(self.unit)

    @property
    def hint(self) -> str:
        """A short text that tells the operator what to enter, such as "yes or no"."""
        words = {"bool": "yes or no", "str": "text", "file": "a file", "int": "a whole number"}
        parts = [self.unit or words.get(self.type, "a number")]
        if self.min is not None and self.max is not None:
            parts.append(f"{self.min:g} to {self.max:g}")
        return ", ".join(parts + ["optional"] * self.optional)

    @classmethod
    def of(cls, asked: FieldAsked) -> Self:
        """Rebuild a field from the form in which a prompt stores it."""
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
        """The field in the form in which a prompt stores it."""
        figures = self.unit, self.min, self.max
        return FieldAsked(self.name, self.label, self.type, *figures, self.optional, self.shared)

    def typical(self) -> Value | Attachment | None:
        """Return the value for a dry run or the scripted operator: `about`, or else a default."""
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
        """Convert the operator's entry to the field's type. Raises `AnswerError` if it does not fit."""
        text = "" if given is None else str(given).strip()
        if not text:
            if self.optional:
                return None
            raise AnswerError(f"{self.name}: '{self.label}' needs an answer.")
        if self.type == "file":
            return self._as_file(given)
        if isinstance(given, Attachment | bytes):
            raise AnswerError(f"{self.name}: takes no file.")
        text = _plain_line(self.name, text)
        if self.type == "bool":
            if text.lower() not in _YES_NO_WORDS:
                raise AnswerError(f"{self.name}: answer yes or no, not '{text}'.")
            return _YES_NO_WORDS[text.lower()]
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
    """Return the name `by` as the journal stores it. Raises `AnswerError` if it is empty or unfit."""
    if not by.strip():
        raise AnswerError("give your name: the journal records who it was.")
    return _plain_line("your name", by)


def _plain_line(name: str, text: str) -> str:
    """Return `text` as one line. Raises `AnswerError` if it is too long or not printable."""
    text = " ".join(text.split())
    if _UNPRINTABLE.search(text) or len(text) > _MOST_CHARACTERS:
        raise AnswerError(f"{name}: give plain text of up to {_MOST_CHARACTERS} characters.")
    return text


@dataclass(frozen=True)
class Answer:
    """The operator's answer to a prompt. `answer[name]` gives the value of the field `name`."""

    by: str
    """The name of the person who answered."""
    values: dict[str, Any]
    """The value of each field by its name. A number is in the unit of its field.

    An optional field that was left empty gives None. A file field gives an `Attachment`, whose
    `read()` returns the bytes.
    """
    files: list[Attachment] = field(default_factory=list)
    """The attachments of the file fields, and any photos that came with the answer."""

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def __bool__(self) -> bool:
        """`assert await operator.ask(...)` would otherwise pass when the operator says no."""
        for name, value in self.values.items():
            if value is False:
                raise TypeError(f"'{name}' was answered no. Test answer[{name!r}], not the answer.")
        return True

    @classmethod
    def of(cls, stored: StoredAnswer, find: Callable[[FileRef], Attachment]) -> Self:
        """Rebuild an answer from its stored form. `find` returns the attachment for a file reference."""

        def found(value: Any) -> Any:
            return find(from_stored(FileRef, value)) if isinstance(value, dict) else value

        values = {name: found(value) for name, value in stored.values.items()}
        return cls(stored.by, values, [find(each) for each in stored.files])

    @classmethod
    def in_result(cls, result: StepResult, folder: Path) -> Self:
        """Return the answer that ended a step. Its files come from the journal in `folder`."""
        stored = StoredAnswer(result.answered_by, result.answers, tuple(result.files))
        return cls.of(stored, partial(Attachment.stored, folder))

    @property
    def stored(self) -> StoredAnswer:
        """The answer in the form in which the journal stores it, with a reference for each file."""
        values = {
            k: to_stored(v.ref) if isinstance(v, Attachment) else v for k, v in self.values.items()
        }
        return StoredAnswer(self.by, values, tuple(each.ref for each in self.files))

    def as_values(self) -> Values:
        """Return the answer in the form of `StepResult.values`."""
        values: Values = to_stored(self.stored)
        return values
