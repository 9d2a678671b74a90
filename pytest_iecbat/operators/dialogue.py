"""Asks for a prompt's answers line by line, as a generator of questions.

The caller shows the questions and reads the keyboard, so a run's terminal need not block.
"""

from collections.abc import Callable, Generator
from functools import partial
from pathlib import Path
from typing import TypeVar

from pytest_iecbat.evidence.attachments import MOST_BYTES, Attachment
from pytest_iecbat.operators.prompt_groups import PromptGroup
from pytest_iecbat.procedure.answers import GO_AHEAD, Answer, AnswerError, Field, signature

T = TypeVar("T")
Talk = Generator[str, str, T]
"""A generator that yields each question, and is sent the line that the person typed."""
LEAVE = "/q"
"""The person types this to end the dialogue and leave the prompt open."""
_CONFIRMATION = Field("answer", "Yes or no")


class _LeftOpen(Exception):
    """The person typed `LEAVE`."""

    pass


def dialogue(group: PromptGroup, last_by: str = "") -> Talk[dict[str, Answer] | None]:
    """Ask for the person's name, each field of `group`, any photos and a final confirmation.

    Returns the checked answers by prompt id, or None if the person leaves the prompt open.
    `last_by` is offered as the default name.
    """
    heading = "\n".join([*group.lines(), f"Type {LEAVE} to leave it open.\n"])
    own: dict[str, dict[str, object]] = {sample: {} for sample in group.samples}
    photos: list[Attachment] = []
    try:
        question = f"Your name (Enter for {last_by})" if last_by else "Your name"
        by = yield from _ask(question, lambda line: signature(line or last_by), heading)
        for field in group.fields:
            for sample, value in (yield from _ask_field(group, field)).items():
                own[sample][field.name] = value
        while photo := (yield from _ask("Path of a photo (Enter for none)", _photo)):
            photos.append(photo)
        question = "Give the go-ahead" if group.kind == GO_AHEAD else "Record this as done"
        if (yield from _ask(f"{question}, as {by}? (yes or no)", _CONFIRMATION.parse)):
            return group.check(by, {}, own, photos)
    except _LeftOpen:
        pass
    return None


def read_file(typed: str) -> Attachment:
    """Read the file at a typed path. Raise `AnswerError` if the file is unreadable or too large.

    The path may be in quotes, as a terminal writes it when a file is dropped on the window.
    """
    try:
        with Path(typed.strip().strip("'\"")).expanduser().open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except (OSError, ValueError, RuntimeError) as error:
        raise AnswerError(
            f"{typed}: cannot be read: {getattr(error, 'strerror', error)}."
        ) from None
    if len(data) > MOST_BYTES:
        raise AnswerError(f"{typed}: is larger than {MOST_BYTES / 1e6:g} MB.")
    return Attachment.of(file.name, data)


def _ask_field(group: PromptGroup, field: Field) -> Talk[dict[str, object]]:
    """Ask for one field, and return its value for each sample."""
    label, parse = f"{field.label} ({field.hint})", partial(_parse, field)
    samples, before = group.samples, f"{label}\n"
    if field.shared or len(samples) == 1:
        return dict.fromkeys(samples, (yield from _ask(label, parse)))
    if group.one_for_all(field):
        question = f"{label}, for all {len(samples)} (Enter to go one by one)"
        value = yield from _ask(question, lambda line: parse(line) if line else None)
        if value is not None:
            return dict.fromkeys(samples, value)
        before = ""
    values = {}
    for sample in samples:
        values[sample], before = (yield from _ask(f"  {sample}", parse, before)), ""
    return values


def _ask(question: str, parse: Callable[[str], T], before: str = "") -> Talk[T]:
    """Repeat `question` until `parse` accepts the line. `before` is shown before the first try."""
    while (line := (yield f"{before}{question}: ").strip()) != LEAVE:
        try:
            return parse(line)
        except AnswerError as error:
            before = f"  {error}\n"
    raise _LeftOpen


def _parse(field: Field, line: str) -> object:
    return field.parse(read_file(line) if line and field.type == "file" else line)


def _photo(line: str) -> Attachment | None:
    return read_file(line) if line else None
