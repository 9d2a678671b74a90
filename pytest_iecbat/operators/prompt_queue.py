"""Puts prompts to the operator and takes the answers. A prompt holds up no other test.

Each sample's prompt is journaled, and can be answered, as soon as its test reaches the prompt. Only
calling the operator waits for the other samples of the clause, and never for longer than
`GATHER_S`.
"""

import asyncio
import hashlib
from collections import Counter, defaultdict, deque
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from pytest_iecbat.errors import Pending, Withdrawn
from pytest_iecbat.evidence import inbox
from pytest_iecbat.evidence.attachments import Attachment, plain_name
from pytest_iecbat.evidence.entries import (
    AnswersSent,
    OperatorCalled,
    PromptAnswered,
    PromptPut,
    PromptsWithdrawn,
    StoredAnswer,
)
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.evidence.outcome import FileRef
from pytest_iecbat.evidence.recorder import Recorder
from pytest_iecbat.operators.prompts import HANDLING, MOVES, Prompt, PromptHistory
from pytest_iecbat.procedure.answers import GO_AHEAD, Answer, AnswerError
from pytest_iecbat.procedure.dry_run import PlannedTest
from pytest_iecbat.procedure.steps.base import Step
from pytest_iecbat.tasks import start_supervised
from pytest_iecbat.units import minutes

GATHER_S = minutes(10)
_SETTLE_S = 0.3
"""A short wait in real time, so that samples which started together join the same prompt group."""


@dataclass(frozen=True)
class SimulatedOperator:
    """Moves and inspects the samples of a simulation."""

    act: Callable[[Prompt], Answer]
    """Does to the simulated samples what a prompt says, and returns the answer."""
    answers: bool = True
    """If false, a person answers, and `act` only makes the simulated samples follow the prompt."""
    delay_s: float = 0.0
    """How long the simulated operator takes to respond, on the bench's clock."""


@dataclass
class _Gathering:
    """Collects the prompts of one topic until the operator is called to them."""

    members: list[Prompt] = field(default_factory=list)
    awaited: set[str] = field(default_factory=set)
    """The tests that have yet to reach this prompt."""
    complete: asyncio.Event = field(default_factory=asyncio.Event)

    def no_longer_await(self, test: str) -> None:
        self.awaited.discard(test)
        if not self.awaited:
            self.complete.set()


class PromptQueue:
    """The run's side of prompting: journals each prompt, and makes its test wait for the answer.

    `planned_tests` show which samples will reach the same prompt. `until_safe` returns once a
    person may touch the sample and the channel of a prompt. `simulated` is the operator of a
    simulated station.
    """

    def __init__(
        self,
        recorder: Recorder,
        journal: Journal,
        planned_tests: Iterable[PlannedTest],
        until_safe: Callable[[Prompt], Awaitable[None]],
        simulated: SimulatedOperator | None = None,
    ):
        self._recorder = recorder
        self._clock = recorder.clock
        self._until_safe = until_safe
        self._simulated = simulated
        self._script = simulated if simulated and simulated.answers else None
        self._unattended = self._clock.virtual or self._script is not None
        """True if no person can answer while this run lasts."""
        self._folder = journal.folder
        self._history = PromptHistory(journal)
        self._history.drop_connect_prompts()
        self._stored = {entry.body.sha256 for entry in journal.read(FileRef)}
        self._answered: dict[str, deque[Prompt]] = defaultdict(deque)
        """By `Prompt.meaning`: the answered prompts that no test of this run has used, oldest first."""
        for prompt in self._history.all.values():
            if prompt.answer and prompt.kind not in (*HANDLING, GO_AHEAD):
                self._answered[prompt.meaning].append(prompt)
        self._ahead = {
            planned_test.case.id: _attended_steps(planned_test) for planned_test in planned_tests
        }
        self._asked: Counter[tuple[str, str]] = Counter()
        self._gatherings: dict[str, _Gathering] = {}
        self._waiters: dict[str, asyncio.Event] = {}
        """By prompt id: the event that wakes the test which is waiting for that prompt."""
        self._withdrawn: dict[str, str] = {}
        for message in inbox.waiting(self._folder):
            if message.kind == AnswersSent.KIND:
                self.take(message)
                recorder.writer.commit(recorder.state())
                message.path.unlink(missing_ok=True)

    async def ask(self, wanted: Prompt, step: Step | None = None) -> Answer:
        """Put the prompt `wanted`, and wait for its answer. An unused earlier answer is returned
        instead.

        If `step` is given, the operator is called once for all the samples of the clause that are
        due to take that step.

        Raises `Pending` if nobody can answer in this run, and `Withdrawn` after `withdraw`.
        """
        self._asked[wanted.key.test, wanted.text] += 1
        earlier = self._answered[wanted.meaning]
        if not earlier:
            await self._until_safe(wanted)
        if not earlier:
            await self._wait(prompt := self._put(wanted), step)
            if why := self._withdrawn.pop(prompt.id, None):
                raise Withdrawn(why)
            if not (prompt.answer or self._script):
                raise Pending(f"Waiting for the operator: {wanted.text}")
            if self._script and not prompt.answer:
                self._accept(prompt, self._script.act(wanted))
        answer = earlier.popleft().answer
        assert answer
        await self._recorder.durable(now=bool(answer.files))
        if self._simulated and not self._script and wanted.where:
            with suppress(Pending):
                self._simulated.act(wanted)
        return Answer.of(answer, partial(Attachment.stored, self._folder))

    def withdraw(self, sample: str, why: str) -> None:
        """Take back the sample's prompts that a test waits for. Each `ask` raises `Withdrawn(why)`."""
        waiting = (each for each in self._history.waiting() if each.id in self._waiters)
        if prompts := [each for each in waiting if each.sample == sample]:
            self._history.drop(prompts)
            self._recorder.write(PromptsWithdrawn(tuple(each.id for each in prompts), why))
        for prompt in prompts:
            self._withdrawn[prompt.id] = why
            self._waiters[prompt.id].set()

    def ended(self, test: str) -> None:
        """Note that `test` will put no more prompts in this run, so that no prompt group waits
        for it.
        """
        self._ahead.pop(test, None)
        for gathering in self._gatherings.values():
            gathering.no_longer_await(test)

    def take(self, message: inbox.Message) -> None:
        """Journal the answers in a message from the inbox."""
        waiting = {prompt.id: prompt for prompt in self._history.waiting()}
        # Errors are ignored here: the sender has already checked the answers, and has told the
        # person what was wrong.
        with suppress(AnswerError, LookupError, ValueError, OverflowError):
            sent = message.read(AnswersSent)
            for name, stored in sent.answers.items() if sent else ():
                if sent and (prompt := waiting.get(name)) and self._may_take(prompt):
                    self._accept(
                        prompt, _checked(prompt, stored, message), float(int(sent.given_s))
                    )

    def _may_take(self, prompt: Prompt) -> bool:
        """Whether an answer may be accepted. A go-ahead needs a test of this run that waits for it.

        A run on a virtual clock is exempt, because it waits for nobody and energises nothing.
        """
        return prompt.kind != GO_AHEAD or prompt.id in self._waiters or self._clock.virtual

    def _put(self, wanted: Prompt) -> Prompt:
        """Journal the prompt and return it, or return the same prompt if that still waits from
        before.
        """
        before = self._history.latest.get(wanted.lane)
        same = before and (before.meaning, before.text, before.fields) == (
            wanted.meaning,
            wanted.text,
            wanted.fields,
        )
        if before and same and not before.answer:
            return before
        if before and before.kind in MOVES:
            self._answered[before.meaning].clear()
        wanted.id = _digest(wanted.meaning, len(self._history.all))[:6]
        while wanted.id in self._history.all:
            wanted.id = _digest(wanted.id)[:6]
        wanted.topic, wanted.at_s = _topic(wanted), self._clock.now()
        self._history.add(wanted)
        what = wanted.kind, wanted.sample, wanted.text, tuple(each.asked for each in wanted.fields)
        put = PromptPut(_digest(wanted.meaning), *what, wanted.where, wanted.id, wanted.topic)
        self._recorder.write(put, wanted.key)
        return wanted

    async def _wait(self, prompt: Prompt, step: Step | None) -> None:
        """Wait until the prompt is answered or withdrawn.

        If no person can answer in this run, the wait ends once the operator has been called.
        """
        gathering = self._gatherings.get(prompt.topic)
        if not gathering:
            gathering = self._gatherings[prompt.topic] = _Gathering(
                awaited=self._peers(prompt, step)
            )
            # If this task fails, the prompts are still in the journal and can be answered.
            start_supervised(
                "Calling the operator",
                partial(self._call_operator, prompt.topic, gathering),
                lambda _: self._release(prompt.topic, gathering),
            )
        gathering.members.append(prompt)
        gathering.no_longer_await(prompt.key.test)
        woken = self._waiters[prompt.id] = asyncio.Event()
        try:
            await woken.wait()
        finally:
            del self._waiters[prompt.id]

    def _peers(self, prompt: Prompt, step: Step | None) -> set[str]:
        """Return the other samples' tests of this clause that have yet to reach the same prompt."""
        test, text = prompt.key.test, prompt.text
        if prompt.kind in HANDLING or step is None:
            return set()
        return {
            peer
            for peer, steps in self._ahead.items()
            if _clause(peer) == _clause(test)
            and self._asked[peer, text] < min(self._asked[test, text], steps.count(step))
        }

    async def _call_operator(self, topic: str, gathering: _Gathering) -> None:
        """Wait for the rest of the group, for at most `GATHER_S`, and then call the operator."""
        with suppress(TimeoutError):
            await asyncio.wait_for(gathering.complete.wait(), GATHER_S / self._clock.speed)
        await asyncio.sleep(0.001 if self._unattended else _SETTLE_S)
        del self._gatherings[topic]
        if called := [
            each for each in gathering.members if each.id in self._waiters and not each.answer
        ]:
            names, samples = zip(*((each.id, each.sample) for each in called), strict=True)
            self._recorder.write(OperatorCalled(names, samples, scripted=self._script is not None))
        if self._script and self._script.delay_s:
            await self._clock.sleep(self._script.delay_s)
        self._release(topic, gathering)

    def _release(self, topic: str, gathering: _Gathering) -> None:
        """End a gathering. If no person can answer in this run, the gathering's tests stop waiting."""
        if self._gatherings.get(topic) is gathering:
            del self._gatherings[topic]
        for prompt in gathering.members if self._unattended else ():
            if woken := self._waiters.get(prompt.id):
                woken.set()

    def _accept(self, prompt: Prompt, answer: Answer, given_s: float | None = None) -> None:
        for file in answer.files:
            if file.sha256 not in self._stored:
                self._stored.add(file.sha256)
                self._recorder.write(file.ref, prompt.key, file.read())
        stored = answer.stored
        prompt.answer = PromptAnswered(
            stored.by, stored.values, stored.files, _digest(prompt.meaning), prompt.id, given_s
        )
        self._recorder.write(prompt.answer, prompt.key)
        self._answered[prompt.meaning].append(prompt)
        if woken := self._waiters.get(prompt.id):
            woken.set()


def _attended_steps(planned_test: PlannedTest) -> list[Step]:
    return [each.step for each in planned_test.ahead if each.demand.operator]


def _checked(prompt: Prompt, stored: StoredAnswer, message: inbox.Message) -> Answer:
    def find(ref: FileRef) -> Attachment:
        data = message.files[ref.sha256]
        return Attachment(plain_name(ref.name), ref.sha256, lambda: data)

    answer = Answer.of(stored, find)
    return prompt.check(answer.by, answer.values, answer.files)


def _topic(prompt: Prompt) -> str:
    """Return the key that decides which prompts form one prompt group."""
    if prompt.kind in MOVES:
        return prompt.kind
    alone = prompt.sample if prompt.kind == "connect" else ""
    fields = [each.asked for each in prompt.fields]
    return _digest(_clause(prompt.key.test), prompt.kind, prompt.text, fields, alone)


def _clause(test: str) -> str:
    return test.rpartition("/")[0]


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:10]
