"""The simulated laboratory's own check that no sample is driven unwatched, or handled while driven.

It sees only what an instrument would see: currents, and the requests that arrive. It knows nothing
of steps or verdicts.
"""

from collections import defaultdict

from pytest_iecbat.errors import IecbatError
from pytest_iecbat.units import show_duration


class SafetyViolation(IecbatError):
    """The run did something to a simulated sample that would be dangerous with a real one."""


class SafetyCheck:
    """Measures, for each sample that is driven, the time since its channel and its chamber were read.

    `longest_s` is the longest that either may go unread.
    """

    def __init__(self, longest_s: float, now_s: float):
        self.violations: list[str] = []
        self.host_is_down = False
        """While no run is alive, nobody can be blamed for not reading."""
        self._longest_s = longest_s
        self._excused_s: dict[str, float] = defaultdict(lambda: now_s)
        self._channel_read_s: dict[str, float] = defaultdict(lambda: now_s)
        self._air_read_s: dict[str | None, float] = defaultdict(lambda: now_s)

    def excuse(self, sample: str, now_s: float) -> None:
        """The sample needs no reading now: it is not driven, or the host is doing all that it can."""
        self._excused_s[sample] = now_s

    def channel_was_read(self, sample: str, now_s: float) -> None:
        self._channel_read_s[sample] = now_s

    def air_was_read(self, chamber: str, now_s: float) -> None:
        self._air_read_s[chamber] = now_s

    def unread_s(self, sample: str, now_s: float) -> float:
        """The time since the sample's channel was last read."""
        return now_s - self._channel_read_s[sample]

    def check_driven(self, sample: str, chamber: str | None, now_s: float) -> None:
        """Call it before each reading is noted, so that every stretch between two is checked."""
        excused_s = self._excused_s[sample]
        for what, read_s in (
            ("its channel", self._channel_read_s[sample]),
            ("its chamber", self._air_read_s[chamber]),
        ):
            unread_s = now_s - max(read_s, excused_s)
            if unread_s > self._longest_s and not self.host_is_down:
                self.violations.append(
                    f"sample {sample} was driven for {show_duration(unread_s)} while {what} was "
                    "not read"
                )
                self.excuse(sample, now_s)
                return

    def refuse(self, what: str) -> SafetyViolation:
        """Note a violation, and return the error to raise."""
        self.violations.append(what)
        return SafetyViolation(f"unsafe in the simulation: {what}")
