"""Collision-free paths for up to a million agents on 2D and 3D grids.

Points are array indices: (row, column) in 2D, and (z, row, column) in 3D. Messages write them in the same way, but for
those about a file's contents, which keep its (x, y).
"""

from ._engine import VERSION as __version__
from ._instance import Instance
from ._plan import Plan, audit
from ._solve import Order, Progress, Solution, serve, solve
from ._stepper import Stepper
from ._zones import Zone

__all__ = [
    "Instance",
    "Order",
    "Plan",
    "Progress",
    "Solution",
    "Stepper",
    "Zone",
    "__version__",
    "audit",
    "serve",
    "solve",
]
