use std::collections::BTreeMap;

use crate::complete::CompletionEnd;
use crate::pibt::Order;
use crate::search::bit_planes::BitPlanes;
use crate::search::path::Path;
use crate::search::router::{Request, Router};
use crate::search::sipp::Sipp;
use crate::search::tail::{Tail, TailContext, arrivals};
use crate::solver::tests::{MODELS, TestRun, scattered, without};
use crate::support::random::Random;
use crate::world::Agent;
use crate::world::Moves;
use crate::world::Point;

/// Calls `check` with a complete plan for a random instance.
fn with_plan(size: [u32; 3], agents: usize, moves: Moves, seed: u64, check: impl FnOnce(&TailContext, &Tail)) {
    let mut run = TestRun::new(&scattered(size, 0.08, agents, moves, seed), Order::Tuned, &without(&[]));
    assert_eq!(run.finish().0, CompletionEnd::Solved);
    let arrivals = arrivals(&run.recording).unwrap();
    let (context, tail) = Tail::read(&run.executor, &run.recording, 0, &arrivals, &[]).unwrap();
    check(&context, &tail);
}

fn points(context: &TailContext, path: &Path, times: usize) -> Vec<Point> {
    let mut points = vec![context.grid().point(path.start)];
    (0..times)
        .for_each(|time| points.push(path.moves().get(time).map_or(points[time], |step| step.apply(points[time]))));
    points
}

fn collide(context: &TailContext, ours: [Point; 2], theirs: [Point; 2]) -> bool {
    let middle = |[a, b]: [Point; 2]| [0, 1, 2].map(|axis| a[axis] + b[axis]);
    ours[1] == theirs[1]
        || ours == [theirs[1], theirs[0]]
        || context.instance.model().is_strict() && middle(ours) == middle(theirs)
}

fn others(context: &TailContext, tail: &Tail, agent: Agent, times: usize) -> Vec<(Agent, Vec<Point>)> {
    let others = Agent::all(context.instance.agents()).filter(|&other| other != agent);
    others.map(|other| (other, points(context, &tail.path(context, other), times))).collect()
}

/// The plain twin of SIPP: the cheapest way to every cell at every time.
fn plain_cost(context: &TailContext, tail: &Tail, agent: Agent) -> u32 {
    let (grid, task) = (context.grid(), context.instance.tasks()[agent]);
    let times = 2 * tail.makespan() as usize + 1;
    let others = others(context, tail, agent, times);
    let (mut costs, mut best) = (BTreeMap::from([(task.start, 0)]), u32::MAX);
    for time in 0..times {
        if others.iter().all(|(_, other)| !other[time..].contains(&task.goal)) {
            best = best.min(costs.get(&task.goal).copied().unwrap_or(u32::MAX));
        }
        for (from, cost) in std::mem::take(&mut costs).into_iter().filter(|&(_, cost)| cost < best) {
            for step in context.instance.model().valid(grid, grid.cell(from)) {
                let to = step.apply(from);
                if !others.iter().any(|(_, other)| collide(context, [from, to], [other[time], other[time + 1]])) {
                    let known = costs.entry(to).or_insert(u32::MAX);
                    *known = (cost + step.centi_cost()).min(*known);
                }
            }
        }
    }
    best
}

/// Routes an agent, checks the conflicts that the router reports against plain comparison, and leaves it as it was.
fn route(context: &TailContext, tail: &Tail, router: &mut dyn Router, agent: Agent, collisions: u8) -> (Path, usize) {
    let (old, mut found) = (tail.path(context, agent), Vec::new());
    let request = Request { agent, start: old.start, limit: 2 * old.cost(), collisions, toll: 30, rest_share: 0 };
    router.lift(agent, &old);
    let path = router.route(request, &mut Random::new(agent.0.into())).expect("its old path is within the limit");
    router.conflicts(&path, &mut found);
    router.lay(agent, &old);
    let times = tail.makespan().max(path.arrival()) as usize;
    let ours = points(context, &path, times);
    let meets = |theirs: &[Point]| {
        ours.windows(2).zip(theirs.windows(2)).any(|(a, b)| collide(context, [a[0], a[1]], [b[0], b[1]]))
    };
    let expected = others(context, tail, agent, times).into_iter().filter(|(_, theirs)| meets(theirs));
    found.sort_unstable();
    assert_eq!(found, expected.map(|(other, _)| other).collect::<Vec<_>>());
    assert_eq!(path.end(context.grid()), context.goal(agent));
    (path, found.len())
}

#[test]
fn sipp_finds_the_cheapest_path_in_every_model() {
    for seed in 0..12 {
        with_plan([[8, 6, 1], [4, 4, 3]][seed % 2], 14, MODELS[seed % 3], seed as u64, |context, tail| {
            let mut sipp = Sipp::new(context, tail, usize::MAX);
            for agent in Agent::all(14) {
                let ((path, conflicts), plain) =
                    (route(context, tail, &mut sipp, agent, 0), plain_cost(context, tail, agent));
                // Fields round the cost of a diagonal.
                let rounding = if context.instance.model().has_diagonals() { 10 } else { 0 };
                assert!(
                    conflicts == 0 && (plain..=plain + rounding).contains(&path.cost()),
                    "seed {seed}, agent {agent:?}"
                );
                assert!(route(context, tail, &mut sipp, agent, 2).0.cost() <= plain + rounding);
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
            with_plan(size, agents, moves, seed, |context, tail| {
                let (mut planes, mut sipp) =
                    (BitPlanes::new(context, tail, tail.makespan()), Sipp::new(context, tail, usize::MAX));
                for agent in Agent::all(agents) {
                    let (path, conflicts) = route(context, tail, &mut planes, agent, 0);
                    let cheapest = route(context, tail, &mut sipp, agent, 0).0;
                    assert!(conflicts == 0 && path.arrival() <= cheapest.arrival());
                    (ours, least) = (ours + path.cost(), least + cheapest.cost());
                    let (bold, conflicts) = route(context, tail, &mut planes, agent, 2);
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
