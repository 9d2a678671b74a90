"""Lets the operator answer prompts at the run's terminal while the run goes on."""

from collections.abc import Callable, Sequence
from pathlib import Path

from pytest_iecbat.errors import IecbatError
from pytest_iecbat.operators.dialogue import Talk, dialogue
from pytest_iecbat.operators.prompt_groups import PromptGroup, send
from pytest_iecbat.plugin.keyboard import Keyboard
from pytest_iecbat.procedure.answers import Answer


class TerminalPrompter:
    """Leads the operator through the questions of one prompt group at a time, without blocking.

    Answers go to the inbox of the evidence `folder`. `write` shows text on the terminal.
    """

    def __init__(self, folder: Path, keyboard: Keyboard, write: Callable[[str], None]):
        self._folder = folder
        self._keyboard = keyboard
        self._write = write
        self._dialogue: Talk[dict[str, Answer] | None] | None = None
        self._group: PromptGroup | None = None
        self._question = self._by = ""

    @property
    def talking(self) -> bool:
        """Whether the operator is in the middle of answering a prompt group."""
        return self._dialogue is not None

    def repeat_question(self) -> None:
        self._write(self._question)

    def tick(self, groups: Sequence[PromptGroup]) -> None:
        """Handle the lines typed since the last call. `groups` are the open prompt groups."""
        open_ids = {prompt.id for group in groups for prompt in group.prompts}
        if self._group and not all(prompt.id in open_ids for prompt in self._group.prompts):
            self._end("\nThis prompt was answered elsewhere, or waits no longer.\n")
        while (line := self._keyboard.line()) is not None:
            if self._dialogue:
                self._handle_line(line)
            elif groups:
                self._begin(groups, line.strip())
            if not self._dialogue:
                return

    def _begin(self, groups: Sequence[PromptGroup], typed: str) -> None:
        self._group = next(
            (group for group in groups if typed and group.id.startswith(typed)), groups[0]
        )
        self._dialogue = dialogue(self._group, self._by)
        # Discard anything typed before the question was shown, because it cannot be the answer.
        while self._keyboard.line() is not None:
            pass
        self._say(next(self._dialogue))

    def _handle_line(self, line: str) -> None:
        assert self._dialogue
        try:
            try:
                self._say(self._dialogue.send(line))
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
        self._dialogue = self._group = None
        self._write(text)
