"""Shows the progress of a live run: a panel and prompts on a terminal, and plain lines elsewhere."""

import io
import os
import shutil
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pytest
from rich.console import Console
from rich.text import Text

from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.operators.notices import Notice, Notices
from pytest_iecbat.operators.status import Status, StatusReader
from pytest_iecbat.plugin import pytest_internals
from pytest_iecbat.plugin.keyboard import Keyboard
from pytest_iecbat.plugin.prompter import TerminalPrompter
from pytest_iecbat.report.status_text import COLOURS, bar, sample_table, show_local
from pytest_iecbat.units import show_duration

_HEARTBEAT_S = 600.0
_REDRAW_S = 0.5
_ERASE_DOWN = "\r\x1b[J"
_NOTICE_COLOURS = {
    "prompt": "yellow",
    "answer": "light",
    "waiting": "cyan",
    "warning": "yellow",
    "off": "green",
}
_SHOWN_STATES = ("operator", "running", "waiting", "idle")
"""The states of the samples that the panel shows. If room is short, earlier states come first."""


class Progress:
    """The progress display of a run, which follows the journal in the evidence `folder`.

    `counts` holds the number of ended tests by verdict, and the caller keeps it up to date. `total`
    is the number of tests in the run.

    The cursor rests on a blank line above the panel, so that typed text does not spoil the panel.
    """

    def __init__(
        self, reporter: pytest.TerminalReporter, folder: Path, counts: Counter[str], total: int
    ):
        self._counts = counts
        self._reporter = reporter
        self._folder = folder
        self._journal = Journal(folder)
        self._board = StatusReader(self._journal)
        self._notices = Notices(self._journal)
        self._total = total
        self._keyboard = Keyboard() if reporter.isatty() and not os.environ.get("CI") else None
        self._prompter = self._keyboard and TerminalPrompter(
            self._folder, self._keyboard, self._write
        )
        self._held: list[tuple[str, str]] = []
        self._status: Status | None = None
        self._shown = False
        self._last_read_s = self._last_heartbeat_s = time.monotonic()

    @property
    def live(self) -> bool:
        """Whether the panel can be drawn. If not, only plain lines are written."""
        plain = os.environ.get("TERM") == "dumb" or self._reporter.config.get_verbosity() != 0
        return bool(self._keyboard and self._keyboard.usable and not plain)

    def line(self, text: str, colour: str, *, urgent: bool = False) -> None:
        """Write a line. While someone answers a prompt, a line that is not `urgent` is held back."""
        talking = self._prompter and self._prompter.talking
        if talking and not urgent:
            self._held.append((text, colour))
            return
        self.clear()
        with suppress(OSError):
            self._reporter.ensure_newline()
            start = "\n" if talking or pytest_internals.is_in_mid_line(self._reporter) else ""
            self._reporter.write(f"{start}{text}", **{colour: True})
            self._reporter.write("\n", flush=True)
        if talking and self._prompter:
            self._prompter.repeat_question()

    def _notice(self, notice: Notice) -> None:
        self.line(
            f"{notice.event:<8} {notice.text}",
            _NOTICE_COLOURS.get(notice.event, "red"),
            urgent=notice.event not in _NOTICE_COLOURS,
        )
        if notice.event == "prompt" and not self.live:
            here = "press Enter here, or " if self._keyboard and self._keyboard.usable else ""
            self.line(f"{'':<8} To answer, {here}run: iecbat answer {self._folder}", "light")
        if notice.event in ("prompt", "trip", "danger") and self.live:
            self._write("\a", erase=False)

    def tick(self) -> None:
        """Show new notices, handle what was typed, and redraw the panel if that is due."""
        for notice in self._notices.read():
            self._notice(notice)
        if not self._prompter:
            self._heartbeat()
            return
        due = time.monotonic() - self._last_read_s > _REDRAW_S
        if due or not self._status:
            self._status, self._last_read_s = self._board.read(alive=True), time.monotonic()
        talked = self._prompter.talking
        self._prompter.tick(self._status.prompts)
        if self._prompter.talking:
            return
        if talked:
            self._status = self._board.read(alive=True)
        self._write_held_lines()
        if not self.live:
            self._heartbeat()
        elif due or not self._shown:
            self._draw(self._status)

    def clear(self) -> None:
        """Erase the panel, so that other output can be written."""
        if self._shown:
            self._write("")

    def close(self) -> None:
        self._write("\n" if self._prompter and self._prompter.talking else "")
        self._prompter = None
        self._write_held_lines()
        for notice in self._notices.read():
            self._notice(notice)
        self._journal.close()
        if self._keyboard:
            self._keyboard.close()

    def _write_held_lines(self) -> None:
        held, self._held = self._held, []
        for text, colour in held:
            self.line(text, colour)

    def _write(self, text: str, erase: bool = True) -> None:
        """Write raw text. Errors are ignored, because a lost terminal must not end a run of months."""
        if erase and self._shown:
            text, self._shown = _ERASE_DOWN + text, False
        with suppress(OSError):
            self._reporter.write_raw(text, flush=True)

    def _heartbeat(self) -> None:
        if time.monotonic() - self._last_heartbeat_s > _HEARTBEAT_S:
            self._last_heartbeat_s = time.monotonic()
            status = self._board.read(alive=True)
            waiting = f"; prompts waiting: {len(status.prompts)}" if status.prompts else ""
            self.line(f"{'progress':<8} {self._headline(status).plain}{waiting}", "light")

    def _headline(self, status: Status) -> Text:
        text = Text(f"{self._counts.total()} of {self._total} tests ended")
        for verdict, count in self._counts.items():
            text.append(", ").append(f"{count} {verdict}".replace("_", " "), COLOURS.get(verdict))
        text.append(f"; bench time {show_duration(status.now_s - status.start_s)}")
        if status.expected_end_s:
            text.append(f"; ends {show_local(status.expected_end_s)}")
        return text

    def _draw(self, status: Status) -> None:
        columns, rows = shutil.get_terminal_size()
        page = io.StringIO()
        colours = "standard" if self._reporter.hasmarkup else None
        console = Console(
            file=page,
            width=columns - 1,
            force_terminal=True,
            color_system=colours,  # type: ignore[arg-type]
            legacy_windows=False,
        )

        def say(text: Text) -> None:
            console.print(text, no_wrap=True, overflow="ellipsis")

        prompts = [group for group in status.prompts if not group.gathering][:3]
        active = [sample for sample in status.samples if sample.state in _SHOWN_STATES]
        room = max(rows - 9 - len(prompts), 1)
        if len(active) > room:
            active.sort(key=lambda sample: _SHOWN_STATES.index(sample.state))
        if active:
            console.print(sample_table(active[:room], console.width))
        if len(active) > room:
            say(Text(f"and {len(active) - room} more: iecbat status shows all", "dim"))
        share = sum(sample.progress for sample in status.samples) / max(len(status.samples), 1)
        say(Text.assemble(bar(share, 20 if columns >= 110 else 0), "  ", self._headline(status)))
        for group in prompts:
            who = (
                ", ".join(group.samples)
                if len(group.samples) < 4
                else f"{len(group.samples)} samples"
            )
            say(Text(f"[{group.id}] {group.kind}, {who}: {group.text}", "yellow"))
        if prompts:
            say(Text("Press Enter to answer the first, or type another's id.", "bold yellow"))
        lines = page.getvalue().splitlines()[: max(rows - 2, 1)]
        body = "".join(f"\n{line}\x1b[K" for line in lines)
        text = f"\r\x1b[K{body}\x1b[J\x1b[{len(lines)}A\r"
        encoding = pytest_internals.encoding_of(self._reporter)
        self._write(text.encode(encoding, "replace").decode(encoding), erase=False)
        self._shown = True
