"""Lets the operator answer prompts at the run's terminal while the run goes on."""

from collections.abc import Callable, Sequence
from pathlib import Path

from pytest_iecbat.errors import IecbatError
from pytest_iecbat.operators.dialogue import Talk, dialogue
from pytest_iecbat.operators.prompt_groups import PromptGroup, send
from pytest_iecbat.plugin.keyboard import Keyboard
from pytest_iecbat.procedure.answers import Answer


class TerminalPrompter:
    def __init__(self, folder: Path, keyboard: Keyboard, write: Callable[[str], None]):
        self._folder = folder
        self._keyboard = keyboard
        self._write = write
        self._talk: Talk[dict[str, Answer] | None] | None = None
        self._group: PromptGroup | None = None
        self._question = self._by = ""

    @property
    def talking(self) -> bool:
        return self._talk is not None

    def repeat_question(self) -> None:
        self._write(self._question)

    def tick(self, groups: Sequence[PromptGroup]) -> None:
        """Take what has been typed. `groups` are those that are open."""
        open_ids = {prompt.id for group in groups for prompt in group.prompts}
        if self._group and not all(prompt.id in open_ids for prompt in self._group.prompts):
            self._end("\nThis prompt was answered elsewhere, or waits no longer.\n")
        while (line := self._keyboard.line()) is not None:
            if self._talk:
                self._hear(line)
            elif groups:
                self._begin(groups, line.strip())
            if not self._talk:
                return

    def _begin(self, groups: Sequence[PromptGroup], typed: str) -> None:
        self._group = next(
            (group for group in groups if typed and group.id.startswith(typed)), groups[0]
        )
        self._talk = dialogue(self._group, self._by)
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
        self._talk = self._group = None
        self._write(text)
