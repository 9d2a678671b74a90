"""Gives each stored value an explicit name in the file, so that no Python name is part of a format.

A stored type is a dataclass whose every field is marked with `stored_as` or `NOT_STORED`:

    end_voltage_v: Annotated[float, stored_as("until_v")]

Rename the field freely. Never change the stored name or the `absent` value, because released
files hold them. A key that is added later needs a default, which old files then get.
"""

from functools import cache
from typing import Any, ClassVar, TypeVar

from pydantic import Field, TypeAdapter

T = TypeVar("T")
_NEVER = object()

NOT_STORED: Any = Field(exclude=True)


def stored_as(name: str, *, absent: object = _NEVER) -> Any:
    """The field's key in the file. While the field has the value `absent`, the key is left out."""
    if absent is _NEVER:
        return Field(alias=name)
    return Field(alias=name, exclude_if=lambda value: bool(value == absent))


class Body:
    """What an entry of the journal, or a message in its inbox, says."""

    KIND: ClassVar[str]
    """The stored name of this kind of entry."""

    @classmethod
    def variant(cls, stored: dict[str, Any]) -> "type[Body]":
        """The subclass that a stored entry belongs to, where one kind has several forms."""
        return cls


def to_stored(value: object) -> Any:
    """A stored type as plain dicts, ready for `json.dumps`."""
    return adapter_for(type(value)).dump_python(value, by_alias=True, warnings=False)


def from_stored(cls: type[T], stored: object) -> T:
    """The reverse. It ignores unknown keys, and raises `ValueError` if the rest does not fit."""
    found: T = adapter_for(cls).validate_python(stored)
    return found


def adapter_for(cls: type) -> TypeAdapter[Any]:
    """pydantic's reader and writer for a stored type, which is built once."""
    return _adapter(cls)


@cache
def _adapter(cls: type) -> TypeAdapter[Any]:
    return TypeAdapter(cls)
