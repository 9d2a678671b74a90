"""Reads a TOML file into a model, with errors that give file, key and remedy."""

import codecs
import difflib
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from pytest_iecbat.errors import ConfigError

BUNDLED = Path(__file__).parent.parent / "bundled"
MOST_BYTES = 5_000_000
MOST_DEPTH = 32
"""Of tables and lists inside each other."""
_LOST = "\ufffd"

Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(gt=0, strict=True)]
NonNegative = Annotated[float, Field(ge=0, strict=True)]
Fraction = Annotated[float, Field(ge=0, le=1, strict=True)]
Count = Annotated[int, Field(ge=1, strict=True)]
Name = Annotated[str, Field(min_length=1, max_length=120, pattern=r"^[^\x00-\x1f\x7f-\x9f]*$")]


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for a misspelt name."""
    names = list(known)
    close = [name for name in names if name.startswith(f"{word}_")]
    folded = {name.lower(): name for name in names}
    close += [folded[name] for name in difflib.get_close_matches(word.lower(), folded, n=1)]
    if close:
        return f"Did you mean '{close[0]}'?"
    return f"Use one of: {', '.join(names)}." if names else "Remove it."


class Model(BaseModel):
    """A table of a file: frozen, and with no unknown key."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        str_strip_whitespace=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and cls.model_config.get("extra") == "forbid":
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key '{key}'. {suggest(key, cls.model_fields)}")
        return data


M = TypeVar("M", bound=BaseModel)


def read_text(path: Path) -> str:
    """The file's text, in any Unicode form, or in a code page that touches only its comments."""
    try:
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    if len(raw) > MOST_BYTES:
        raise ConfigError(f"{path}: is larger than {MOST_BYTES / 1e6:g} MB. Is it the right file?")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("utf-8-sig", "replace")
        if not _only_comments_are_lost(text):
            lost = [(n, line) for n, line in enumerate(text.split("\n"), 1) if _LOST in line]
            number = min(lost, key=lambda each: _LOST not in each[1].partition("#")[0])[0]
            raise ConfigError(
                f"{path}: line {number} is not UTF-8, and a code page cannot be told for certain. "
                "Save the file as UTF-8."
            ) from None
    if "\0" in text:
        raise ConfigError(f"{path}: is binary, or UTF-16 with no mark. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _only_comments_are_lost(text: str) -> bool:
    try:
        return _LOST not in str(tomllib.loads(text))
    except (ValueError, RecursionError):
        return False


def parse_toml(text: str, source: str) -> dict[str, Any]:
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise _too_deep(source) from None
    except ValueError as error:
        raise ConfigError(
            f"{source}: not valid TOML: {error}. Put text in straight quotes, write numbers with "
            "a decimal point and no unit, and give each key once."
        ) from None
    level: list[Any] = [data]
    for _ in range(MOST_DEPTH):
        inside = (each.values() if isinstance(each, dict) else each for each in level)
        level = [each for values in inside for each in values if isinstance(each, dict | list)]
    if level:
        raise _too_deep(source)
    return data


def _too_deep(source: str) -> ConfigError:
    return ConfigError(f"{source}: nests tables or lists more than {MOST_DEPTH} deep. Flatten it.")


def validate(model: type[M], data: Any, source: str, under: str = "") -> M:
    """`data` as a `model`. `under` is the key that it stands under in the file `source`."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        lines = [_explain(problem, source, under) for problem in error.errors()]
        raise ConfigError("\n".join(dict.fromkeys(lines))) from None


def _explain(problem: ErrorDetails, source: str, under: str) -> str:
    key = under + "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in problem["loc"])
    if problem["type"] == "missing":
        text = "is missing. Add it."
    elif problem["type"] == "value_error":
        text = problem["msg"].removeprefix("Value error, ")
    else:
        text = f"{problem['msg'].removeprefix('Input ')}, not {problem['input']!r}. Correct it."
    return ": ".join(part for part in (source, key.lstrip("."), text) if part)
