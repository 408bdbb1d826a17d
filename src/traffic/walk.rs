//! Follows many routes down priced fields.
//!
//! Each move reads memory that the move before it names. So several routes take turns, and the memory of one arrives while
//! the others move.

use crate::distance::{Distances, Probe};
use crate::support::random::mix;
use crate::world::{Move, MoveSet};

/// The routes that take turns.
const LANES: usize = 16;

/// Where one route has come to.
#[derive(Clone, Copy)]
pub(crate) struct Walker {
    /// The index of its start among all.
    pub(crate) route: usize,
    pub(crate) moves_made: u32,
    pub(crate) probe: Probe,
    noise: u64,
}

impl Walker {
    /// One of its best moves, at random.
    #[inline(always)]
    fn choose(&mut self, fields: &Distances) -> Option<Move> {
        let (grid, model) = (fields.instance().grid(), fields.instance().model());
        let mut best = MoveSet(fields.likely_best_moves(&self.probe));
        if model.is_strict() {
            best.0 &= model.valid(grid, self.probe.cell).0;
        }
        self.noise = mix(self.noise);
        best.nth((((self.noise >> 32) * u64::from(best.size())) >> 32) as usize)
    }
}

/// Visits each move of the ways from some `starts`, none of which is on its goal. The seed chooses among equal ways. `prefetch` is
/// told of a place a while before its move is visited.
#[inline(always)]
pub(crate) fn follow_routes(
    fields: &Distances,
    starts: &[Probe],
    seed: u64,
    prefetch: impl Fn(&Probe),
    mut visit: impl FnMut(&Walker, Move),
) {
    let set_out =
        |(route, &probe): (usize, &Probe)| Walker { route, moves_made: 0, probe, noise: seed ^ u64::from(probe.cell) };
    let mut waiting = starts.iter().enumerate().map(set_out);
    let mut walkers = Vec::from_iter(waiting.by_ref().take(LANES));
    let (mut lane, longest) = (0, fields.instance().grid().free_count());
    while let Some(walker) = walkers.get_mut(lane) {
        let step = walker.choose(fields);
        if let Some(step) = step {
            visit(walker, step);
            walker.probe = fields.moved(&walker.probe, step);
            walker.moves_made += 1;
        }
        if step.is_some() && !walker.probe.has_arrived() && (walker.moves_made as usize) < longest {
            fields.prefetch(&walker.probe);
            prefetch(&walker.probe);
        } else if let Some(next) = waiting.next() {
            *walker = next;
        } else {
            walkers.swap_remove(lane);
        }
        lane = if lane + 1 < walkers.len() { lane + 1 } else { 0 };
    }
}
