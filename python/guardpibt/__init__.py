"""Collision-free paths for up to a million agents on 2D and 3D grids.

Points are array indices: (row, column) in 2D, and (z, row, column) in 3D. Error messages are those of the `guardpibt`
command, which writes a point as (x, y) or (x, y, z), with the column first.
"""

from ._engine import VERSION as __version__
from ._instance import Instance
from ._plan import Plan, audit
from ._solve import Progress, Solution, solve
from ._stepper import Stepper

__all__ = ["Instance", "Plan", "Progress", "Solution", "Stepper", "__version__", "audit", "solve"]
