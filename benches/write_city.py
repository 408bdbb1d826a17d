#!/usr/bin/env python3
"""Writes the city and the two days of deliveries that flights.toml plans. Usage: benches/write_city.py FOLDER"""

import itertools
import random
import sys
from pathlib import Path

SIDE, HEIGHT = 240, 14
BLOCK, STREET = 11, 4
DEPOTS = 24
FLIGHTS_A_STEP = 5
DAYS = (5_000, 50_000)
# The stadium of city-zones.toml, in both x and y. No flight begins or ends there.
STADIUM = range(105, 135)


def storeys(draw: random.Random) -> dict[tuple[int, ...], int]:
    """The height of what is built on each column of the map. Blocks are taller towards the centre."""
    built = dict.fromkeys(itertools.product(range(SIDE), repeat=2), 0)
    for left, top in itertools.product(range(STREET, SIDE, BLOCK + STREET), repeat=2):
        centrality = 1 - max(abs(2 * left - SIDE), abs(2 * top - SIDE)) / SIDE
        height = 1 + int(draw.random() * (3 + 9 * centrality))
        built.update(dict.fromkeys(itertools.product(range(left, left + BLOCK), range(top, top + BLOCK)), height))
    return built


def main(folder: Path) -> None:
    draw = random.Random(1)
    built = storeys(draw)
    blocked = "".join(f"{x} {y} {z}\n" for (x, y), height in built.items() for z in range(height))
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "city.3dmap").write_text(f"voxel {SIDE} {SIDE} {HEIGHT}\n{blocked}")

    pads = [f"{x},{y},{z}" for (x, y), z in built.items() if not (x in STADIUM and y in STADIUM)]
    draw.shuffle(pads)
    depots, customers = pads[:DEPOTS], pads[DEPOTS:]
    for count in DAYS:
        rows = ["start_x,start_y,start_z,goal_x,goal_y,goal_z,depart"]
        for flight in range(count):
            start, goal = draw.sample([draw.choice(depots), draw.choice(customers)], 2)
            rows.append(f"{start},{goal},{flight // FLIGHTS_A_STEP}")
        (folder / f"day-{count}.csv").write_text("\n".join(rows) + "\n")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
