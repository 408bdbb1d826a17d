"""The positions of all agents over time, whoever planned them."""

from __future__ import annotations

import html
import json
import pathlib
import tempfile
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _engine
from ._arguments import Agents, Option, Path, Points, agent_numbers, keywords, points
from ._instance import Instance, checked

EVERYTHING = slice(None)
# What a notebook shows at most, so that its file stays small.
NOTEBOOK_AGENTS, NOTEBOOK_FRAMES = 2000, 500


class Plan:
    """Anybody's plan for an instance, valid or not.

    `positions` has the shape (steps + 1, agents, 2 or 3), and begins with the starts. `goals` of the same shape make it
    a lifelong plan: they are each agent's goal from each time on. Where agents come and go, one that is not on the map
    has a row of -1.
    """

    instance: Instance

    def __init__(self, instance: Instance, positions: ArrayLike, goals: ArrayLike | None = None) -> None:
        axes = checked(instance)._axes
        places = points(positions, "positions", ("steps + 1", instance.agents, axes))
        aims = None if goals is None else points(goals, "goals", places.shape).reshape(-1, axes)
        self.instance, self._native = instance, _engine.Plan(instance._native, places.reshape(-1, axes), aims)

    @staticmethod
    def load(path: Path, **options: Option) -> Plan:
        """Opens a plan of any format. Unless that is `.gplan`, the options of `guardpibt audit` name its instance."""
        plan = Plan.__new__(Plan)
        plan._native = _engine.Plan.open(path, keywords(options))
        plan.instance = Instance._of(plan._native.instance)
        return plan

    @property
    def steps(self) -> int:
        """The plan's length."""
        return self._native.steps

    def positions(self, steps: slice = EVERYTHING, agents: Agents = EVERYTHING) -> Points:
        """The positions as an array of the shape (times, agents, 2 or 3). Time 0 is the start.

        A large plan stays compressed in a temporary file. Read it in pieces with a slice of `steps`, and with a slice, a
        mask or a list of `agents`. Slices of steps that follow each other take no longer than the whole.
        """
        if not isinstance(steps, slice):
            raise TypeError(f"steps must be a slice, such as slice(0, 100), not {type(steps).__name__}")
        times, chosen = range(self.steps + 1)[steps], agent_numbers(agents, self.instance.agents)
        out = np.zeros((len(times), len(chosen), self.instance._axes), np.int32)
        if out.size > 0:
            self._native.fill(min(times[0], times[-1]), abs(times.step) if len(times) > 1 else 1, chosen, out)
        return out if times.step > 0 else out[::-1]

    def audit(self) -> dict[str, Any]:
        """Checks every move. The result is that of `guardpibt audit --json`, with `valid`, `solved` and `soc`."""
        report: dict[str, Any] = json.loads(self._native.audit())
        return report

    def flights(self) -> list[dict[str, Any]]:
        """The rows of `--report`: each agent's `depart`, `entered`, `arrived`, `cost`, `shortest` and `delay`."""
        rows: list[dict[str, Any]] = json.loads(self._native.flights())
        return rows

    def heat(self, kind: str = "congestion") -> NDArray[np.uint32]:
        """An array of the map's shape: the waits in each cell away from a goal, or for "traffic" the moves into it."""
        return self._native.heat(keywords({"heat": kind})).reshape(self.instance.shape)

    def save(self, path: Path, **options: Option) -> None:
        """Writes the plan or draws it, by the extension.

        `.gplan`, `.npy`, `.txt`, `.paths`, `.csv`, `.yaml` and `.json` take the option `format`, and need a valid plan.
        `format="waypoints"` writes a table in metres and seconds.
        `.html`, `.png` and `.gif` take the options of `guardpibt view`: `step`, `heat`, `camera`, `pixels`, `sample` and
        `frames`.
        """
        self._native.save(path, keywords(options))

    def _repr_html_(self) -> str:
        with tempfile.TemporaryDirectory() as folder:
            path = pathlib.Path(folder, "plan.html")
            self.save(path, sample=NOTEBOOK_AGENTS, frames=NOTEBOOK_FRAMES)
            page = html.escape(path.read_text(encoding="utf-8"))
        return (
            f'<iframe sandbox="allow-scripts" style="width: 100%; height: 600px; border: 0" srcdoc="{page}"></iframe>'
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_native": self._native.to_bytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _native=_engine.Plan.from_bytes(state["_native"]))

    def __repr__(self) -> str:
        return f"<Plan: {self.instance.agents} agents, {self.steps} steps>"


def audit(instance: Instance, positions: ArrayLike, goals: ArrayLike | None = None) -> dict[str, Any]:
    """Checks anybody's positions. See `Plan` for the arrays, and `Plan.audit` for the result."""
    return Plan(instance, positions, goals).audit()
