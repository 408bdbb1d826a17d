"""Whole runs: all paths at once, or a fleet that serves orders."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from . import _engine
from ._arguments import Option, Path, keywords, points, times
from ._instance import Instance, checked
from ._plan import Plan


class Progress(NamedTuple):
    """How far a solve has come: what it is doing, the steps so far, and how many of the agents have arrived."""

    work: str
    steps: int
    arrived: int
    agents: int


class Order(NamedTuple):
    """Work for any one robot, from the step `release` on. Each stop is a point, and the steps spent there."""

    name: str
    release: int
    stops: Sequence[tuple[Sequence[int], int]]


class Solution(Plan):
    """A plan from `solve` or `serve`. It has passed its audit, so it is free of collisions even where it is not complete."""

    summary: dict[str, Any]
    """What `guardpibt solve --json` prints."""

    def __init__(self, instance: Instance, native: _engine.Plan, summary: dict[str, Any]) -> None:
        self.instance, self._native, self.summary = instance, native, summary

    @property
    def solved(self) -> bool:
        """Whether every agent ends on its goal. If not, `summary["reason"]` says why."""
        return bool(self.summary["solved"])

    @property
    def cost(self) -> float:
        """The sum of costs. An agent pays for every step up to its last arrival."""
        return float(self.summary["soc"])

    def __repr__(self) -> str:
        verdict = "solved" if self.solved else f"not solved ({self.summary['reason']})"
        return f"<Solution: {verdict}, {self.instance.agents} agents, {self.steps} steps, cost {self.cost:.1f}>"


def printer() -> Callable[[Progress], None]:
    """Prints a line to standard error every second."""
    due = 0.0

    def show(now: Progress) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + 1
            print(f"{now.work}: step {now.steps}, {now.arrived:,} of {now.agents:,} arrived", file=sys.stderr)

    return show


def listener(
    instance: Instance, progress: bool | Callable[[Progress], object]
) -> Callable[[str, int, int], object] | None:
    agents = checked(instance).agents
    show = progress if callable(progress) else printer() if progress else None
    return None if show is None else lambda work, steps, arrived: show(Progress(work, steps, arrived, agents))


def solve(
    instance: Instance,
    seed: int = 0,
    time_limit: float | None = None,
    refine: bool = False,
    guidance: str | bool = "neural",
    *,
    progress: bool | Callable[[Progress], object] = False,
    **options: Option,
) -> Solution:
    """Plans paths for all agents, as `guardpibt solve` does. An instance that is not solved is no error.

    `time_limit` is in seconds, and `refine` uses what is left of it to lower the cost. `guidance` is "neural", "pilot"
    or "off". The other options are the command's long flags with underscores, such as `traffic="off"`, `threads=4`,
    `memory=8` or `backend="cuda"`. With `progress=True` a line is printed every second; a function gets a `Progress`
    twenty times a second. Other threads run meanwhile, and Ctrl-C ends the solve.

    Raises ValueError for a bad option, and if the instance does not fit the memory budget.
    """
    tell = listener(instance, progress)
    given = keywords({"seed": seed, "time_limit": time_limit, "refine": refine, "guidance": guidance, **options})
    native, summary = _engine.solve(instance._native, given, tell)
    return Solution(instance, native, json.loads(summary))


def serve(
    instance: Instance,
    orders: Path | Iterable[Order],
    steps: int | None = None,
    *,
    progress: bool | Callable[[Progress], object] = False,
    **options: Option,
) -> Solution:
    """Has a fleet serve orders until all are finished, or for at most so many steps, as `lifelong --orders` does.

    The goals of the instance are where its robots wait for work. `orders` may be the path of a `.csv` file. The options
    are those of `solve`. `summary["orders"]["each"]` has the rows of `--report`.
    """
    tell = listener(instance, progress)

    def plain_order(order: Order) -> tuple[str, int, list[tuple[list[int], int]]]:
        name, release, stops = order
        cells = points([point for point, _ in stops], "stops", ("stops", instance._axes)).view("uint32").tolist()
        release, *dwells = times([release, *(dwell for _, dwell in stops)], "the release and the dwells").tolist()
        return str(name), release, [([*cell[::-1], 0][:3], dwell) for cell, dwell in zip(cells, dwells, strict=True)]

    given = orders if isinstance(orders, str | os.PathLike) else [plain_order(order) for order in orders]
    native, summary = _engine.serve(instance._native, given, steps, keywords(options), tell)
    return Solution(instance, native, json.loads(summary))
