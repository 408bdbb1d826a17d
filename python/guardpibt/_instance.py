"""A map with a start and a goal for each agent."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _engine
from ._arguments import Option, Path, Points, floats, keywords, obstacles, points, times
from ._zones import Zones, with_zones


class Instance:
    """A map with a start and a goal for each agent. It keeps its own copy of them, and never changes.

    `blocked` has two or three axes, and is true or not zero at the obstacles. `starts` and `goals` have one row of
    indices for each agent. `moves` is 4 or 8 in 2D, and 6 or 26 in 3D; the default is the larger. No diagonal
    move cuts a corner or crosses another, unless `cut_corners` is true or `strict_diagonals` is false.

    `departures` has the first step at which each agent may stand on its start, which agents may then share. With
    `vanish` an agent is gone once it has stood on its goal, so goals may be shared. `zones` is a list of `Zone`, or the
    path of a file of them.

    Raises ValueError if a start or a goal is blocked, outside the map, or shared by two agents, and if the obstacles
    have several values, as heights would.
    """

    def __init__(
        self,
        blocked: ArrayLike,
        starts: ArrayLike,
        goals: ArrayLike,
        moves: int | None = None,
        *,
        cut_corners: bool = False,
        strict_diagonals: bool | None = None,
        departures: ArrayLike | None = None,
        vanish: bool = False,
        zones: Zones = None,
    ) -> None:
        cells = obstacles(blocked, "blocked")
        if cells.ndim not in (2, 3):
            raise ValueError(f"blocked must have two or three axes; its shape is {cells.shape}")
        first = points(starts, "starts", ("agents", cells.ndim))
        last = points(goals, "goals", first.shape)
        layers = np.ascontiguousarray(cells).view(np.uint8).reshape((1, *cells.shape)[-3:])
        if cells.ndim == 3 and len(cells) == 1:
            # The engine takes one layer for a 2D map.
            moves = 4 if moves == 6 else 8 if moves == 26 else moves
        self._axes = cells.ndim
        rules = {"moves": moves, "cut_corners": cut_corners, "strict_diagonals": strict_diagonals, "vanish": vanish}
        steps = None if departures is None else times(departures, "departures")
        self._native = _engine.Instance(layers, first, last, steps, with_zones(keywords(rules), zones, as_indices=True))

    @classmethod
    def from_heights(
        cls,
        heights: ArrayLike,
        starts: ArrayLike,
        goals: ArrayLike,
        *,
        cell_size: float,
        ceiling: float,
        departures: ArrayLike | None = None,
        zones: Zones = None,
        **options: Option,
    ) -> Instance:
        """The air above a 2D array of heights, whose first row is the northernmost. All is in metres and seconds.

        Starts and goals are rows of (x, y, z) from the map's lower left corner, or of (x, y) for the lowest free cell
        there. The options are `cell_height`, `clearance`, `origin`, `step_seconds`, `vanish`, `moves` and `cut_corners`.
        Its plans count cells like any other, and can be saved with `format="waypoints"`.
        """
        first = floats(starts, "starts", (None, 2), (None, 3))
        last = floats(goals, "goals", (len(first), 2), (len(first), 3))
        seconds = None if departures is None else floats(departures, "departures", (len(first),))
        given = with_zones(keywords({"cell_size": cell_size, "ceiling": ceiling, **options}), zones, as_indices=False)
        return cls._of(
            _engine.Instance.from_heights(floats(heights, "heights", (None, None)), first, last, seconds, given)
        )

    @classmethod
    def _of(cls, native: _engine.Instance) -> Instance:
        instance = cls.__new__(cls)
        instance._native, instance._axes = native, 2 if native.shape[0] == 1 else 3
        return instance

    @classmethod
    def load(
        cls,
        map: Path,
        tasks: Path | None = None,
        agents: int | None = None,
        moves: int | None = None,
        **options: Option,
    ) -> Instance:
        """Reads any map and tasks that the command reads. Without tasks, `agents` get random ones.

        The options are the command's flags for an instance, such as `seed`, `cut_corners`, `vanish`, `zones`,
        `cell_size`, `task_units` and `ignore`.
        Raises FileNotFoundError for a missing file, and ValueError for a faulty one.
        """
        return cls._of(
            _engine.Instance.load(
                keywords({"map": map, "scenario": tasks, "agents": agents, "moves": moves, **options})
            )
        )

    @classmethod
    def scene(
        cls,
        name: str,
        agents: int = 1000,
        moves: int | None = None,
        *,
        seed: int = 0,
        cut_corners: bool = False,
        strict_diagonals: bool | None = None,
    ) -> Instance:
        """Generates one of the command's scenes, such as "warehouse-2d" or "city-3d"."""
        options: dict[str, Option] = {"scene": name, "agents": agents, "moves": moves, "seed": seed}
        options |= {"cut_corners": cut_corners, "strict_diagonals": strict_diagonals}
        return cls._of(_engine.Instance.load(keywords(options)))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `blocked`."""
        return self._native.shape[-self._axes :]

    @property
    def agents(self) -> int:
        """How many there are."""
        return self._native.agents

    @property
    def moves(self) -> int:
        """The neighbours of a cell."""
        return self._native.moves

    @property
    def blocked(self) -> NDArray[np.bool_]:
        """A new array that is true at the obstacles."""
        cells = np.zeros(self.shape, np.bool_)
        self._native.fill_blocked(cells.reshape(-1))
        return cells

    @property
    def starts(self) -> Points:
        """A new array with a row for each agent."""
        return self._native.starts(self._axes)

    @property
    def goals(self) -> Points:
        """A new array with a row for each agent."""
        return self._native.goals(self._axes)

    @property
    def departures(self) -> NDArray[np.uint32] | None:
        """A new array of steps, or None if all agents start at once."""
        steps = self._native.departures()
        return None if steps is None else np.array(steps, np.uint32)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_native": self._native.to_bytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _native=_engine.Instance.from_bytes(state["_native"]))

    def __repr__(self) -> str:
        return f"<Instance: {self.agents} agents on a map of shape {self.shape}, {self.moves} moves>"


def checked(instance: Instance) -> Instance:
    """Refuses anything else with a clear error."""
    if not isinstance(instance, Instance):
        raise TypeError(f"expected a guardpibt.Instance, not {type(instance).__name__}")
    return instance
