//! Small instances against an exhaustive search.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet};
use std::time::Instant;

use super::completeness::{is_solvable, successors};
use super::*;
use crate::complete::impassable;
use crate::guidance::Mode;
use crate::solver::{Problem, Settings, solve};
use crate::world::{Move, Point};

/// The least sum of costs in hundredths, by Dijkstra's search over whole joint moves. A state has the agents' places,
/// and which of them have promised never to move again.
fn optimum(instance: &Instance) -> Option<u32> {
    let (start, goal): (Vec<Point>, Vec<Point>) = instance.tasks().iter().map(|task| (task.start, task.goal)).unzip();
    let (mut seen, mut open) = (HashSet::new(), BinaryHeap::from([Reverse((0, start, 0_u32))]));
    while let Some(Reverse((cost, now, done))) = open.pop() {
        if now == goal {
            return Some(cost);
        } else if !seen.insert((now.clone(), done)) {
            continue;
        }
        let (agents, mut found) = (0..now.len(), Vec::new());
        open.extend(agents.clone().filter(|&a| now[a] == goal[a]).map(|a| Reverse((cost, now.clone(), done | 1 << a))));
        successors(instance, &now, &mut Vec::new(), &mut found);
        for next in found.into_iter().filter(|next| agents.clone().all(|a| done >> a & 1 == 0 || next[a] == now[a])) {
            let paying = agents.clone().filter(|a| done >> a & 1 == 0);
            let paid: u32 = paying.map(|a| Move::between(now[a], next[a]).unwrap().centi_cost()).sum();
            open.push(Reverse((cost + paid, next, done)));
        }
    }
    None
}

#[test]
fn small_instances_come_near_their_optimum() {
    let (mut solved, mut mended) = (0, 0);
    for seed in 0..150 {
        let (size, moves) = ([[5, 3, 1], [4, 4, 1], [3, 2, 2], [7, 2, 1], [4, 3, 1]][seed % 5], MODELS[seed % 3]);
        let instance = scattered(size, 0.35, if moves == Moves::Straight { 4 } else { 3 }, moves, seed as u64);
        let Some(best) = optimum(&instance).map(|best| f64::from(best) / 100.0) else { continue };
        let cost = |refine, left_out: &[Mechanism]| {
            let mut settings = Settings { refine, completion: without(left_out), ..Settings::default() };
            settings.guidance.guidance = Mode::Off;
            let problem = Problem {
                instance: &instance,
                name: "",
                settings: &settings,
                checkpoint: None,
                started: Instant::now(),
            };
            solve(&problem, &mut Stop::default()).unwrap().1.report.soc
        };
        let (plain, refined) = (cost(false, &[]), if seed % 10 == 0 { cost(true, &[]) } else { best });
        assert!(
            [plain, refined].iter().all(|cost| (best..=1.1 * best).contains(cost)),
            "seed {seed}: {plain}, {refined}, {best}"
        );
        (solved, mended) =
            (solved + 1, mended + usize::from(cost(false, &[Mechanism::Tighten, Mechanism::Shorten]) > 1.1 * best));
    }
    assert!(solved > 80 && mended > 10, "{solved} instances, of which {mended} needed a search");
}

#[test]
fn no_solvable_instance_is_called_impassable() {
    let mut counts = [0; 3];
    for seed in 0..1500 {
        let size = [[3, 3, 1], [5, 2, 1], [3, 2, 2], [4, 3, 1], [6, 1, 1]][seed % 5];
        let instance = scattered(size, 0.35, 2 + seed / 15 % 4, MODELS[seed / 5 % 3], seed as u64);
        match impassable(&instance, &Regions::new(instance.grid(), instance.moves())) {
            Some(cause) => {
                assert!(!is_solvable(&instance), "seed {seed}: {cause}");
                counts[["ring", "pass each", "leave"].iter().position(|words| cause.contains(words)).unwrap()] += 1;
            }
            None => assert!(size[1] > 1 || is_solvable(&instance), "seed {seed}: a plain corridor was missed"),
        }
    }
    assert!(counts.iter().all(|&count| count >= 5), "{counts:?}");
}
