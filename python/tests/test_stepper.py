import pathlib
import subprocess
import sys

import numpy as np
import pytest

import guardpibt as gp

EXAMPLES = pathlib.Path(__file__).parent.parent / "examples"


def test_goals_change_under_way_and_arrivals_come_once():
    stepper = gp.Stepper(gp.Instance(np.zeros((2, 9), bool), [[0, 1], [1, 0]], [[0, 8], [1, 2]], moves=4))
    stepper.step()
    stepper.set_goals(0, [0, 0])
    arrivals = [stepper.step() or stepper.arrivals.tolist() for _ in range(3)]
    assert (arrivals, stepper.positions.tolist(), stepper.done) == ([[1], [0], []], [[0, 0], [1, 2]], True)
    stepper.set_goals([], [])
    stepper.set_goals([False, True], [[1, 5]])
    assert stepper.goals.tolist() == [[0, 0], [1, 5]]


def test_a_refusal_changes_nothing():
    stepper = gp.Stepper(gp.Instance([[0, 0, 1, 0]], [[0, 0], [0, 1]], [[0, 0], [0, 1]]))
    for change, words in [
        (lambda: stepper.set_goals([0, 1], [[0, 1], [0, 3]]), "cannot be reached"),
        (lambda: stepper.set_goals([2], [[0, 1]]), "no agent 2"),
        (lambda: stepper.set_goals([0, 1], [[0, 1]]), "shape"),
        (lambda: stepper.set_positions([[0, 1], [0, 1]]), "also that of"),
        (lambda: gp.Stepper(stepper.instance, refine=True), "refine"),
    ]:
        with pytest.raises(ValueError, match=words):
            change()
    assert stepper.goals.tolist() == stepper.positions.tolist() == [[0, 0], [0, 1]]


def test_robots_that_are_often_late_all_arrive_without_a_collision():
    instance, random = gp.Instance.scene("forest-2d", 60, 4), np.random.default_rng(1)
    stepper, positions = gp.Stepper(instance), [instance.starts]
    while not stepper.done and len(positions) < 1000:
        stepper.step()
        before, planned, is_late = positions[-1], stepper.positions, random.random(60) < 0.2
        for _ in range(60):
            is_late |= (planned[:, None] == before[is_late]).all(2).any(1)
        positions.append(np.where(is_late[:, None], before, planned))
        stepper.set_positions(positions[-1])
    assert gp.audit(instance, positions)["solved"]


def run_example(name):
    return subprocess.run([sys.executable, EXAMPLES / name], stdout=subprocess.PIPE, text=True, check=True).stdout


def test_the_lifelong_example_ends_in_an_animation():
    verdict, goals = run_example("lifelong.py").split(", goals reached: ")
    assert verdict == "valid: True" and int(goals) > 200
    assert pathlib.Path("lifelong.gif").read_bytes().startswith(b"GIF89a")


def test_pogema_confirms_that_everyone_arrives():
    assert run_example("drive_pogema.py").startswith("arrived: 100%")
