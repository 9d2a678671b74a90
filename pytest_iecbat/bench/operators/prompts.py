"""What the operator is asked, and what an answer must look like."""

import builtins
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pytest_iecbat.bench.outcome import Value
from pytest_iecbat.errors import IecbatError
from pytest_iecbat.evidence.attachments import Attachment

GO_AHEAD = "go-ahead"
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
    """

    name: str
    label: str
    type: str
    unit: str = ""
    min: float | None = None
    max: float | None = None
    about: About | None = field(default=None, compare=False)
    optional: bool = False
    shared: bool = field(default=False, compare=False)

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
    ):
        kind = type if isinstance(type, str) else type.__name__
        if kind not in _TYPES:
            raise ValueError(f"field '{name}': the type must be bool, float, int, str or \"file\"")
        self.__dict__.update(name=name, label=label, type=kind, unit=unit, min=min, max=max)
        self.__dict__.update(about=about, optional=optional, shared=shared)

    @classmethod
    def instrument(cls, name: str = "instrument", label: str = "Instrument") -> Self:
        return cls(name, f"{label} used, with its serial number", str, shared=True)

    @property
    def hint(self) -> str:
        """What to enter."""
        words = {"bool": "yes or no", "str": "text", "file": "a file", "int": "a whole number"}
        parts = [self.unit or words.get(self.type, "a number")]
        if self.min is not None and self.max is not None:
            parts.append(f"{self.min:g} to {self.max:g}")
        return ", ".join(parts + ["optional"] * self.optional)

    def body(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "about"}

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
class Prompt:
    """What is asked about one sample."""

    id: str
    """The same after a restart, so that an answer finds its prompt."""
    kind: str
    """load, unload, connect, measure, observe, do or go-ahead."""
    sample: str
    text: str
    fields: tuple[Field, ...] = ()
    where: dict[str, Any] = field(default_factory=dict)
    """The chamber and channel, or the instrument and port, that it speaks of."""

    @classmethod
    def parse(cls, body: Mapping[str, Any]) -> Self:
        fields = tuple(Field(**each) for each in body["fields"])
        return cls(body["id"], body["kind"], body["sample"], body["text"], fields, body["where"])

    def body(self) -> dict[str, Any]:
        return {**vars(self), "fields": [each.body() for each in self.fields]}

    def check(
        self, by: str, values: Mapping[str, object], photos: Sequence[Attachment] = ()
    ) -> "Answer":
        names = [each.name for each in self.fields]
        for name in values.keys() - set(names):
            raise AnswerError(f"{name}: not asked. The fields are: {', '.join(names) or 'none'}.")
        parsed = {each.name: each.parse(values.get(each.name)) for each in self.fields}
        files = [value for value in parsed.values() if isinstance(value, Attachment)]
        return Answer(signature(by), parsed, list(dict.fromkeys([*files, *photos])))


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
    def parse(cls, body: Mapping[str, Any], folder: Path) -> Self:
        """From `body()`, with the files that the journal in `folder` holds."""

        def found(value: Any) -> Any:
            return Attachment.stored(folder, **value) if isinstance(value, dict) else value

        values = {name: found(value) for name, value in body["values"].items()}
        return cls(body["by"], values, [found(each) for each in body["files"]])

    def body(self) -> dict[str, Any]:
        values = {k: v.body() if isinstance(v, Attachment) else v for k, v in self.values.items()}
        return {"by": self.by, "values": values, "files": [each.body() for each in self.files]}
