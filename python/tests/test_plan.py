import html
import pathlib

import numpy as np
import pytest

import guardpibt as gp

CORRIDOR = gp.Instance([[0, 0, 0, 0]], [[0, 0], [0, 3]], [[0, 1], [0, 2]], moves=4)


def along(*times):
    return [[[0, column] for column in columns] for columns in times]


@pytest.fixture(scope="module")
def solution():
    return gp.solve(gp.Instance.scene("forest-2d", 40, 4))


def test_positions_lead_from_the_starts_to_the_goals_at_the_solutions_cost(solution):
    positions, instance = solution.positions(), solution.instance
    assert positions.shape == (solution.steps + 1, 40, 2) and positions.dtype == np.int32
    assert np.array_equal(positions[0], instance.starts) and np.array_equal(positions[-1], instance.goals)
    report = gp.audit(instance, positions)
    assert report["solved"] and report["soc"] == solution.cost


def test_heat_counts_each_cells_waits_away_from_a_goal_and_the_moves_into_it():
    plan = gp.Plan(CORRIDOR, along([0, 3], [0, 2], [0, 2], [1, 2]))
    assert plan.heat().tolist() == [[2, 0, 0, 0]] and plan.heat("traffic").tolist() == [[0, 1, 1, 0]]
    with pytest.raises(ValueError, match="congestion"):
        plan.heat("jams")


def test_slices_are_those_of_the_whole_in_any_order(solution):
    whole, random = solution.positions(), np.random.default_rng(1)
    for _ in range(200):
        steps = slice(*random.integers(-50, 50, 2), random.choice([1, 1, 3, -2]))
        agents = [slice(None), slice(30, 3, -4), [5, -1, 5], np.arange(40) % 3 == 0, []][random.integers(5)]
        assert np.array_equal(solution.positions(steps, agents), whole[steps][:, agents])
    with pytest.raises(ValueError, match="no agent 40"):
        solution.positions(agents=[40])


@pytest.mark.parametrize(
    ("positions", "violation"),
    [
        (along((0, 3), (1, 2), (2, 1)), "reverse_edge"),
        (along((0, 3), (1, 2), (1, 1)), "vertex"),
        (along((0, 3), (2, 3)), "long_jump"),
        (along((0, 3), (-1, 3)), "obstacle"),
        (along((1, 3), (1, 2)), "wrong_start"),
    ],
)
def test_the_audit_names_the_violation_and_the_plan_is_not_saved(positions, violation):
    plan = gp.Plan(CORRIDOR, positions)
    assert [kind for kind, count in plan.audit()["violations"].items() if count] == [violation]
    assert plan.positions().tolist() == positions
    with pytest.raises(ValueError, match="not valid"):
        plan.save("a.gplan")
    plan.save("a.png")


def test_goals_make_a_lifelong_plan():
    gp.Plan(CORRIDOR, along((0, 3), (1, 2), (0, 2)), goals=along((1, 2), (0, 3), (0, 3))).save("a.gplan")
    assert gp.Plan.load("a.gplan").audit()["goals_reached"] == 3


@pytest.mark.parametrize("name", ["a.gplan", "a.npy", "a.txt", "a.paths", "a.csv", "a.yaml"])
def test_every_format_is_read_back(solution, name):
    solution.save(pathlib.Path(name))
    assert np.array_equal(gp.Plan.load(name, scene="forest-2d", moves=4).positions(), solution.positions())


def test_views_and_their_options(solution):
    for name, start in ("a.html", b"<!doctype"), ("a.png", b"\x89png"), ("a.gif", b"gif89a"):
        solution.save(name, pixels=64, heat="traffic")
        assert pathlib.Path(name).read_bytes().lower().startswith(start)
    solution.save("a.csv", format="tracker")
    assert "solution_plan" in pathlib.Path("a.csv").read_text()
    for name, options in ("a.docx", {}), ("a.png", {"step": 10**6}), ("a.npy", {"pixels": 64}):
        with pytest.raises(ValueError, match=r"format|step|pixels"):
            solution.save(name, **options)


def test_a_notebook_gets_the_page_in_a_frame_that_no_name_can_leave(command):
    name = '"><b>.map'
    command("generate --scene maze-2d -N 5 -o maze")
    pathlib.Path("maze.map").rename(name)
    shown = gp.solve(gp.Instance.load(name, agents=5))._repr_html_()
    assert shown.count("<") == 2 and html.unescape(shown.split('srcdoc="')[1]).lower().startswith("<!doctype")
