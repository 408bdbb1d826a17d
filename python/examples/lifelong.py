"""Robots in a warehouse get a new goal at every arrival. Usage: python lifelong.py [ANIMATION.gif]"""

import sys

import numpy as np

import guardpibt as gp

instance = gp.Instance.scene("warehouse-2d", agents=200, moves=4)
free, random = np.argwhere(~instance.blocked), np.random.default_rng(0)

stepper = gp.Stepper(instance)
positions, goals = [stepper.positions], [stepper.goals]
for _ in range(120):
    stepper.step()
    arrived = stepper.arrivals
    stepper.set_goals(arrived, random.choice(free, len(arrived)))
    positions.append(stepper.positions)
    goals.append(stepper.goals)

plan = gp.Plan(instance, positions, goals)
report = plan.audit()
print(f"valid: {report['valid']}, goals reached: {report['goals_reached']}")
plan.save(sys.argv[1] if len(sys.argv) > 1 else "lifelong.gif", pixels=480)
