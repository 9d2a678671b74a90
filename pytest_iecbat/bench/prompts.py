"""What the operator is asked, and what an answer must look like."""

import builtins
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from pytest_iecbat.bench.outcome import Value
from pytest_iecbat.errors import IecbatError

_WORDS = {"yes": True, "y": True, "true": True, "no": False, "n": False, "false": False}


class AnswerError(IecbatError):
    """An answer does not fit its prompt."""


@dataclass(frozen=True, init=False)
class Field:
    """One thing that the operator reports: yes or no, a number, or text.

    `min` and `max` bound what is plausible, and judge nothing. `about` is what a sound sample would
    give: it serves plans and the scripted operator, and no person is shown it.
    """

    name: str
    label: str
    type: str
    unit: str = ""
    min: float | None = None
    max: float | None = None
    about: Value | None = field(default=None, compare=False)

    def __init__(
        self,
        name: str,
        label: str,
        type: builtins.type | str = bool,
        unit: str = "",
        min: float | None = None,
        max: float | None = None,
        about: Value | None = None,
    ):
        kind = type if isinstance(type, str) else type.__name__
        if kind not in ("bool", "float", "int", "str"):
            raise ValueError(f"field '{name}': the type must be bool, float, int or str")
        self.__dict__.update(
            name=name, label=label, type=kind, unit=unit, min=min, max=max, about=about
        )

    @classmethod
    def instrument(cls, name: str = "instrument", label: str = "Instrument") -> Self:
        return cls(name, f"{label} used, with its serial number", str)

    def typical(self) -> Value:
        if self.about is not None:
            return self.about
        usual: dict[str, Value] = {"bool": True, "str": "simulated"}
        return usual.get(self.type, self.min or 1)

    def parse(self, given: object) -> Value:
        text = str(given).strip()
        if given is None or not text:
            raise AnswerError(f"{self.name}: '{self.label}' needs an answer.")
        if self.type == "str":
            return text
        if self.type == "bool":
            if text.lower() not in _WORDS:
                raise AnswerError(f"{self.name}: answer yes or no, not '{text}'.")
            return _WORDS[text.lower()]
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise AnswerError(f"{self.name}: '{text}' is no number. Use a point, and no unit.")
        if self.type == "int" and not number.is_integer():
            raise AnswerError(f"{self.name}: give a whole number, not {text}.")
        if self.min is not None and number < self.min:
            raise AnswerError(f"{self.name}: {text} is below {self.min:g} {self.unit}. Check it.")
        if self.max is not None and number > self.max:
            raise AnswerError(f"{self.name}: {text} is above {self.max:g} {self.unit}. Check it.")
        return int(number) if self.type == "int" else number


@dataclass(frozen=True)
class Prompt:
    id: str
    """The same after a restart, so that an answer finds its prompt."""
    kind: str
    """load, unload, connect, measure, observe, do or go-ahead."""
    sample: str
    text: str
    fields: tuple[Field, ...] = ()
    where: dict[str, Any] = field(default_factory=dict)
    """The chamber and channel, or the instrument and port, that it speaks of."""

    def check(self, by: str, values: Mapping[str, object]) -> "Answer":
        if not by.strip():
            raise AnswerError("an answer needs the name of the person who gives it.")
        names = [each.name for each in self.fields]
        for name in values.keys() - set(names):
            raise AnswerError(f"{name}: not asked. The fields are: {', '.join(names) or 'none'}.")
        return Answer(by.strip(), {f.name: f.parse(values.get(f.name)) for f in self.fields})


@dataclass(frozen=True)
class Answer:
    by: str
    values: dict[str, Any]
    files: list[dict[str, str]] = field(default_factory=list)
    """The name and sha256 of each attachment."""

    def __getitem__(self, name: str) -> Any:
        return self.values[name]
