import pathlib
import pickle

import numpy as np
import pytest

import guardpibt as gp

FLOOR = np.zeros((3, 7), bool)


def test_agents_that_come_and_go_are_minus_one_off_the_map_and_pass_their_own_audit():
    instance = gp.Instance(FLOOR, [[0, 0]] * 2, [[0, 3]] * 2, 4, departures=[2, 2], vanish=True)
    solution = pickle.loads(pickle.dumps(gp.solve(pickle.loads(pickle.dumps(instance)))))
    positions = solution.positions()
    assert positions[:, :, 1].T.tolist() == [[-1, -1, 0, 1, 2, 3, -1], [-1, -1, -1, 0, 1, 2, 3]]
    assert gp.audit(instance, positions)["soc"] == solution.cost == 7
    assert solution.flights()[1] == {"depart": 2, "entered": 3, "arrived": 6, "cost": 4, "shortest": 3, "delay": 1}
    assert gp.audit(instance, positions[1:])["violations"]["wrong_entry"] == 1
    assert solution.heat("traffic")[0].tolist() == [0, 2, 2, 2, 0, 0, 0]


def test_zones_have_their_corners_as_indices():
    lane = gp.Zone((0, 1), (1, 5), one_way="+x")
    assert gp.solve(gp.Instance(FLOOR, [[0, 6]], [[0, 0]], 4, zones=[lane])).cost == 10
    with pytest.raises(ValueError, match="outside the map"):
        gp.Instance(FLOOR, [[0, 6]], [[0, 0]], zones=[gp.Zone((1, 0), (5, 1), toll=1)])


def test_a_flight_over_heights_is_saved_in_metres_and_seconds():
    units = {"cell_size": 10, "cell_height": 5, "ceiling": 20, "origin": (100, 200), "step_seconds": 2, "moves": 6}
    instance = gp.Instance.from_heights([[0, 8, 0]], [[101, 205]], [[125, 205, 11]], departures=[3], **units)
    assert instance.departures.tolist() == [2]
    gp.solve(instance).save("flight.csv", format="waypoints")
    rows = pathlib.Path("flight.csv").read_text().split()
    assert rows == ["agent,time_s,x_m,y_m,z_m", "0,4,105,205,2.5", "0,8,105,205,12.5", "0,12,125,205,12.5"]


def test_a_fleet_serves_orders():
    fleet = gp.Instance(FLOOR, [[0, 0]], [[0, 0]], 4)
    solution = gp.serve(fleet, [gp.Order("A", 5, [((2, 0), 1), ((2, 6), 0)])])
    (row,) = solution.summary["orders"]["each"]
    assert solution.solved and (row["order"], row["taken"], row["finished"]) == ("A", 5, 14)
    assert solution.positions()[-1].tolist() == [[2, 6]]


def test_a_stepper_goes_round_what_is_held_or_blocked():
    stepper = gp.Stepper(gp.Instance(FLOOR, [[0, 0]], [[0, 6]], 4))
    broken = stepper.add([0, 3], [2, 0])
    stepper.hold(broken)
    stepper.block([[1, 3], [2, 3]])
    stepper.step()
    assert stepper.stranded.tolist() == [0]
    stepper.free([2, 3])
    for _ in range(10):
        stepper.step()
    stepper.remove(broken)
    assert stepper.done and stepper.positions.tolist() == [[0, 6], [-1, -1]]


def test_a_policy_moves_as_it_scores_and_never_collides():
    instance, random = gp.Instance.scene("forest-2d", 40, 4), np.random.default_rng(1)
    stepper, positions = gp.Stepper(instance), [instance.starts]
    for _ in range(30):
        stepper.step(random.random(stepper.distances.shape))
        positions.append(stepper.positions)
    assert gp.audit(instance, positions)["valid"]
    alone = gp.Stepper(gp.Instance(FLOOR, [[1, 1]], [[1, 1]], 4))
    assert alone.distances.tolist() == [[1, 1, 0, 1, 1]]
    alone.step([[0, 0, 0, 1, 0]])
    assert alone.positions.tolist() == [(alone.moves[3] + 1).tolist()] == [[1, 2]]
