"""Moves the samples of emulators in another process, as the prompts of a run say.

The emulators' world is in `iecbat simulate`, so its scripted operator is there too. A run sends it
each prompt with the sample's truth, and one simulation can serve any number of campaigns.
"""

import base64
import json
import socket
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pytest_iecbat.config.component import Component
from pytest_iecbat.config.product import Product
from pytest_iecbat.config.simulation import Simulation
from pytest_iecbat.errors import Pending
from pytest_iecbat.evidence.attachments import Attachment
from pytest_iecbat.evidence.entries import FieldAsked
from pytest_iecbat.operators.prompts import Prompt
from pytest_iecbat.procedure.answers import Answer, Field
from pytest_iecbat.simulation.safety_check import SafetyViolation
from pytest_iecbat.simulation.scripted_operator import ScriptedOperator
from pytest_iecbat.simulation.server import HANDS, LOOPBACK
from pytest_iecbat.simulation.world import World
from pytest_iecbat.stored import from_stored, to_stored

_TIMEOUT_S = 5.0


@dataclass(frozen=True)
class RemoteOperator:
    """The run's side: a script for the desk."""

    port: int
    owner: str
    products: Mapping[str, Product]
    truth: Simulation

    def __call__(self, prompt: Prompt) -> Answer:
        product = self.products[prompt.sample]
        request = {
            "owner": self.owner,
            "prompt": [prompt.kind, prompt.sample, prompt.text, prompt.where],
            "fields": [to_stored(each.asked) for each in prompt.fields],
            "about": {each.name: _packed(each.typical()) for each in prompt.fields},
            "product": product.model_dump_json(),
            "component": isinstance(product, Component),
            "truth": self.truth.model_dump_json(exclude_unset=True),
        }
        try:
            with socket.create_connection((LOOPBACK, self.port), _TIMEOUT_S) as link:
                link.sendall(HANDS + json.dumps(request).encode() + b"\n")
                with link.makefile("rb") as lines:
                    reply = json.loads(lines.readline())
        except (OSError, ValueError):
            raise Pending(
                "Not finished: the scripted operator cannot be reached. Start `iecbat simulate`."
            ) from None
        if "pending" in reply:
            raise Pending(reply["pending"])
        values = {name: _unpacked(value) for name, value in reply["values"].items()}
        return prompt.check(reply["by"], values)


def _packed(value: object) -> object:
    """As JSON can carry it."""
    if isinstance(value, Attachment):
        return [value.name, base64.b64encode(value.read()).decode()]
    return value


def _unpacked(value: Any) -> Any:
    return Attachment.of(value[0], base64.b64decode(value[1])) if isinstance(value, list) else value


def operate(world: World, request: dict[str, Any]) -> dict[str, Any]:
    """The simulation's side."""
    kind, sample, text, where = request["prompt"]
    fields = tuple(Field.of(from_stored(FieldAsked, each)) for each in request["fields"])
    prompt = Prompt(kind, sample, text, fields, where)
    truth = Simulation.model_validate_json(request["truth"])
    name = f"{request['owner']}/{prompt.sample}"
    product = (Component if request["component"] else Product).model_validate_json(
        request["product"]
    )
    with world.lock:
        world.add_sample(prompt.sample, product, truth, name)
    about = {name: _unpacked(value) for name, value in request["about"].items()}
    fields = tuple(replace(each, about=about[each.name]) for each in prompt.fields)
    samples = {name: truth.samples[prompt.sample]} if prompt.sample in truth.samples else {}
    operator = ScriptedOperator(world, truth.model_copy(update={"samples": samples}))
    try:
        answer = operator(replace(prompt, sample=name, fields=fields))
    except (Pending, SafetyViolation) as waiting:
        return {"pending": str(waiting)}
    return {"by": answer.by, "values": {k: _packed(v) for k, v in answer.values.items()}}
