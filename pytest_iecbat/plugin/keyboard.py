"""Reads lines typed at the run's terminal, without blocking and without changing the terminal's mode.

pytest has already captured standard input, so the terminal is opened by name.
"""

import os
import sys
from contextlib import suppress

if sys.platform == "win32":
    import msvcrt

    class Keyboard:
        """Reads the operator's typing from the terminal, one line at a time."""

        usable = True

        def __init__(self) -> None:
            self._typed = ""

        def line(self) -> str | None:
            """Return the next complete line that was typed, or None if there is none yet."""
            while msvcrt.kbhit():
                key = msvcrt.getwch()
                if key in "\0\xe0" and msvcrt.kbhit():
                    msvcrt.getwch()
                elif key == "\r":
                    _echo("\r\n")
                    line, self._typed = self._typed, ""
                    return line
                elif key == "\b" and self._typed:
                    _echo("\b \b")
                    self._typed = self._typed[:-1]
                elif key.isprintable():
                    _echo(key)
                    self._typed += key
            return None

        def close(self) -> None:
            pass

    def _echo(text: str) -> None:
        for character in text:
            msvcrt.putwch(character)

else:

    class Keyboard:
        """Reads the operator's typing from the terminal, one line at a time."""

        def __init__(self) -> None:
            self._terminal: int | None = None
            with suppress(OSError):
                self._terminal = os.open("/dev/tty", os.O_RDONLY | os.O_NONBLOCK)

        @property
        def usable(self) -> bool:
            """Whether the run has a terminal and is in its foreground.

            A background process that reads the terminal is suspended, which would halt the bench.
            """
            try:
                return self._terminal is not None and os.tcgetpgrp(self._terminal) == os.getpgrp()
            except OSError:
                return False

        def line(self) -> str | None:
            """Return the next complete line that was typed, or None if there is none yet."""
            if self._terminal is not None and self.usable:
                with suppress(OSError):
                    if typed := os.read(self._terminal, 4096):
                        return typed.decode(errors="replace").rstrip("\r\n")
            return None

        def close(self) -> None:
            if self._terminal is not None:
                os.close(self._terminal)
                self._terminal = None
