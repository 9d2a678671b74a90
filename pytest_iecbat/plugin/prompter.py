"""Lets the operator answer prompts at the run's terminal while the run goes on."""

from collections.abc import Callable, Sequence
from pathlib import Path

from pytest_iecbat.errors import IecbatError
from pytest_iecbat.operators.dialogue import Talk, dialogue
from pytest_iecbat.operators.prompt_groups import Call, send
from pytest_iecbat.plugin.keyboard import Keyboard
from pytest_iecbat.procedure.answers import Answer


class Attendant:
    def __init__(self, folder: Path, keyboard: Keyboard, write: Callable[[str], None]):
        self._folder = folder
        self._keyboard = keyboard
        self._write = write
        self._talk: Talk[dict[str, Answer] | None] | None = None
        self._call: Call | None = None
        self._question = self._by = ""

    @property
    def talking(self) -> bool:
        return self._talk is not None

    def repeat_question(self) -> None:
        self._write(self._question)

    def tick(self, calls: Sequence[Call]) -> None:
        """Take what has been typed. `calls` are those that are open."""
        open_ids = {asking.id for call in calls for asking in call.askings}
        if self._call and not all(asking.id in open_ids for asking in self._call.askings):
            self._end("\nThis prompt was answered elsewhere, or waits no longer.\n")
        while (line := self._keyboard.line()) is not None:
            if self._talk:
                self._hear(line)
            elif calls:
                self._begin(calls, line.strip())
            if not self._talk:
                return

    def _begin(self, calls: Sequence[Call], typed: str) -> None:
        self._call = next((call for call in calls if typed and call.id.startswith(typed)), calls[0])
        self._talk = dialogue(self._call, self._by)
        # What was typed before the question was shown is no answer to it.
        while self._keyboard.line() is not None:
            pass
        self._say(next(self._talk))

    def _hear(self, line: str) -> None:
        assert self._talk
        try:
            try:
                self._say(self._talk.send(line))
            except StopIteration as end:
                if end.value:
                    send(self._folder, end.value)
                    self._by = next(iter(end.value.values())).by
                self._end("" if end.value else "Left open.\n")
        except IecbatError as error:
            self._end(f"Not recorded: {error}\n")

    def _say(self, text: str) -> None:
        self._question = text.rpartition("\n")[2]
        self._write(text)

    def _end(self, text: str) -> None:
        self._talk = self._call = None
        self._write(text)
