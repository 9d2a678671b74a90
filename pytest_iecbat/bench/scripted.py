"""The operator of a simulated station, who moves simulated samples and reports what they are."""

from pytest_iecbat.bench.prompts import Answer, Prompt
from pytest_iecbat.config.truth import Simulation
from pytest_iecbat.errors import Pending
from pytest_iecbat.simulation.world import World

NAME = "scripted operator (simulation)"


class ScriptedOperator:
    def __init__(self, world: World, simulation: Simulation):
        self._world = world
        self._simulation = simulation

    def __call__(self, prompt: Prompt) -> Answer:
        world, sample, where = self._world, prompt.sample, prompt.where
        truth = self._simulation.of(sample)
        for name in (prompt.kind, *(field.name for field in prompt.fields)):
            if name in truth.unanswered:
                raise Pending(f"Waiting for the operator: {prompt.text}")
        with world.lock:
            if prompt.kind in ("load", "unload"):
                world.place(sample, *(where.values() if prompt.kind == "load" else [None]))
            elif prompt.kind == "connect":
                world.wire(sample, (where["instrument"], where["number"]))
            cell = world.cell(sample)
            seen = {"voltage_v": cell.terminals()[0], "ac_resistance_ohm": cell.ac_ohm}
        seen |= truth.observed  # type: ignore[arg-type]
        return prompt.check(NAME, {f.name: seen.get(f.name, f.typical()) for f in prompt.fields})
