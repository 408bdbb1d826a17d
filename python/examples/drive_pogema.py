"""Drives POGEMA's simulator until everyone has arrived. It needs `pip install pogema`."""

from pogema import GridConfig, pogema_v0

import guardpibt as gp

# With "soft" collisions an agent may enter a cell that another leaves in the same step, as in our model.
config = GridConfig(
    num_agents=64, size=24, density=0.2, seed=1, max_episode_steps=256, on_target="nothing", collision_system="soft"
)
simulator = pogema_v0(grid_config=config)
simulator.reset()
world = simulator.unwrapped

stepper = gp.Stepper(gp.Instance(world.get_obstacles() != 0, world.get_agents_xy(), world.get_targets_xy(), moves=4))
while True:
    before = stepper.positions
    stepper.step()
    actions = [config.MOVES.index(move) for move in (stepper.positions - before).tolist()]
    _, _, terminated, truncated, infos = simulator.step(actions)
    stepper.set_positions(world.get_agents_xy())
    if all(terminated) or all(truncated):
        break

metrics = infos[0]["metrics"]
print(f"arrived: {metrics['ISR']:.0%}, sum of costs: {metrics['SoC']}, makespan: {metrics['makespan']}")
