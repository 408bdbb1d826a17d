"""Boxes of a map in which a rule holds."""

import json
import os
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

from ._arguments import Path, plain


class Zone(NamedTuple):
    """The box between two opposite corners, which both lie inside it, with one or more rules.

    Corners are indices like any point, and in 3D two of them make the box as high as the map. Over heights they are
    (x, y) or (x, y, z) in metres, and times are in seconds. `one_way` is such as "+x" or "-y", where x is the column:
    no move within the box goes against it. With `closed=(300, 500)` nobody stands in it at the times 300 to 499.
    With `toll=0.5` routes avoid it as if each move in it were half as long again.
    """

    corner: Sequence[float]
    opposite: Sequence[float]
    one_way: str | None = None
    closed: tuple[float, float] | None = None
    toll: float | None = None


Zones: TypeAlias = Path | Iterable[Zone] | None


def with_zones(keywords: str, zones: Zones, *, as_indices: bool) -> str:
    """Adds zones, or the path of their file, to keywords as JSON."""
    given = json.loads(keywords)
    if isinstance(zones, str | os.PathLike):
        return json.dumps({**given, "zone_file": os.fsdecode(zones)})
    texts = []
    for zone in zones or ():
        if not isinstance(zone, Zone):
            raise TypeError(f"expected a guardpibt.Zone, not {type(zone).__name__}")
        corners = [list(corner)[:: -1 if as_indices else 1] for corner in zone[:2]]
        values = zip(["from", "to", *Zone._fields[2:]], [*corners, *zone[2:]], strict=True)
        texts.append({name: plain(name, value) for name, value in values})
    return json.dumps({**given, "zones": texts})
