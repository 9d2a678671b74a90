"""Puts prompts to the operator and takes the answers. A prompt holds up no other test."""

import asyncio
import hashlib
from collections.abc import Callable

from pytest_iecbat.bench.prompts import Answer, AnswerError, Prompt
from pytest_iecbat.bench.recorder import Recorder
from pytest_iecbat.evidence.inbox import Message
from pytest_iecbat.evidence.journal import Journal, Key

Script = Callable[[Prompt], Answer]


class Desk:
    def __init__(self, recorder: Recorder, journal: Journal, script: Script | None):
        self._recorder = recorder
        self._script = script
        self._asked = {entry.body["id"] for entry in journal.entries("prompt")}
        self._answers = {e.body.pop("prompt"): Answer(**e.body) for e in journal.entries("answer")}
        self._open: dict[str, tuple[Prompt, Key, asyncio.Future[Answer]]] = {}

    @staticmethod
    def prompt_id(key: Key, kind: str, text: str) -> str:
        return hashlib.sha256(repr((*key, kind, text)).encode()).hexdigest()[:10]

    async def ask(self, prompt: Prompt, key: Key) -> Answer:
        if prompt.id not in self._asked:
            self._asked.add(prompt.id)
            self._recorder.append("prompt", prompt, key)
        if prompt.id in self._answers:
            return self._answers[prompt.id]
        if self._script:
            return self._accept(prompt, key, self._script(prompt))
        future = asyncio.get_running_loop().create_future()
        self._open[prompt.id] = (prompt, key, future)
        try:
            return await future  # type: ignore[no-any-return]
        finally:
            del self._open[prompt.id]

    def take(self, message: Message) -> bool:
        """Deal with an answer from the inbox. False if its prompt is not open yet."""
        name = message.body.get("prompt")
        if name not in self._open:
            return name in self._answers
        prompt, key, future = self._open[name]
        try:
            answer = prompt.check(message.body.get("by", ""), message.body.get("values", {}))
        except AnswerError:
            return True
        if not future.done():
            future.set_result(self._accept(prompt, key, answer))
        return True

    def _accept(self, prompt: Prompt, key: Key, answer: Answer) -> Answer:
        self._answers[prompt.id] = answer
        self._recorder.append("answer", {"prompt": prompt.id, **vars(answer)}, key)
        return answer
