use std::collections::BTreeMap;

use super::*;
use crate::finish::path::{Agent, Path};
use crate::finish::router::{Request, Router};
use crate::finish::sipp::Sipp;
use crate::finish::sweep::Sweep;
use crate::finish::tail::{Setting, Tail, arrivals};
use crate::world::Point;

/// Calls `check` with a complete plan for a random instance.
fn with_plan(size: [u32; 3], agents: usize, moves: Moves, seed: u64, check: impl FnOnce(&Setting, &Tail)) {
    let mut run = Run::new(&scattered(size, 0.08, agents, moves, seed), Order::Tuned, &without(&[]));
    assert_eq!(run.finish().0, Outcome::Solved);
    let arrivals = arrivals(&run.recording).unwrap();
    let (setting, tail) = Tail::read(run.executor.distances(), &run.recording, 0, &arrivals, &[]).unwrap();
    check(&setting, &tail);
}

fn points(setting: &Setting, path: &Path, times: usize) -> Vec<Point> {
    let mut points = vec![setting.grid().point(path.start)];
    (0..times)
        .for_each(|time| points.push(path.moves().get(time).map_or(points[time], |step| step.apply(points[time]))));
    points
}

fn collide(setting: &Setting, ours: [Point; 2], theirs: [Point; 2]) -> bool {
    let middle = |[a, b]: [Point; 2]| [0, 1, 2].map(|axis| a[axis] + b[axis]);
    ours[1] == theirs[1]
        || ours == [theirs[1], theirs[0]]
        || setting.instance.model().is_strict() && middle(ours) == middle(theirs)
}

fn others(setting: &Setting, tail: &Tail, agent: Agent, times: usize) -> Vec<(Agent, Vec<Point>)> {
    let others = (0..setting.instance.agents() as Agent).filter(|&other| other != agent);
    others.map(|other| (other, points(setting, &tail.path(setting, other), times))).collect()
}

/// The plain twin of SIPP: the cheapest way to every cell at every time.
fn plain_cost(setting: &Setting, tail: &Tail, agent: Agent) -> u32 {
    let (grid, task) = (setting.grid(), setting.instance.tasks()[agent as usize]);
    let times = 2 * tail.makespan() as usize + 1;
    let others = others(setting, tail, agent, times);
    let (mut costs, mut best) = (BTreeMap::from([(task.start, 0)]), u32::MAX);
    for time in 0..times {
        if others.iter().all(|(_, other)| !other[time..].contains(&task.goal)) {
            best = best.min(costs.get(&task.goal).copied().unwrap_or(u32::MAX));
        }
        for (from, cost) in std::mem::take(&mut costs).into_iter().filter(|&(_, cost)| cost < best) {
            for step in setting.instance.model().valid(grid, grid.cell(from)) {
                let to = step.apply(from);
                if !others.iter().any(|(_, other)| collide(setting, [from, to], [other[time], other[time + 1]])) {
                    let known = costs.entry(to).or_insert(u32::MAX);
                    *known = (cost + step.centi_cost()).min(*known);
                }
            }
        }
    }
    best
}

/// Routes an agent, checks the conflicts that the router reports against plain comparison, and leaves it as it was.
fn route(setting: &Setting, tail: &Tail, router: &mut dyn Router, agent: Agent, collisions: u8) -> (Path, usize) {
    let (old, mut found) = (tail.path(setting, agent), Vec::new());
    let request = Request { agent, start: old.start, limit: 2 * old.cost(), collisions, toll: 30, rest_share: 0 };
    router.lift(agent, &old);
    let path = router.route(request, &mut Random::new(agent.into())).expect("its old path is within the limit");
    router.conflicts(&path, &mut found);
    router.lay(agent, &old);
    let times = tail.makespan().max(path.arrival()) as usize;
    let ours = points(setting, &path, times);
    let meets = |theirs: &[Point]| {
        ours.windows(2).zip(theirs.windows(2)).any(|(a, b)| collide(setting, [a[0], a[1]], [b[0], b[1]]))
    };
    let expected = others(setting, tail, agent, times).into_iter().filter(|(_, theirs)| meets(theirs));
    found.sort_unstable();
    assert_eq!(found, expected.map(|(other, _)| other).collect::<Vec<_>>());
    assert_eq!(path.end(setting.grid()), setting.goal(agent));
    (path, found.len())
}

#[test]
fn sipp_finds_the_cheapest_path_in_every_model() {
    for seed in 0..12 {
        with_plan([[8, 6, 1], [4, 4, 3]][seed % 2], 14, MODELS[seed % 3], seed as u64, |setting, tail| {
            let mut sipp = Sipp::new(setting, tail, usize::MAX);
            for agent in 0..14 {
                let ((path, conflicts), plain) =
                    (route(setting, tail, &mut sipp, agent, 0), plain_cost(setting, tail, agent));
                // Fields round the cost of a diagonal.
                let rounding = if setting.instance.model().has_diagonals() { 10 } else { 0 };
                assert!(
                    conflicts == 0 && (plain..=plain + rounding).contains(&path.cost()),
                    "seed {seed}, agent {agent}"
                );
                assert!(route(setting, tail, &mut sipp, agent, 2).0.cost() <= plain + rounding);
            }
        });
    }
}

#[test]
fn bit_planes_find_paths_as_cheap_as_those_of_sipp() {
    for moves in MODELS {
        let (mut evictions, mut ours, mut least) = (0, 0, 0);
        for (seed, size, agents) in [(1, [9, 9, 1], 25), (2, [64, 5, 1], 40), (3, [65, 5, 1], 40), (4, [135, 6, 1], 40)]
        {
            with_plan(size, agents, moves, seed, |setting, tail| {
                let (mut sweep, mut sipp) =
                    (Sweep::new(setting, tail, tail.makespan()), Sipp::new(setting, tail, usize::MAX));
                for agent in 0..agents as Agent {
                    let (path, conflicts) = route(setting, tail, &mut sweep, agent, 0);
                    let cheapest = route(setting, tail, &mut sipp, agent, 0).0;
                    assert!(conflicts == 0 && path.arrival() <= cheapest.arrival());
                    (ours, least) = (ours + path.cost(), least + cheapest.cost());
                    let (bold, conflicts) = route(setting, tail, &mut sweep, agent, 2);
                    assert!(bold.arrival() + u32::from(conflicts > 0) <= path.arrival());
                    evictions += conflicts;
                }
            });
        }
        // The earliest path is the cheapest only where all moves cost the same.
        let most = if moves == Moves::Straight { least } else { least + least / 25 };
        assert!(evictions > 20 && ours <= most, "{moves:?}: {evictions} evictions, cost {ours} against {least}");
    }
}
