use std::collections::HashSet;

use super::*;
use crate::support::random::Random;
use crate::world::{Bonus, Grid, Moves, Regions, Task};

const MODELS: [Moves; 3] = [Moves::Straight, Moves::Diagonal, Moves::StrictDiagonal];

fn executor(instance: &Instance, settings: PibtSettings) -> Executor {
    Executor::new(Arc::new(Distances::exact(instance).unwrap()), settings, 1)
}

/// Agents on `percent` of the largest part of a random map.
fn crowd(size: [u32; 3], blocked_percent: usize, percent: usize, moves: Moves, random: &mut Random) -> Instance {
    let mut grid = Grid::new(size).unwrap();
    for cell in grid.free_cells().skip(1).collect::<Vec<_>>() {
        grid.set_blocked(grid.point(cell), random.below(100) < blocked_percent);
    }
    let mut starts: Vec<_> =
        Regions::new(&grid, moves).largest().into_iter().flatten().map(|cell| grid.point(cell)).collect();
    let mut goals = starts.clone();
    random.shuffle(&mut starts);
    random.shuffle(&mut goals);
    let agents = (starts.len() * percent).div_ceil(100);
    Instance::new(
        grid,
        starts.into_iter().zip(goals).take(agents).map(|(start, goal)| Task { start, goal }).collect(),
        moves,
    )
    .unwrap()
}

fn positions(executor: &Executor) -> Vec<Point> {
    executor.agents().map(|agent| executor.position(executor.slot(agent))).collect()
}

/// The definition of a valid step, and that the executor's own books agree with it.
fn check_step(before: &[Point], executor: &Executor) {
    let (instance, after, mut moves) = (executor.instance(), positions(executor), Vec::new());
    let (grid, mut cells, mut midpoints) = (instance.grid(), HashSet::new(), HashSet::new());
    executor.last_moves(&mut moves);
    for (agent, (&from, &to)) in before.iter().zip(&after).enumerate() {
        assert_eq!(Move::between(from, to), Some(moves[agent]));
        assert!(instance.model().valid(grid, grid.cell(from)).contains(moves[agent]));
        assert!(cells.insert(to), "two agents at {to:?}");
        let edge = if instance.model().is_strict() { [0; 3] } else { from.min(to) };
        assert!(midpoints.insert(([0, 1, 2].map(|axis| from[axis] + to[axis]), edge)), "a crossing at {to:?}");
        assert_eq!(executor.occupant(grid.cell(to)), Some(executor.slot(Agent::new(agent))));
    }
    assert_eq!(grid.free_cells().filter_map(|cell| executor.occupant(cell)).count(), after.len());
    assert_eq!(
        executor.active_count(),
        after.iter().zip(instance.tasks()).filter(|(at, task)| **at != task.goal).count()
    );
}

fn hostile_advice(executor: &mut Executor, random: &mut Random) {
    executor.clear_bonuses();
    for slot in executor.slots().step_by(1 + random.below(3)) {
        let moves = std::array::from_fn(|_| Move(random.below(30) as u8));
        executor.set_bonus(slot, Bonus { moves, amounts: std::array::from_fn(|_| random.bits() as i16) });
        executor.set_boost(slot, random.bits() as u32);
    }
}

#[test]
fn every_step_is_valid_whatever_the_map_priorities_and_bonuses() {
    let mut random = Random::new(1);
    for round in 0..180 {
        let size = [[9, 7, 1], [5, 4, 3], [30, 2, 1]][round / 3 % 3];
        let instance = crowd(size, random.below(45), 1 + random.below(100), MODELS[round % 3], &mut random);
        let order = [Order::Tuned, Order::Paper][round / 9 % 2];
        let mut executor = executor(&instance, PibtSettings { order, ..PibtSettings::default() });
        for step in 0..30 {
            let before = positions(&executor);
            if step == 15 || step > 20 {
                hostile_advice(&mut executor, &mut random);
            }
            executor.step();
            check_step(&before, &executor);
        }
    }
}

#[test]
fn tiled_steps_are_valid_and_the_same_on_any_number_of_threads_and_after_a_restore() {
    let settings = PibtSettings { tiles_from: 1, ..PibtSettings::default() };
    let flat = MODELS.map(|moves| executor(&crowd([110, 70, 1], 15, 70, moves, &mut Random::new(2)), settings.clone()));
    let lazy = [Moves::Diagonal, Moves::StrictDiagonal].map(|moves| {
        let fields = Distances::shared(&crowd([100, 70, 3], 15, 30, moves, &mut Random::new(2)), true, 2_000_000);
        Executor::new(Arc::new(fields), settings.clone(), 1)
    });
    assert!(lazy.iter().all(|executor| executor.view().lets_the_free_go_first));
    for start in flat.into_iter().chain(lazy) {
        let run = |threads: usize| {
            let (mut executor, mut random) = (start.clone(), Random::new(3));
            rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
                for step in 0..36 {
                    let before = positions(&executor);
                    if step % 9 == 8 {
                        hostile_advice(&mut executor, &mut random);
                    }
                    if threads > 1 && step % 5 == 0 {
                        executor.restore(&executor.state.clone());
                    }
                    executor.step();
                    check_step(&before, &executor);
                }
            });
            assert!(executor.tiles.len() > 8);
            executor.state
        };
        assert!(run(1) == run(5));
    }
}

#[test]
fn a_dictated_step_is_valid_or_changes_nothing() {
    let (mut random, mut outcomes) = (Random::new(4), [0; 2]);
    for round in 0..120 {
        let instance =
            crowd([[6, 5, 1], [4, 3, 3]][round / 3 % 2], 15, 20 + random.below(80), MODELS[round % 3], &mut random);
        let mut executor = executor(&instance, PibtSettings::default());
        for _ in 0..20 {
            let (before, state, marks) = (positions(&executor), executor.state.clone(), executor.floor.marks.clone());
            let all: Vec<Move> = instance.model().all.collect();
            let slots = executor.slots().skip(random.below(instance.agents())).take(random.below(5));
            let dictated: Vec<_> = slots.map(|slot| (slot, all[random.below(all.len())])).collect();
            let succeeded = executor.try_step(&dictated);
            outcomes[usize::from(succeeded)] += 1;
            if succeeded {
                check_step(&before, &executor);
                assert!(dictated.iter().all(|&(slot, step)| executor.last_move(slot) == step));
            } else {
                assert!(executor.state == state && executor.floor.marks == marks);
            }
        }
    }
    assert!(outcomes[0] > 200 && outcomes[1] > 200, "{outcomes:?}");
}

#[test]
fn zero_bonuses_and_a_restored_state_give_exactly_the_baseline() {
    let instance = crowd([20, 15, 1], 20, 40, Moves::Diagonal, &mut Random::new(5));
    let mut baseline = executor(&instance, PibtSettings::default());
    let mut other = baseline.clone();
    for _ in 0..40 {
        (0..3).for_each(|_| other.step());
        other.restore(baseline.state());
        other
            .slots()
            .for_each(|slot| other.set_bonus(slot, Bonus { moves: [Move(slot.0 as u8 % 27); 4], amounts: [0; 4] }));
        baseline.step();
        other.step();
        assert_eq!(positions(&baseline), positions(&other));
    }
}

#[test]
fn a_bonus_puts_its_move_first() {
    let mut executor =
        executor(&Instance::from_rows(&["...", "..."], &[([0, 0], [2, 0])], Moves::Straight), PibtSettings::default());
    let Candidates { count, moves, keys, .. } = executor.candidates(Slot(0));
    assert_eq!((count, &moves[..3], &keys[..3]), (3, &[Move(14), Move::WAIT, Move(16)][..], &[0, 190, 200][..]));
    executor.set_bonus(Slot(0), Bonus { moves: [Move(16); 4], amounts: [201, 0, 0, 0] });
    executor.step();
    assert_eq!(executor.position(Slot(0)), [0, 1, 0]);
    assert_eq!(executor.progress(Slot(0)).delay, 200);
}

#[test]
fn a_chain_of_100_000_agents_moves_as_one() {
    // A corridor that folds back on itself, full but for its last cell. The first agent pushes all the others.
    let mut grid = Grid::new([50_000, 3, 1]).unwrap();
    (0..49_999).for_each(|x| grid.set_blocked([x, 1, 0], true));
    let way: Vec<Point> =
        (0..50_000).map(|x| [x, 0, 0]).chain([[49_999, 1, 0]]).chain((0..50_000).rev().map(|x| [x, 2, 0])).collect();
    let lone = Instance::new(grid, vec![Task { start: way[0], goal: way[100_000] }], Moves::Straight).unwrap();
    let mut executor = executor(&lone, PibtSettings { tiles_from: u32::MAX, ..PibtSettings::default() });
    // All share the lone agent's field, as 100,000 fields would take long to build.
    executor.state.population.permute(&vec![Slot(0); 100_000], &mut Population::default());
    executor.state.population.agent = Agent::all(100_000).collect();
    for (body, &here) in executor.state.population.body.iter_mut().zip(&way) {
        *body = Body::new(Probe { here, cell: lone.grid().cell(here), ..body.probe() }, &FloorLayout::new(lone.grid()));
    }
    executor.slots.resize(100_000, Slot(0));
    executor.context.settings.order = Order::Paper;
    executor.set_boost(Slot(0), 1000);
    executor.index();
    executor.step();
    assert!(executor.slots().all(|slot| executor.position(slot) == way[slot.index() + 1]));
}

#[test]
fn swap_lets_agents_pass_where_the_papers_order_cannot() {
    let instance = Instance::from_rows(&["@.@@@@", "......"], &[([3, 1], [5, 1]), ([5, 1], [3, 1])], Moves::Straight);
    for (order, is_solved) in [(Order::Tuned, true), (Order::Paper, false)] {
        let mut executor = executor(&instance, PibtSettings { order, ..PibtSettings::default() });
        (0..12).for_each(|_| executor.step());
        assert_eq!(executor.active_count() == 0, is_solved);
    }
}

#[test]
fn wishes_change_no_step() {
    let mut random = Random::new(6);
    for (round, moves) in (0..48).flat_map(|round| {
        let models = if round / 8 % 2 == 0 { &MODELS[..1] } else { &MODELS[1..] };
        models.iter().map(move |&moves| (round, moves))
    }) {
        let (size, blocked) = ([[40, 30, 1], [14, 12, 9]][round % 2], [0, 1, 20, 35][round / 2 % 4]);
        let instance = crowd(size, blocked, 15, moves, &mut random);
        let distances = if round < 16 {
            Distances::exact(&instance).unwrap()
        } else {
            let prices = (round >= 32).then(|| crate::distance::tests::random_prices(&instance, 1));
            Distances::shared_on(&instance, round < 32 && round % 3 > 0, prices, 60_000)
        };
        let order = [Order::Tuned, Order::Tuned, Order::Paper][round % 3];
        let mut quick = Executor::new(Arc::new(distances), PibtSettings { order, ..PibtSettings::default() }, 1);
        let mut plain = quick.clone();
        plain.context.uses_wishes = false;
        for _ in 0..30 {
            // Some rounds have bonuses, which come and go, and may end a lazy agent's run.
            if round % 4 < 2 && round >= 8 && random.below(3) > 0 {
                let favour = |slot| Grant {
                    slot,
                    bonus: Bonus { moves: [Move(random.below(27) as u8); 4], amounts: [500, 0, 0, 0] },
                };
                let grants = Vec::from_iter(quick.slots().skip(quick.steps() as usize % 7).step_by(7).map(favour));
                for executor in [&mut quick, &mut plain] {
                    executor.clear_bonuses();
                    executor.grant(&grants);
                }
            }
            quick.step();
            plain.step();
            assert!(quick.state == plain.state, "round {round}");
            assert!(
                quick.slots().all(|slot| quick.distances().follow(quick.probe(slot)).field == quick.probe(slot).field)
            );
        }
    }
}
