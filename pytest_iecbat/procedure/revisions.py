"""Works out what a corrected clause or an edited campaign file means for a recorded attempt."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from pytest_iecbat.clock import VirtualClock
from pytest_iecbat.evidence.outcome import Outcome
from pytest_iecbat.procedure.case import Case
from pytest_iecbat.procedure.clause import Correction
from pytest_iecbat.procedure.execution import Execution, describe_changes, procedure_of
from pytest_iecbat.procedure.history import History
from pytest_iecbat.procedure.verdict import execute


@dataclass(frozen=True)
class Superseded:
    """An attempt that was made under an earlier revision of its clause."""

    revision: int
    recorded: Outcome
    """The outcome under the attempt's own revision."""
    lacks: tuple[Correction, ...]
    """The corrections that were made after the attempt began."""
    rules: tuple[Correction, ...]
    """The corrections in `lacks` that have been applied to the attempt's readings."""
    now: Outcome
    """The outcome that the readings give under `rules`."""

    @property
    def notice(self) -> str:
        """Text to show beside the recorded verdict. Empty if no verdict or step would differ."""
        if self.now.verdict != self.recorded.verdict:
            now = f"{self.now.verdict}. {self.now.reason}".rstrip(". ")
            return f"{self._since} The verdict is {self.recorded.verdict}, and would now be {now}."
        return self._steps_note and f"{self._since}{self._steps_note}"

    @property
    def corrected(self) -> Outcome:
        """The outcome for a report, which follows the corrected rules and says so."""
        note = self._since
        if self.rules:
            note += (
                " This report follows the corrected rule. "
                f"Under the earlier rule the verdict was {self.recorded.verdict}."
            )
        return replace(self.now, notes=(*self.now.notes, note + self._steps_note))

    @property
    def _since(self) -> str:
        texts = " ".join(each.text for each in self.lacks)
        return f"Tested under revision {self.revision} of the procedure. Corrected since: {texts}"

    @property
    def _steps_note(self) -> str:
        if any(each.changes_steps for each in self.lacks):
            return " Only a new attempt can take the corrected steps."
        return ""


def superseded(
    case: Case,
    history: History,
    outcome: Outcome,
    applies: Callable[[Correction], bool] = lambda _: True,
) -> Superseded | None:
    """Judge an attempt again under the corrections that it lacks.

    `outcome` is the outcome under the attempt's own revision. `applies` selects the corrections to
    judge by. Returns None if the attempt has every correction, is pending, or no longer matches the
    test's code.
    """
    procedure = procedure_of(case, history)
    lacks = tuple(c for c in case.clause.corrections if c.name not in procedure.corrections)
    if not lacks or outcome.mismatch or outcome.verdict == "pending":
        return None
    rules, now = tuple(c for c in lacks if not c.changes_steps and applies(c)), outcome
    if rules:
        execution = Execution(case, history)
        names = (*procedure.corrections, *(each.name for each in rules))
        execution.procedure, execution.judges_anew = replace(procedure, corrections=names), True
        now, _ = VirtualClock().run(execute(execution))
        if now.mismatch or now.verdict == "pending":
            now = Outcome("pending", "The corrected rule needs steps that were not taken.")
    return Superseded(procedure.revision, outcome, lacks, rules, now)


def changed_by_edit(before: Case, after: Case, history: History) -> str | None:
    """Return how an edit of the campaign file contradicts a test's recorded steps, or None.

    `before` and `after` are the test's case before and after the edit. Both cases execute the same
    code, so a prompt can differ only because a figure in its text has changed. Unlike replay, this
    function therefore compares the wording too.
    """
    executions = Execution(before, history), Execution(after, history)
    then, now = (VirtualClock().run(execute(execution))[0] for execution in executions)
    if now.mismatch and not then.mismatch:
        return now.mismatch
    for recorded, old, new in zip(
        history.steps, executions[0].asked, executions[1].asked, strict=False
    ):
        if changes := describe_changes(old.request(), new.request()):
            return f"step {recorded.key.step} was recorded as '{recorded.title}' ({changes})"
    return None
