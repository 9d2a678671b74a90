"""Puts prompts to the operator and takes the answers. A prompt holds up no other test.

Each sample's prompt is journaled, and can be answered, as soon as its test reaches it. Only the
call to the operator waits for the other samples of the clause, and never longer than `GATHER_S`.
"""

import asyncio
import hashlib
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from pytest_iecbat.bench.operators.askings import HANDLING, MOVES, Asking, Askings, lane_of
from pytest_iecbat.bench.operators.prompts import GO_AHEAD, Answer, AnswerError, Prompt
from pytest_iecbat.bench.runtime.recorder import Recorder
from pytest_iecbat.errors import Pending, Withdrawn
from pytest_iecbat.evidence import inbox
from pytest_iecbat.evidence.attachments import Attachment, plain_name
from pytest_iecbat.evidence.journal import Journal, Key
from pytest_iecbat.tasks import start_supervised
from pytest_iecbat.units import minutes

if TYPE_CHECKING:
    from pytest_iecbat.bench.survey import Job

Script = Callable[[Prompt], Answer]
GATHER_S = minutes(10)
_SETTLE_S = 0.3
"""Real time in which the samples that set out together all arrive."""


@dataclass
class _Gathering:
    members: list[Asking] = field(default_factory=list)
    awaited: set[str] = field(default_factory=set)
    """The tests that have yet to reach this prompt."""
    complete: asyncio.Event = field(default_factory=asyncio.Event)

    def no_longer_await(self, test: str) -> None:
        self.awaited.discard(test)
        if not self.awaited:
            self.complete.set()


class Desk:
    def __init__(
        self,
        recorder: Recorder,
        journal: Journal,
        script: Script | None,
        jobs: Iterable["Job"] = (),
        script_delay_s: float = 0.0,
        *,
        until_safe: Callable[[Prompt], Awaitable[None]],
    ):
        """`until_safe` returns once a person may touch the sample and the channel of a prompt."""
        self._until_safe = until_safe
        self._withdrawn: dict[str, str] = {}
        self._recorder = recorder
        self._clock = recorder.clock
        self._script = script
        self._unattended = self._clock.virtual or script is not None
        self._script_delay_s = script_delay_s
        self._folder = journal.folder
        self._askings = Askings(journal)
        self._askings.drop_meters()
        self._stored = {entry.body["sha256"] for entry in journal.entries("attachment")}
        self._usable = {
            asking.prompt.id: asking
            for asking in self._askings.all.values()
            if asking.answer and asking.prompt.kind not in (*HANDLING, GO_AHEAD)
        }
        """Answered, by prompt id, and good for whoever asks that next."""
        self._ahead = {job.case.id: _attended_steps(job) for job in jobs}
        self._asked: Counter[tuple[str, str]] = Counter()
        self._gatherings: dict[str, _Gathering] = {}
        self._woken: dict[str, asyncio.Event] = {}
        self._take_what_waited()

    @staticmethod
    def prompt_id(key: Key, kind: str, text: str) -> str:
        return _digest(*key, kind, text)

    async def ask(self, prompt: Prompt, key: Key) -> Answer:
        self._asked[key.test, prompt.text] += 1
        asking = self._usable.get(prompt.id)
        if not asking:
            await self._until_safe(prompt)
            await self._wait(asking := self._put(prompt, key))
        if why := self._withdrawn.pop(asking.id, None):
            raise Withdrawn(why)
        if not asking.answer:
            if not self._script:
                raise Pending(f"Waiting for the operator: {prompt.text}")
            self._accept(asking, self._script(prompt))
        self._usable.pop(prompt.id, None)
        assert asking.answer
        await self._recorder.durable(now=bool(asking.answer["files"]))
        return Answer.parse(asking.answer, self._folder)

    def withdraw(self, sample: str, why: str) -> None:
        """Take back the sample's open prompts. Whoever waits for one gets `Withdrawn`."""
        waiting = (each for each in self._askings.waiting() if each.id in self._woken)
        if askings := [each for each in waiting if each.prompt.sample == sample]:
            self._askings.drop(askings)
            self._recorder.append("withdrawn", {"askings": [a.id for a in askings], "why": why})
        for asking in askings:
            self._withdrawn[asking.id] = why
            self._woken[asking.id].set()

    def ended(self, test: str) -> None:
        """This test will ask nothing more in this run, so nobody waits for it."""
        self._ahead.pop(test, None)
        for gathering in self._gatherings.values():
            gathering.no_longer_await(test)

    def take(self, message: inbox.Message) -> bool:
        """Journal the answers in a message from the inbox. The message is then done with."""
        waiting = {asking.id: asking for asking in self._askings.waiting()}
        # Whoever posted it has checked it, and has told the person what was wrong.
        with suppress(AnswerError, LookupError, TypeError, AttributeError, ValueError):
            given_s = float(int(message.body["given_s"]))
            for name, body in message.body["answers"].items():
                if (asking := waiting.get(name)) and self._may_take(asking):
                    self._accept(asking, _checked(asking.prompt, body, message), given_s=given_s)
        return True

    def _may_take(self, asking: Asking) -> bool:
        """A go-ahead is for now: a test of this run must be waiting for it.

        A run on a virtual clock waits for nobody, and energises nothing.
        """
        return asking.prompt.kind != GO_AHEAD or asking.id in self._woken or self._clock.virtual

    def _take_what_waited(self) -> None:
        for message in inbox.waiting(self._folder):
            if message.kind == "answer" and self.take(message):
                self._recorder.writer.commit(self._recorder.state())
                message.path.unlink(missing_ok=True)

    def _put(self, prompt: Prompt, key: Key) -> Asking:
        asking = self._askings.latest.get(lane_of(prompt, key))
        if not asking or asking.answer or asking.prompt != prompt:
            if asking and asking.prompt.kind in MOVES:
                self._usable.pop(asking.prompt.id, None)
            name = _digest(prompt.id, len(self._askings.all))[:6]
            while name in self._askings.all:
                name = _digest(name)[:6]
            asking = Asking(name, prompt, key, _topic(prompt, key), self._clock.now())
            self._askings.add(asking)
            self._recorder.append(
                "prompt", {**prompt.body(), "asking": name, "topic": asking.topic}, key
            )
        return asking

    async def _wait(self, asking: Asking) -> None:
        """Until it is answered or, where no person can answer in this run, until it is called."""
        gathering = self._gatherings.get(asking.topic)
        if not gathering:
            gathering = self._gatherings[asking.topic] = _Gathering(awaited=self._peers(asking))
            # If it fails, the prompts are still in the journal, and can be answered.
            start_supervised(
                "Calling the operator",
                partial(self._call, asking.topic, gathering),
                lambda _: self._release(asking.topic, gathering),
            )
        gathering.members.append(asking)
        gathering.no_longer_await(asking.key.test)
        woken = self._woken[asking.id] = asyncio.Event()
        try:
            await woken.wait()
        finally:
            del self._woken[asking.id]

    def _peers(self, asking: Asking) -> set[str]:
        """The other samples' tests of this clause that have the same prompt ahead of them."""
        test, text = asking.key.test, asking.prompt.text
        if asking.prompt.kind in HANDLING:
            return set()
        # A test that left its survey's path has other step numbers, so the text is tried too.
        own = self._ahead.get(test, {}).get(asking.key.step)

        def times(titles: Iterable[str]) -> int:
            return sum(title == own or text.rstrip(".") in title for title in titles)

        return {
            peer
            for peer, steps in self._ahead.items()
            if _clause(peer) == _clause(test)
            and self._asked[peer, text] < min(self._asked[test, text], times(steps.values()))
        }

    async def _call(self, topic: str, gathering: _Gathering) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(gathering.complete.wait(), GATHER_S / self._clock.speed)
        await asyncio.sleep(0.001 if self._unattended else _SETTLE_S)
        del self._gatherings[topic]
        if called := [a for a in gathering.members if a.id in self._woken and not a.answer]:
            body = {"askings": [a.id for a in called], "samples": [a.prompt.sample for a in called]}
            self._recorder.append("call", {**body, "scripted": self._script is not None})
        if self._script and self._script_delay_s:
            await self._clock.sleep(self._script_delay_s)
        self._release(topic, gathering)

    def _release(self, topic: str, gathering: _Gathering) -> None:
        """End a gathering. Where no person can answer in this run, its tests stop waiting."""
        if self._gatherings.get(topic) is gathering:
            del self._gatherings[topic]
        for asking in gathering.members if self._unattended else ():
            if woken := self._woken.get(asking.id):
                woken.set()

    def _accept(self, asking: Asking, answer: Answer, **more: float) -> None:
        for file in answer.files:
            if file.sha256 not in self._stored:
                self._stored.add(file.sha256)
                self._recorder.append("attachment", file.body(), asking.key, file.read())
        asking.answer = {"prompt": asking.prompt.id, "asking": asking.id, **answer.body(), **more}
        self._recorder.append("answer", asking.answer, asking.key)
        self._usable[asking.prompt.id] = asking
        if woken := self._woken.get(asking.id):
            woken.set()


def _attended_steps(job: "Job") -> dict[int, str]:
    """The title of each step ahead that may need the operator, by its number."""
    first = 1 + sum(step.result is not None for step in job.history.steps)
    return {n: e.step.title() for n, e in enumerate(job.ahead, first) if e.demand.operator}


def _checked(prompt: Prompt, body: dict[str, Any], message: inbox.Message) -> Answer:
    def found(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        data = message.files[value["sha256"]]
        return Attachment(plain_name(value["name"]), value["sha256"], lambda: data)

    values = {name: found(value) for name, value in body["values"].items()}
    return prompt.check(body["by"], values, [found(dict(each)) for each in body["files"]])


def _topic(prompt: Prompt, key: Key) -> str:
    if prompt.kind in MOVES:
        return prompt.kind
    alone = prompt.sample if prompt.kind == "connect" else ""
    fields = [each.body() for each in prompt.fields]
    return _digest(_clause(key.test), prompt.kind, prompt.text, fields, alone)


def _clause(test: str) -> str:
    return test.rpartition("/")[0]


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:10]
