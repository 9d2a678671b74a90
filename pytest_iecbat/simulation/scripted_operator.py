"""The operator of a simulated station, who moves simulated samples and reports what they are."""

from pytest_iecbat.config.simulation import Simulation
from pytest_iecbat.errors import Pending
from pytest_iecbat.operators.prompts import Prompt
from pytest_iecbat.procedure.answers import Answer
from pytest_iecbat.simulation.cell import Cell
from pytest_iecbat.simulation.chamber import ATMOSPHERE_KPA
from pytest_iecbat.simulation.world import World

NAME = "scripted operator (simulation)"
_PRESSURE_KPA = {"vacuum": 10.0, "vent": ATMOSPHERE_KPA}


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
            world.touch(sample)
            if prompt.kind in ("load", "unload"):
                world.place(sample, *(where.values() if prompt.kind == "load" else [None]))
            elif prompt.kind == "connect":
                world.wire(sample, (where["instrument"], where["number"]))
            elif action := where.get("action"):
                self._carry_out(action, sample, where.get("chamber", ""))
            seen = _look_at(world.cell(sample)) | truth.observed
        return prompt.check(NAME, {f.name: seen.get(f.name, f.typical()) for f in prompt.fields})

    def _carry_out(self, action: str, sample: str, chamber: str) -> None:
        world = self._world
        world.cell(sample).suffer(action)
        if action == "take out":
            world.place(sample, None)
        elif action in _PRESSURE_KPA:
            world.airs[chamber].pressure_kpa = _PRESSURE_KPA[action]


def _look_at(cell: Cell) -> dict[str, object]:
    seen: dict[str, object] = {
        "voltage_v": max(0.0, cell.terminals()[0]),
        "ac_resistance_ohm": cell.ac_ohm,
        "mass_g": cell.mass_g,
        "fire": cell.burnt,
    }
    if cell.runaway_c:
        seen["highest_case_c"] = cell.runaway_c
    if cell.swelling:
        name, size_mm = next(iter(cell.product.dimensions_mm.by_name().items()))
        seen[f"{name}_mm"] = size_mm * (1 + cell.swelling)
    return seen
