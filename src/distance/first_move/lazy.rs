//! The first choice of an agent whose fields count moves and who may move diagonally.
//!
//! Such fields do not tell a cheap way from a dear one with as many moves. The agent is therefore *lazy*: it changes
//! only the coordinates that are farthest from its goal, until its field makes it change others. So it spends no diagonal
//! on a course that the next obstacle undoes, and it has free steps aside left for the agents that it meets.

use super::{Intent, Walkers, if_safe};
use crate::distance::hops::HopLayout;
use crate::distance::open::lazy_move;
use crate::distance::shared::SharedFields;
use crate::distance::{Distances, Probe, Slack, unpriced_change};
use crate::support::memory::DisjointSlice;
use crate::support::random::tie_break;
use crate::world::{CENTI_STRAIGHT, Move, Point};

/// Agents that go through each stage together, so that their labels can be fetched meanwhile.
const BATCH: usize = 128;
/// Looking farther along a course is mostly wasted, as somebody gets in the way.
const LONGEST_RUN: u32 = 8;

/// Fields that count moves, on a map with diagonals.
#[derive(Clone, Copy)]
pub(in crate::distance) struct LazyFields<'a>(pub(in crate::distance) &'a SharedFields);

impl<'a> LazyFields<'a> {
    /// None where the field is a formula.
    #[inline(always)]
    fn labels(self, probe: &Probe) -> Option<(HopLayout, &'a [u8], Point)> {
        let node = &self.0.nodes[probe.field as usize];
        let labels = self.0.levels.get(node.level as usize)?;
        Some((HopLayout::new(node.window.size), &labels[node.offset..], node.window.local(probe.here)))
    }

    /// The move that has no slack if it comes nearer, and how many such moves in a row, up to `most`, are certain to have
    /// none. The probe's field must serve all the way.
    #[inline(always)]
    pub(in crate::distance) fn course(self, probe: &Probe, most: u32) -> (Move, u32) {
        let step = lazy_move(probe.here, probe.goal.point);
        // The move stays the same until another span is as long as those that it shortens.
        let [x, y, z] = [0, 1, 2].map(|axis| probe.here[axis].abs_diff(probe.goal.point[axis]));
        let longest = x.max(y).max(z);
        let shorter = |span: u32| if span < longest { span } else { 0 };
        let most = most.min(longest - shorter(x).max(shorter(y)).max(shorter(z)));
        match self.labels(probe) {
            Some((layout, labels, local)) => (step, layout.moves_nearer(labels, local, step, most)),
            None => (step, most),
        }
    }

    /// Starts loading what [`Self::course`] will read first.
    #[inline(always)]
    fn prefetch(self, probe: &Probe) {
        if let Some((layout, labels, local)) = self.labels(probe) {
            layout.prefetch_course(labels, local, lazy_move(probe.here, probe.goal.point));
        }
    }

    /// A lazy agent keeps its course for long, so it looks at its field once for a whole run of moves. A bonus ends the run.
    #[inline(always)]
    pub(super) fn find_first_moves(
        self,
        distances: &Distances,
        walkers: &impl Walkers,
        queue: &[u32],
        intents: DisjointSlice<Intent>,
    ) {
        let (mut unsure, mut detours, all) = ([0; BATCH], [0; BATCH], distances.instance().model().all);
        for (first, batch) in (0..).step_by(BATCH).zip(queue.chunks(BATCH)) {
            // 1. Count the runs down, list those who have none, and start loading the next batch.
            let (mut doubts, mut count) = (0, 0);
            for (index, &walker) in batch.iter().enumerate() {
                if let Some(&ahead) = queue.get(first + index + BATCH) {
                    intents.prefetch(ahead as usize);
                    walkers.prefetch_probe(ahead as usize);
                }
                let intent = intents.get(walker as usize);
                intents.set(walker as usize, Intent { run: intent.run.wrapping_sub(1), ..intent });
                (unsure[doubts % BATCH], doubts) = (walker as usize, doubts + usize::from(intent.run == 0));
                let is_on_a_detour = intent.run == Intent::ON_A_DETOUR;
                (detours[count % BATCH], count) = (walker as usize, count + usize::from(is_on_a_detour));
            }
            // 2. Find new ones.
            for &walker in unsure[..doubts].iter().chain(&detours[..count]) {
                distances.prefetch_field(walkers.probe(walker).field);
            }
            for &walker in &unsure[..doubts] {
                self.prefetch(&walkers.probe(walker));
            }
            for &walker in &detours[..count] {
                distances.prefetch(&walkers.probe(walker));
                walkers.prefetch_noise(walker);
            }
            for &walker in &unsure[..doubts] {
                let (probe, open) = (walkers.probe(walker), walkers.open_moves(walker));
                let most = if open == all { LONGEST_RUN.min(walkers.leeway(walker) + 1) } else { 1 };
                let (step, moves) = self.course(&probe, most);
                if moves == 0 && open == all {
                    distances.prefetch(&probe);
                    walkers.prefetch_noise(walker);
                    (detours[count % BATCH], count) = (walker, count + 1);
                    continue;
                }
                let (mut cell, needs_junction) = (probe.cell, walkers.needs_junction(walker));
                let is_safe = |_: &u32| {
                    cell = walkers.neighbour(cell, step);
                    !needs_junction || walkers.junctions().contains(cell)
                };
                let intent = match (0..moves).take_while(is_safe).count() {
                    safe @ 1.. if open.contains(step) => {
                        Intent { change: -(step.centi_cost() as i16), step, run: safe as u8 - 1 }
                    }
                    _ => Intent::WAIT,
                };
                intents.set(walker, intent);
            }
            // 3. Look at all the moves of those on a detour.
            for &walker in &detours[..count] {
                intents.set(walker, detour(walkers, walker, &self.0.slack(&walkers.probe(walker))));
            }
        }
    }
}

/// The intent of an agent whose field leads off the straight way to its goal, or did so in the last step.
#[inline(always)]
fn detour(walkers: &impl Walkers, walker: usize, slack: &Slack) -> Intent {
    let (probe, noise) = (walkers.probe(walker), walkers.noise(walker));
    let mut first = u32::MAX;
    for (lane, &slack) in slack.iter().enumerate() {
        let key = u32::from(slack) << 14 | tie_break(noise, lane) << 5 | lane as u32;
        first = first.min(if lane < Move::COUNT { key } else { u32::MAX });
    }
    let (step, slack) = (Move(first as u8 & 31), (first >> 14) as u16);
    let intent = Intent { change: unpriced_change(step, slack), step, run: 0 };
    let intent =
        if u32::from(slack) < CENTI_STRAIGHT { if_safe(walkers, walker, &probe, intent) } else { Intent::WAIT };
    Intent { run: if slack > 0 { Intent::ON_A_DETOUR } else { 0 }, ..intent }
}
