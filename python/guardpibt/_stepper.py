"""Plans one step at a time, for a simulator or a fleet."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _engine
from ._arguments import Agents, Option, Points, agent_numbers, floats, integers, keywords, points
from ._instance import Instance, checked


class Stepper:
    """Plans one collision-free step at a time, while goals, agents and the map may change, and robots may be late.

    The options are those of `solve`, but for `refine`, `max_steps`, `time_limit` and `checkpoint`. A stepper never takes
    a step back, so it has no repair or search: on a crowded map, limit the steps that you wait for the last agents.
    """

    instance: Instance

    def __init__(self, instance: Instance, **options: Option) -> None:
        self.instance = checked(instance)
        self._native = _engine.Stepper(instance._native, instance._axes, keywords(options))

    def step(self, scores: ArrayLike | None = None) -> None:
        """Moves every agent once, or lets it wait.

        With `scores` in the shape of `distances`, each agent tries its moves by falling score, and PIBT only keeps the
        agents apart. That order holds for an agent's best four moves; ties and any others go by the distances.
        """
        if scores is None:
            self._native.step()
        else:
            self._native.step_by_scores(floats(scores, "scores", (self.agents, len(self.moves))).astype(np.float32))

    @property
    def agents(self) -> int:
        """How many numbers have been given out, those of removed agents too."""
        return self._native.agents()

    @property
    def moves(self) -> Points:
        """A row for each move, the wait included, with what it adds to a position."""
        return self._native.moves()

    @property
    def distances(self) -> NDArray[np.float32]:
        """For each agent and move, the cost that would be left to its goal; infinite if the move is not allowed.

        With `heuristic="exact"` and `traffic="off"` it is true to a few hundredths, and otherwise an estimate.
        """
        return self._native.distances().reshape(self.agents, -1)

    @property
    def positions(self) -> Points:
        """A new array with a row for each agent. That of a removed one holds -1."""
        return self._native.positions()

    @property
    def goals(self) -> Points:
        """A new array with a row for each agent."""
        return self._native.goals()

    @property
    def arrivals(self) -> NDArray[np.int64]:
        """The agents that reached their goals in the last step. An agent reaches each goal once."""
        return self._native.arrivals()

    @property
    def stranded(self) -> NDArray[np.int64]:
        """The agents that cannot go on, as there is no room to pass. It takes some dozens of steps to notice that."""
        return self._native.stranded()

    @property
    def done(self) -> bool:
        """Whether every agent is on its goal."""
        return self._native.is_done()

    def set_goals(self, agents: Agents, goals: ArrayLike) -> None:
        """Gives new goals, a row each, to a list, a mask or a slice of agents, or to one agent. They may share goals.

        The first call takes about as long as making the stepper. Raises ValueError, and changes nothing, if a goal
        cannot be reached.
        """
        chosen = agent_numbers(agents, self.agents)
        self._native.set_goals(chosen, self._rows(goals, "goals", len(chosen)))

    def _rows(self, value: ArrayLike, name: str, count: int | str) -> Points:
        """One point alone counts as a row."""
        rows = integers(value, name)
        return points(rows[None] if rows.ndim == 1 and rows.size > 0 else rows, name, (count, self.instance._axes))

    def add(self, starts: ArrayLike, goals: ArrayLike) -> NDArray[np.int64]:
        """Puts new agents on empty cells, and returns their numbers. Those of removed agents are used again.

        The first of the calls that add, remove, hold or block takes about as long as making the stepper. Each raises
        ValueError, and changes nothing, if it cannot be done.
        """
        first = self._rows(starts, "starts", "agents")
        return self._native.add(first, self._rows(goals, "goals", len(first)))

    def remove(self, agents: Agents) -> None:
        """Takes agents off the map. The others keep their numbers."""
        self._native.remove(agent_numbers(agents, self.agents).tolist())

    def hold(self, agents: Agents) -> None:
        """Has agents stand still until they are released. Nobody pushes them, and the others go round."""
        self._native.set_held(agent_numbers(agents, self.agents).tolist(), True)

    def release(self, agents: Agents) -> None:
        """Lets held agents go on."""
        self._native.set_held(agent_numbers(agents, self.agents).tolist(), False)

    def block(self, cells: ArrayLike) -> None:
        """Makes empty cells obstacles. An agent that is cut off from its goal waits, and is `stranded` meanwhile."""
        self._native.set_blocked(self._rows(cells, "cells", "cells"), True)

    def free(self, cells: ArrayLike) -> None:
        """Frees cells, also those that the map began with as obstacles."""
        self._native.set_blocked(self._rows(cells, "cells", "cells"), False)

    def set_positions(self, positions: ArrayLike) -> None:
        """Says where the agents really are. The next step begins there, and `arrivals` go by these places.

        Raises ValueError, and changes nothing, if two agents share a cell or one cannot have come to its own.
        """
        self._native.set_positions(points(positions, "positions", (self.agents, self.instance._axes)))
